"""Every recorded figure, against its definition."""

from types import SimpleNamespace

import numpy as np
import pytest

import ranbus
from ranbus.model import solvers
from ranbus.results.store import journal_arrow
from ranbus.results.store.columns import SLOTS
from ranbus.run.plan import prepare
from ranbus.run.record import slot_entries
from ranbus.run.slot import slot_status
from support import (
    WORKED,
    WORKED_EQUILIBRIUM,
    events_of,
    game_of,
    qp_equilibrium,
    rewind,
    scenario_of,
    slow_nash_gap,
    worked_scenario,
)

DEAR = ranbus.Game(**{**WORKED, "price": np.add(WORKED["price"], 1e7)})


def misplaced(game, allocation):
    playing = game.users > 0
    apart = np.abs(allocation - qp_equilibrium(game)).sum(axis=1)
    return (apart[playing] / (2 * game.users[playing])).max()


def test_a_slots_figures():
    down = ranbus.Game([100, 0, 50, 80], [10, 12, 4, 7], [120, 0, 60], [0.02, 0.3, 0.1])
    scenario = scenario_of(down, rounds_per_slot=2, pricing={"unit_cost": 3})
    run = ranbus.simulate(scenario, engine="sim")
    (slot,), xi = run.summary["slots"], run.allocation()
    load = xi.sum(axis=0)
    phi = load / [100, np.inf, 50, 80]
    costs = (xi * (phi + np.outer(down.price_weight, down.price))).sum(axis=1)
    expected = {
        "rounds": 2,
        "mvnos": 2,
        "rrhs": 3,
        "users": 180,
        "mean_congestion": phi.sum() / 3,
        "max_congestion": phi.max(),
        "cost": costs.sum(),
        "profit": load @ (down.price - 3),
        "mean_price_paid": load @ down.price / 180,
        "gap": slow_nash_gap(down, xi),
        "misplaced": misplaced(down, xi),
        "price_of_anarchy": ranbus.equilibrium(down).cost / ranbus.optimum(down).cost,
    }
    assert {key: slot[key] for key in expected} == pytest.approx(expected)
    assert run.table("slots").to_pylist() == [slot]
    assert run.mvnos["cost"].to_pylist() == pytest.approx(costs)
    assert run.mvnos["price_weight"].to_pylist() == [0.02, 0.3, 0.1]
    assert run.mvnos["learner"].to_pylist() == ["exponential"] * 3
    assert run.rrhs["users"].to_pylist() == pytest.approx(load)
    assert run.rrhs["congestion"].to_pylist() == pytest.approx(phi)
    assert run.rounds["mean_congestion"].to_pylist() == pytest.approx(
        run.congestion().sum(axis=1) / 3
    )
    opening = np.outer(down.users, down.capacity / 230)
    assert run.rounds["misplaced"].to_pylist() == pytest.approx(
        [misplaced(down, opening), slot["misplaced"]]
    )


def test_rounds_to_each_level_count_from_the_change():
    event = {"slot": 1, "kind": "price", "rrh": "r2", "price": 30}
    late = {"link": [{"mvno": "m1", "start_after_ms": 4}]}
    scenario = worked_scenario(
        2, rounds_per_slot=150, event=[event], network=late, bus={"quorum": 1}
    )
    run = ranbus.simulate(scenario, engine="sim")
    joined, price = run.table("events").to_pylist()
    assert joined["round"] > 0
    levels = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9, "settle": 1e-4}
    for name, level in levels.items():
        column, key = "misplaced" if name == "settle" else "gap", f"rounds_to_{name}"
        first, second = (np.array(run.table("rounds", slot=at)[column]) <= level for at in (0, 1))
        assert run.summary["slots"][1][key] == price[key] == second.argmax() + 1 > 1
        assert joined[key] == first[joined["round"] + 2 :].argmax() + 2 > 2


def test_a_level_that_is_never_reached_is_null():
    (slot,) = ranbus.simulate(worked_scenario(rounds_per_slot=2), engine="sim").summary["slots"]
    assert (slot["rounds_to_1e-9"], slot["rounds_to_settle"]) == (None, None)


def test_a_tiny_gap_far_from_the_equilibrium_is_pointed_out(capsys):
    run = ranbus.simulate(scenario_of(DEAR, stop_at_gap=1e-6), engine="sim")
    (slot,), (warning,) = run.summary["slots"], run.summary["warnings"]
    assert (slot["gap"] < 1e-6, slot["misplaced"]) == (True, pytest.approx(0.343, abs=1e-3))
    assert (
        "slot 0 ended far from the equilibrium: 34.3% of an MVNO's users are misplaced" in warning
    )
    assert warning in capsys.readouterr().err
    assert not ranbus.simulate(worked_scenario(stop_at_gap=1e-6), engine="sim").summary["warnings"]


@pytest.mark.parametrize("mode", ["barrier", "free"])
def test_a_slot_can_stop_by_its_misplaced_users(mode):
    scenario = scenario_of(DEAR, stop_at_gap=1e-6, stop_at_misplaced=1e-5, bus={"mode": mode})
    run = ranbus.simulate(scenario, engine="sim")
    *_, before, last = run.rounds["misplaced"].to_pylist()
    assert last <= 1e-5 < (before if mode == "barrier" else 1)
    assert run.allocation() == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=2e-3)
    short = ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 3})
    assert (short.status, short.summary["message"][:40]) == (
        "missed-gap",
        "slot 0 missed stop_at_misplaced = 1e-05:",
    )


def test_swinging_load_is_diverged_however_small_the_gap():
    run = ranbus.simulate(scenario_of(DEAR, step=5, rounds_per_slot=60), engine="sim")
    assert (run.status, run.summary["slots"][0]["gap"] < 1e-3) == ("diverged", True)


def test_misplaced_is_among_those_who_play():
    crash = {"crash": [{"mvno": "m1", "round": 2}]}
    run = ranbus.simulate(worked_scenario(rounds_per_slot=4, network=crash), engine="sim")
    game = game_of(run, 0)
    assert game.users.tolist() == [120, 0]
    assert run.summary["slots"][0]["misplaced"] == pytest.approx(misplaced(game, run.allocation()))
    assert run.status == "completed"
    assert "'m1' in slot 0" in run.summary["warnings"][-1]


def test_a_figure_that_cannot_be_certified_is_null_and_the_run_says_so(monkeypatch):
    real = solvers._equilibria
    monkeypatch.setattr(
        solvers, "_equilibria", lambda *game: real(*game) if len(game[0]) < 3 else []
    )
    run = ranbus.simulate(worked_scenario(rounds_per_slot=3), engine="sim")
    (slot,) = run.summary["slots"]
    assert (slot["price_of_anarchy"], slot["misplaced"]) == (None, None)
    assert slot["cost"] == pytest.approx(sum(run.mvnos["cost"].to_pylist()))
    assert run.rounds["misplaced"].null_count == 3
    assert "could be certified" in run.summary["warnings"][0]
    with pytest.raises(ranbus.RunError, match="could be certified"):
        ranbus.simulate(worked_scenario(stop_at_misplaced=0.1), engine="sim")


def test_a_slot_does_not_stop_early_while_a_newcomer_has_no_load():
    late = {"link": [{"mvno": "m1", "start_after_ms": 0.1, "delay_ms": 0.15}]}
    for start_ms in np.arange(0.1, 3, 0.1):
        late["link"][0]["start_after_ms"] = start_ms
        keys = {"learner": "newton", "stop_at_gap": 1e-9, "network": late, "bus": {"quorum": 1}}
        run = ranbus.simulate(worked_scenario(2, **keys), engine="sim", out="out", overwrite=True)
        for event in run.table("events").to_pylist():
            assert run.allocation(event["slot"])[1].any()


def test_joining_as_a_later_slot_opens_is_an_event():
    slow = {"mvno": "m0", "compute_ms": 400}  # so that slot 1's opening lasts from 0.8 s to 1.2 s
    late = {"link": [slow, {"mvno": "m1", "start_after_ms": 1000}]}
    scenario = worked_scenario(2, rounds_per_slot=1, network=late, bus={"quorum": 1})
    (event,) = ranbus.simulate(scenario, engine="sim").table("events").to_pylist()
    assert [event[key] for key in ("kind", "subject", "slot", "round")] == ["joined", "m1", 1, 0]


def test_a_run_that_an_agent_never_joined_is_not_called_reproducible():
    late = {"link": [{"mvno": "m1", "start_after_ms": 1e6}]}
    run = ranbus.simulate(worked_scenario(rounds_per_slot=2, network=late, bus={"quorum": 1}))
    assert "came or went" in run.summary["not_reproducible"]
    assert "'m1' in slot 0" in run.summary["warnings"][-1]


@pytest.mark.parametrize("kind", ["crash", "partition"])
def test_a_fault_that_is_put_off_has_its_row_or_is_said_never_to_begin(kind):
    fault = {"mvno": "m1", "round": 50, **({"duration_ms": 1} if kind == "partition" else {})}
    scenario = worked_scenario(3, rounds_per_slot=5, network={kind: [fault]})
    run = ranbus.simulate(scenario, engine="sim", out="out")
    events = run.table("events").select(["slot", "round", "kind"]).to_pylist()
    assert [row for row in events if row["kind"] == kind] == [{"slot": 1, "round": 0, "kind": kind}]
    rewind("out", 1)
    assert ((kind, "m1") in events_of(ranbus.resume("out"))) == (kind == "crash")
    last = ranbus.simulate(scenario, engine="sim", set={f"network.{kind}.0.slot": 2})
    assert f"network.{kind}[0] never began" in last.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "swings", "gap", "share", "status"),
    [
        ({"step": 1}, True, 1e-12, 2e-4, "diverged"),
        ({"step": 1}, True, 1e-3, 1e-4, "completed"),
        ({"step": 1}, True, 1e-8, None, "diverged"),
        ({"step": 1}, True, 1e-9, None, "completed"),
        ({"step": 1}, False, 0.1, 0.1, "completed"),
        ({"step_decay": 0.5}, True, 0.1, 0.1, "diverged"),
        ({}, True, 0.1, 0.1, "completed"),
        ({"learner": "algorithm-2"}, True, 0.1, 0.1, "diverged"),
        ({"learner": "newton", "step": 1, "stop_at_gap": 0.01}, True, 0.1, 0.1, "missed-gap"),
        ({"stop_at_gap": 0.1, "stop_at_misplaced": 0.2}, False, 0.1, 0.2, "completed"),
        ({"stop_at_gap": 0.1, "stop_at_misplaced": 0.2}, False, 0.1, 0.3, "missed-gap"),
    ],
)
def test_a_slots_status(keys, swings, gap, share, status):
    slot = SimpleNamespace(gap=gap, oscillating=swings, at_rest=False)
    assert slot_status(prepare(worked_scenario(**keys)), slot, share) == status


def test_a_solved_slot_has_the_figures_of_a_played_one():
    small = ranbus.Game([0.5, 0.25, 0], [1, 2, 3], [0.3, 0.1], [0.1, 0.2])
    empty = ranbus.Game([0, 0, 0], 1, [0, 0], 0)
    scenario = scenario_of(small, empty, learner="newton", rounds_per_slot=9)
    solved = list(map(SLOTS.of_slot, ranbus.Session(scenario, engine="solve")))
    played = ranbus.simulate(scenario, engine="sim")
    for figures, row in zip(solved, played.summary["slots"], strict=True):
        assert figures == pytest.approx(
            {key: row[key] for key in figures} | {"rounds": 0}, abs=1e-12
        )
    assert [(row["rrhs"], row["mean_congestion"] > 0) for row in solved] == [(2, True), (0, False)]


def test_counts_and_states_are_each_slots_own():
    network = {
        "link": [{"mvno": "m1", "duplicate": 1}],
        "crash": [{"mvno": "m1", "slot": 3, "round": 1}],
    }
    out = {"slot": 3, "kind": "mvno-leaves", "mvno": "m0"}
    scenario = worked_scenario(4, rounds_per_slot=5, network=network, event=[out])
    run = ranbus.simulate(scenario, engine="sim")
    _, second, third, _ = run.summary["slots"]
    for row in second, third:  # an opening and five rounds, each answered once and twice
        assert [row[f"messages_{way}"] for way in ("out", "in")] == [6, 18]
        assert row["dropped_stale"] + row["dropped_duplicate"] == 6
        assert (row["dropped_malformed"], row["max_staleness"]) == (0, 0)
    assert run.mvnos["state"].to_pylist()[-4:] == ["playing", "playing", "out", "missing"]
    events = run.table("events").select(["round", "kind"]).to_pylist()
    assert [tuple(row.values()) for row in events[:2]] == [(0, "mvno-leaves"), (1, "crash")]

    slow = {"link": [{"mvno": "m1", "compute_ms": 30}]}
    run = ranbus.simulate(
        worked_scenario(rounds_per_slot=30, network=slow, bus={"mode": "free"}), engine="sim"
    )
    assert run.summary["slots"][0]["max_staleness"] == max(run.rounds["staleness"].to_pylist()) > 3


def test_positions_are_a_sample_of_the_worlds():
    values = {"slots": 1, "rounds_per_slot": 1, "positions.sample": 1000}
    table = ranbus.simulate("fig14", engine="sim", set=values).table("positions")
    drawn = prepare("fig14", values).worlds[0].positions(0)
    assert np.array_equal(np.column_stack([table["x_m"], table["y_m"]]), drawn[::2])


def test_rounds_written_in_pieces_give_the_same_tables(monkeypatch):
    scenario = worked_scenario(2, rounds_per_slot=40)
    whole = ranbus.simulate(scenario, engine="sim")
    monkeypatch.setattr(slot_entries, "_CHUNK_VALUES", 100)
    monkeypatch.setattr(journal_arrow, "_BATCH_BYTES", 100)
    pieces = ranbus.simulate(scenario, engine="sim")
    assert len(list(pieces.chunks("rounds"))) > 10
    assert all(pieces.table(name).equals(whole.table(name)) for name in ("rounds", "slots"))


def test_a_newcomers_rounds_do_not_end_before_its_load_is_counted():
    far = {"link": [{"mvno": "m1", "start_after_ms": 300, "delay_ms": 20}]}
    bus = {"quorum": 1, "mode": "free"}
    run = ranbus.simulate(worked_scenario(rounds_per_slot=600, network=far, bus=bus), engine="sim")
    (joined,) = run.table("events").to_pylist()
    counted = np.argmax(run.congestion() @ WORKED["capacity"] > 150) - joined["round"]
    assert 2 < counted < min(joined["rounds_to_settle"], joined["rounds_to_1e-6"])
