"""The social optimum can be slow, or past its limit. Neither may cost a run its other figures."""

import json
import time

import pytest

import ranbus
from ranbus.run import referee
from ranbus.run.record import recording
from support import worked_scenario


def test_without_the_optimum_only_the_price_of_anarchy_is_null(monkeypatch):
    scenario = worked_scenario(2, rounds_per_slot=3)
    whole = ranbus.simulate(scenario, engine="sim")
    monkeypatch.setattr(referee, "optimum", None)
    run = ranbus.simulate(scenario, engine="sim", set={"optimum": False})
    assert run.slots["price_of_anarchy"].null_count == 2
    assert run.slots.drop_columns("price_of_anarchy") == whole.slots.drop_columns(
        "price_of_anarchy"
    )
    assert run.summary["warnings"] == whole.summary["warnings"]


def test_solve_without_the_optimum(commands):
    words = "solve", "starter", "--set", "optimum=false"
    assert "duality" not in commands.run(*words)[0]
    slot = json.loads(commands.run(*words, "--json")[0])["slots"][0]
    assert (slot["price_of_anarchy"], slot["optimum"], slot["gap"] < 1e-9) == (None, None, True)


@pytest.mark.parametrize(("slots", "notes"), [(1, 0), (8, 1)])
def test_a_run_that_spends_long_on_optima_names_the_key_once(slots, notes, monkeypatch, capsys):
    referee.load_kernels()
    monkeypatch.setattr(recording, "_SLOW_OPTIMA_S", 0.35)
    monkeypatch.setattr(referee, "optimum", lambda game: time.sleep(0.1) or ranbus.optimum(game))
    run = ranbus.simulate(worked_scenario(slots), engine="solve")
    for text in capsys.readouterr().err, " ".join(run.summary["notes"]):
        assert text.count("`optimum = false`") == notes


def test_past_the_optimums_limit_a_slot_still_has_its_misplaced_users(commands):
    values = {"slots": 1, "rounds_per_slot": 1, "sites.count": 3100, "positions.sample": 50}
    values |= {"sites.per_km2": 1000, "mvnos.user_value": 3, "mvnos.users": 1e7}
    run = ranbus.simulate("fig14", engine="sim", set=values, out="out")
    (slot,) = run.summary["slots"]
    assert (slot["price_of_anarchy"], slot["misplaced"] > 0.01) == (None, True)
    assert "has no price of anarchy: " in run.summary["warnings"][-1]
    assert run.summary["warnings"][-1].endswith("the optimum is limited to 3,000 RRHs")
    assert "misplaced" in commands.run("export", "out", "--format", "3gpp")[1]
