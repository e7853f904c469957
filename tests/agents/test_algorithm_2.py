"""Algorithm 2 against the paper's equation (24), as printed."""

import json

import numpy as np
import pytest

import ranbus
from support import WORKED, game_of, rewind, scenario_of, slots_of, worked_scenario


def equation_24(games, rounds, step=1.0, decay=0.0):
    """Return each slot's last allocation."""
    z = np.zeros((len(games[0].users), len(games[0].capacity)))
    for game, count in zip(games, rounds, strict=True):
        up, playing = game.capacity > 0, game.users[:, None] > 0
        for n in range(1, count + 1):
            e = np.exp(np.where(up, z - z[:, up].max(axis=1, keepdims=True), -np.inf))
            xi = game.users[:, None] * e / e.sum(axis=1, keepdims=True)
            v = (xi.sum(axis=0) + xi) / np.where(up, game.capacity, 1)
            z -= step / n**decay * (v + np.outer(game.price_weight, game.price)) * up * playing
        yield xi


def assert_follows_24(run, **rule):
    rounds = [slot["rounds"] for slot in run.summary["slots"]]
    games = [game_of(run, slot) for slot in range(len(rounds))]
    for slot, expected in enumerate(equation_24(games, rounds, **rule)):
        assert np.abs(run.allocation(slot) - expected).max() < 1e-9


def test_fig14_over_real_processes(commands):
    commands.run("run", "fig14", "--learner", "algorithm-2", "--out", "out")
    run = ranbus.load("out")
    assert [slot["rounds"] for slot in run.summary["slots"]] == [50] * 6
    assert_follows_24(run)


@pytest.mark.slow
def test_real_cells_in_boston_with_20_agents(commands, data):
    options = "--sites", data / "boston.kml", "--learner", "algorithm-2", "--out", "out", "--json"
    (slot,) = json.loads(commands.run("run", "boston", *options)[0])["slots"]
    assert (slot["mvnos"], slot["rrhs"], slot["status"]) == (20, 100, "completed")
    assert_follows_24(ranbus.load("out"))


# An RRH too dear for any share to survive, then an outage, then an MVNO with no users.
CHANGES = {"price": [10, 1e4, 4]}, {}, {"capacity": [100, 0, 50]}, {"users": [120, 0]}, {}, {}
AWKWARD = [ranbus.Game(**{**WORKED, **change}) for change in CHANGES]


@pytest.mark.parametrize(
    ("keys", "rule"),
    [({}, {}), ({"step": 0.3}, {"step": 0.3}), ({"step_decay": 0.6}, {"decay": 0.6})],
)
def test_scores_are_never_bounded_lifted_or_reset(keys, rule):
    scenario = scenario_of(*AWKWARD, learner="algorithm-2", rounds_per_slot=9, **keys)
    run = ranbus.simulate(scenario, engine="sim")
    assert_follows_24(run, **rule)
    assert run.allocation(1)[1, 1] == 0  # so the allocation alone could not carry the scores


def test_a_change_of_slot_is_no_break_in_the_iteration():
    keys = {"learner": "algorithm-2", "step": 0.2}
    (whole,) = slots_of(worked_scenario(rounds_per_slot=12, **keys))
    last = slots_of(worked_scenario(3, rounds_per_slot=4, **keys))[-1]
    assert np.array_equal(whole.allocation, last.allocation)


@pytest.mark.parametrize(("engine", "finished"), [("sim", 1), ("sim", 3), ("sim", 4), ("bus", 2)])
def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(engine, finished):
    scenario = scenario_of(*AWKWARD, learner="algorithm-2", step=0.3, rounds_per_slot=9)
    whole = ranbus.simulate(scenario, engine=engine, out="out")
    tables = {name: whole.table(name) for name in ("slices", "scores", "congestion")}
    rewind("out", finished)
    resumed = ranbus.resume("out")
    assert len(tables["scores"]) == 6 * 2 * 3
    assert all(resumed.table(name).equals(table) for name, table in tables.items())


def test_loss_changes_nothing_and_a_restarted_agent_gets_its_scores_back():
    scenario = worked_scenario(3, learner="algorithm-2", step=0.2, rounds_per_slot=6)
    clean = slots_of(scenario)[-1].allocation
    lossy = slots_of(scenario, {"network": {"loss": 0.3, "duplicate": 0.3, "jitter_ms": 5}})
    assert np.array_equal(lossy[-1].allocation, clean)

    alone = scenario_of(*[ranbus.Game([100, 50], [1, 9], [60], 0.1)] * 2, rounds_per_slot=3)
    alone |= {"learner": "algorithm-2", "step": 0.2}
    crash = {"mvno": 0, "slot": 1, "restart_after_ms": 6000}
    restarted = slots_of(alone, {"network.crash": [crash]})[-1]
    four_steps = slots_of(alone, {"rounds_per_slot": 2})[-1]  # three before the crash, one after
    assert restarted.record.scores == four_steps.record.scores


def test_a_step_too_large_is_called_diverged():
    run = ranbus.simulate(
        worked_scenario(learner="algorithm-2", step=5, rounds_per_slot=60), engine="sim"
    )
    assert run.status == "diverged"
    assert run.summary["message"].endswith("lower `step`")
