"""A key that is accepted either acts, or is said not to."""

from pathlib import Path

import pytest

import ranbus
from ranbus.run.plan import prepare
from ranbus.scenario.loading import bundled
from support import worked_scenario

CROWD = {"slot": 0, "kind": "flash-crowd", "factor": 2}


@pytest.mark.parametrize(
    ("scenario", "beside", "key", "value"),
    [
        ("fig14", {"learner": "newton"}, "step", 0.1),
        ("fig14", {"learner": "best-response"}, "step_decay", 0.6),
        ("fig14", {}, "bus.deadline_ms", 1),
        ("fig14", {}, "bus.max_staleness", 1),
        ("fig14", {"bus.mode": "deadline"}, "bus.period_ms", 1),
        ("fig14", {"bus.mode": "free"}, "bus.deadline_ms", 1),
        ("fig14", {}, "pricing.mean_price", 3),
        ("fig14", {"pricing.policy": "uniform"}, "pricing.step", 3),
        ("fig14", {"pricing.policy": "weighted"}, "pricing.initial_load", "first"),
        ("fig14", {}, "pricing.options", {"a": 1}),
        ("fig14", {"pricing": {"policy": "uniform", "mean_price": 3}}, "sites.price", 1),
        ("fig14", {}, "sites.swap", True),
        ("fig14", {}, "sites.merge", False),
        ("fig14", {}, "positions.units", "m"),
        ("fig14", {}, "positions.users_per_km2", 1),
        ("fig14", {}, "slot_minutes", 1),
        ("fig14", {}, "classes.macro", {"gain_db": 3}),
        ("fig14", {"event": [CROWD]}, "event.0.radius_m", 1),
        ("fig14", {"event": [{**CROWD, "factor": 0.5}]}, "event.0.rrh", [0]),
        ("fig14", {"network.link": [{"mvno": 0}]}, "network.link.0.mvno", []),
        ("boston", {}, "positions.hotspots", 9),
        ("boston", {"sites": {"file": "cells.csv"}}, "sites.layout_seed", 9),
        ("boston", {"sites": {"file": "cells.csv"}}, "sites.radio", []),
        ("boston", {"positions.file": "cells.csv"}, "positions.sample", 9),
        ("outage", {}, "radio.power_dbm", 9),
        ("starter", {}, "radio.sinr_db", 5),
        ("starter", {}, "positions.kind", "hotspots"),
    ],
)
def test_a_key_with_no_effect_is_named_and_truly_has_none(scenario, beside, key, value):
    Path("cells.csv").write_text("x_m,y_m\n0,0\n300,100\n")
    quick = {"rounds_per_slot": 3, **beside}
    plain, given = (
        ranbus.simulate(scenario, engine="sim", set=values)
        for values in (quick, {**quick, key: value})
    )
    (note,) = set(given.summary["notes"]) - set(plain.summary["notes"])
    assert note.startswith(f"`{key}` has no effect: ")
    assert given.slices.equals(plain.slices)


@pytest.mark.parametrize("name", bundled())
def test_keys_that_act_get_no_note_nor_does_a_saved_scenario(name):
    saved = ranbus.simulate(name, engine="sim", set={"rounds_per_slot": 1}).path / "scenario.toml"
    assert prepare(name).notes() == prepare(saved).notes() == prepare(name).notes(solved=True) == []


@pytest.mark.slow
def test_the_commands_say_so(commands):
    options = "--learner", "newton", "--set", "step=0.1", "--engine", "sim", "--jobs", 2
    _, err = commands.run("run", "fig14", *options, "--processes", 2)
    for key in "`step`", "--jobs", "--processes":
        assert f"note: {key} has no effect" in err
    _, err = commands.run("solve", "faulty", "--set", "network.loss=0.5")
    assert err.count("has no effect") == err.count("`network.loss` has no effect") == 1


@pytest.mark.parametrize("key", ["mvno.video.share", "mvno.1.share", "mvno[1].share"])
def test_a_kept_key_gets_its_note_once_it_is_set_however_it_is_spelt(key):
    assert not prepare("city").notes()
    (note,) = prepare("city", {key: 3}).notes()
    assert note.startswith("`mvno.1.share` has no effect")


def test_a_run_that_is_solved_says_that_its_given_learner_plays_no_part(capsys):
    ranbus.simulate(worked_scenario(learner="newton"), engine="solve")
    assert not capsys.readouterr().err
    ranbus.simulate(worked_scenario(), learner="newton", engine="solve")
    assert capsys.readouterr().err.startswith("note: `learner` has no effect")


def test_python_says_so_too(capsys):
    ranbus.simulate(worked_scenario(learner="newton", step=1, rounds_per_slot=9), engine="sim")
    assert capsys.readouterr().err == "note: `step` has no effect: newton takes no step\n"
