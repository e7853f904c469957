"""A folder never holds two worlds."""

import json
from pathlib import Path

import pytest

import ranbus
from support import rewind, worked_scenario


def replace_in(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def stopped_run(scenario, *, fingerprints=True):
    run = ranbus.simulate(scenario, engine="sim", out="out", set={"rounds_per_slot": 3})
    slices = run.slices
    rewind("out", 1)
    if not fingerprints:  # as 0.1.0 wrote it
        summary = json.loads(Path("out/summary.json").read_text())
        del summary["fingerprints"]
        Path("out/summary.json").write_text(json.dumps(summary))
    return slices


@pytest.mark.parametrize("fingerprints", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("120.0", "121.0"),
        ("seed = 0", "seed = 1"),
        ("0.02", "0.03"),
        ("200.0,", "9.0,"),
        ("12.0", "1"),
    ],
)
def test_an_edited_scenario_is_refused(old, new, fingerprints):
    slices = stopped_run(worked_scenario(2), fingerprints=fingerprints)
    text = Path("out/scenario.toml").read_text()
    replace_in("out/scenario.toml", old, new)
    with pytest.raises(ranbus.InputError, match=r"scenario\.toml.*has changed"):
        ranbus.resume("out")
    Path("out/scenario.toml").write_bytes(
        f"# a comment\n{text}".replace("\n", "\r\n").encode("utf-8-sig")
    )
    assert ranbus.resume("out").slices.equals(slices)


@pytest.mark.parametrize(
    ("file", "old", "new"), [("users.csv", "\n1,", "\n2,"), ("cells.csv", "north", "south")]
)
def test_any_change_in_what_a_file_gives_is_refused_but_it_may_move(file, old, new):
    Path("users.csv").write_text("slot,x_m,y_m\n0,500,0\n1,900,0\n")
    Path("cells.csv").write_text("name,x_m,y_m\nnorth,0,0\n")
    keys = {"sites": {"file": "cells.csv"}, "positions": {"file": "users.csv"}}
    slices = stopped_run({"slots": 3, "mvnos": {"count": 1}, **keys})
    Path("moved.csv").write_text(Path(file).read_text())
    replace_in(file, old, new)
    with pytest.raises(ranbus.InputError, match=r"a file that scenario\.toml names has changed"):
        ranbus.resume("out")
    replace_in("out/scenario.toml", file, "moved.csv")
    assert ranbus.resume("out").slices.equals(slices)


@pytest.mark.parametrize("scenario", ["fig14", "outage", "faulty"])
def test_tables_can_be_appended_to_a_saved_scenario(scenario):
    saved = (
        ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 1}).path / "scenario.toml"
    )
    more = '[[event]]\nslot = 0\nkind = "rrh-fails"\nrrh = 1\n[[mvno]]\nname = "new"\nusers = 5\n'
    more += '[[network.crash]]\nmvno = "new"\nslot = 1\n'
    Path("mine.toml").write_text(saved.read_text() + more)
    run = ranbus.simulate("mine.toml", engine="sim")
    assert (run.rrhs["capacity"][1].as_py(), run.mvnos["mvno"][0].as_py()) == (0, "new")
    assert "crash" in run.table("events", slot=1)["kind"].to_pylist()
