"""``ranbus scenarios``, ``ranbus init`` and ``ranbus schema``"""

import tomllib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.output import print_json, print_table, say
from ranbus.errors import InputError
from ranbus.text import listed, suggestion


def scenarios(as_json: o.Json = False) -> None:
    """List the bundled scenarios and sweeps."""
    rows = [
        {"name": name, "description": tomllib.loads(path.read_text("utf-8"))["description"]}
        for name, path in _bundled().items()
    ]
    if as_json:
        print_json(rows)
    else:
        print_table([("name", "name", ""), ("what it shows", "description", "")], rows)


def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    source: Annotated[
        str, Option("--from", help="The bundled scenario or sweep to copy.")
    ] = "starter",
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario to edit."""
    known = _bundled()
    if source not in known:
        raise InputError(f"nothing bundled is named {source!r}; {suggestion(source, known)}")
    if file.is_dir():
        file /= "scenario.toml"
    copies = {file: known[source]}
    if (table := known[source].with_suffix(".csv")).exists():  # the scenario reads it
        copies[file.with_name(table.name)] = table
    for copy in copies:
        if copy.exists() and not overwrite:
            raise InputError(f"{copy} exists; choose another place, or --overwrite")
    file.parent.mkdir(parents=True, exist_ok=True)
    for copy, original in copies.items():
        copy.write_bytes(original.read_bytes())
    say(f"wrote {listed(copies)}; next: ranbus {'sweep' if '/' in source else 'run'} {file}")


def schema() -> None:
    """Print the JSON Schema of scenarios, for editors."""
    from ranbus.scenario.loading import json_schema

    print_json(json_schema())


def _bundled() -> dict[str, Path]:
    """Return the paths of the bundled scenarios and sweeps, by name."""
    from ranbus.scenario.loading import SWEEPS, bundled

    return bundled() | {f"sweeps/{name}": path for name, path in bundled(SWEEPS).items()}
