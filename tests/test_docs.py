"""The manual's examples run, its links lead somewhere, and its references are complete.

A block with ``title=NAME`` is saved as that file. Other ``sh`` and ``python`` blocks are run, in
order. ``console`` blocks need a terminal or other hosts, and are not.
"""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import get_args

import pytest

import ranbus
import ranbus.envs
import ranbus_agents
import ranbus_broker
from ranbus.results.store.columns import SCHEMAS
from ranbus.scenario.loading import json_schema
from ranbus.wire.messages import Message
from support import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}


def blocks(page):
    return re.findall(
        r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", TEXTS[page], re.MULTILINE | re.DOTALL
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind in ("sh", "python") for kind, _, _ in blocks(page))]
)
def test_examples(page, commands):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for kind, title, body in blocks(page):
        if title:
            Path(title).write_text(body, "utf-8")
        elif kind in ("sh", "python"):
            words = ("bash", "-ec") if kind == "sh" else (sys.executable, "-c")
            assert commands.finish(
                commands.program(*words, body, env={**os.environ, "PATH": path})
            )[0]


@pytest.mark.slow
def test_the_three_hosts(commands, address):
    """All on this one, with one folder in place of the copying."""
    started = []
    for _, title, body in blocks("deployment.md"):
        if title:
            Path(title).write_text(body, "utf-8")
        for line in re.findall(r"^\w+\$ ranbus (.*)", body, re.MULTILINE):
            started.append(commands.start(*shlex.split(re.sub(r"tcp://\S+", address, line))))
            if line.startswith("keys"):
                commands.finish(started.pop())
    for process in started:
        commands.finish(process)
    assert ranbus.load("runs/market").mvnos["users"].to_pylist()[2:4] == pytest.approx(
        [12000, 6000]
    )


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", TEXTS[page]):
        file, _, anchor = target.partition("#")
        path = PAGES[page].parent / file if file else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ], target


def test_the_protocol_page_has_each_messages_fields_in_order():
    for kind in get_args(Message):
        fields = ", ".join(kind._fields) or "none"
        assert re.search(
            rf"\| `{kind.__name__.lower()}` \| \w+ \| {fields} \|", TEXTS["protocol.md"]
        )


def test_every_scenario_key_table_and_public_name_is_documented():
    schema, words = (
        json_schema(),
        set(re.findall(r"\w+", TEXTS["scenarios.md"] + TEXTS["files.md"])),
    )
    assert {
        key for table in [schema, *schema["$defs"].values()] for key in table["properties"]
    } <= words
    assert all(f"| `{table}` |" in TEXTS["results.md"] for table in SCHEMAS)
    for package in ranbus, ranbus.envs, ranbus_agents, ranbus_broker:
        (row,) = re.findall(
            rf"^\| `{package.__name__}` \| (.*) \|", TEXTS["python.md"], re.MULTILINE
        )
        assert sorted(re.findall(r"`(\w+)`", row)) == sorted(package.__all__)
