"""No files import each other in a circle, and the tests' folders mirror the source's."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

HOMES = {"ranbus": ROOT, "ranbus_agents": ROOT / "agents", "ranbus_broker": ROOT / "broker"}
MODULES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for package, home in HOMES.items()
    for path in (home / package).rglob("*.py")
}


def imports_of(path):
    """Also those within functions, and those that only a type checker follows."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports_of(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES) > 200


def test_each_folder_of_tests_is_named_after_one_of_the_source():
    for folder in {path.parent for path in (ROOT / "tests").rglob("test_*.py")}:
        name = ".".join(folder.relative_to(ROOT / "tests").parts)
        assert {f"ranbus.{name}".rstrip("."), f"ranbus_{name}"} & MODULES.keys(), folder
