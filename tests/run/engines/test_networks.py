"""Modes, emulated links and membership."""

import numpy as np
import pytest

import ranbus
from support import (
    WORKED,
    events_of,
    game_of,
    qp_equilibrium,
    slots_of,
    slow_nash_gap,
    worked_scenario,
)

# Each way, up to five periods or deadlines of 5 ms.
BAD_LINKS = {"network": {"loss": 0.2, "delay_ms": 12.5, "jitter_ms": 12.5}}


@pytest.mark.parametrize("mode", ["barrier", "deadline", "free"])
@pytest.mark.parametrize("weight", [5e-4, 5e-2])
def test_the_papers_setting_converges_on_bad_links_with_no_tuning(mode, weight):
    values = {
        "bus": {"mode": mode, "deadline_ms": 5},
        "mvnos.price_weight.high": weight,
        **BAD_LINKS,
    }
    slots = slots_of(
        "boston", {**values, "stop_at_misplaced": 1e-4, "slots": 2, "positions.kind": "hotspots"}
    )
    assert [slot.rounds < 5000 and all(slot.record.counted) for slot in slots] == [True, True]


@pytest.mark.parametrize("mode", ["deadline", "free"])
@pytest.mark.parametrize("learner", ["exponential", "best-response", "newton"])
def test_unsynchronised_rounds_reach_the_equilibrium(mode, learner):
    (slot,) = slots_of(
        worked_scenario(learner=learner, stop_at_gap=1e-10, bus={"mode": mode}, **BAD_LINKS)
    )
    assert slot.allocation == pytest.approx(qp_equilibrium(ranbus.Game(**WORKED)), abs=5e-3)


@pytest.mark.parametrize(
    ("engine", "learner"), [("bus", "exponential"), ("sim", "newton"), ("sim", "best-response")]
)
def test_a_barrier_gives_the_same_slices_whatever_is_lost_or_reordered(engine, learner):
    short = {"slots": 3, "rounds_per_slot": 12}
    clean = ranbus.simulate("fig14", engine="sim", learner=learner, set=short)
    network = {"loss": 0.2, "duplicate": 0.2, "delay_ms": 2, "jitter_ms": 2}
    lossy = ranbus.simulate(
        "fig14", engine=engine, learner=learner, set={**short, "network": network}
    )
    assert lossy.slices.equals(clean.slices)
    assert (
        sum(row["dropped_duplicate"] + row["dropped_stale"] for row in lossy.summary["slots"]) > 0
    )


def test_a_sim_run_replays_exactly():
    first, again = (ranbus.simulate("faulty", engine="sim") for _ in range(2))
    for table in "rounds", "slices", "events", "mvnos", "slots":
        assert first.table(table).equals(again.table(table))
    assert first.summary["not_reproducible"] is None


def test_the_bundled_faults_play_out():
    run = ranbus.simulate("faulty", engine="sim")
    for name, fault in ("mvno-1", "partition"), ("mvno-2", "crash"):
        kinds = [kind for kind, subject in events_of(run) if subject == name]
        assert kinds == [fault, "evicted", "returned"]
    assert run.table("mvnos", slot=3)["state"].to_pylist()[3] == "missing"
    assert run.summary["slots"][3]["misplaced"] < 1e-4


@pytest.mark.slow
def test_the_bundled_faults_leave_a_true_record_on_the_bus():
    # With 0.4 s to be taken for dead, who else is evicted, and when, is up to the host's load.
    run = ranbus.simulate("faulty")
    assert run.status == "completed"
    assert {("partition", "mvno-1"), ("crash", "mvno-2"), ("evicted", "mvno-3")} < set(
        events_of(run)
    )
    assert run.table("mvnos", slot=3)["state"].to_pylist()[3] == "missing"
    for slot, row in enumerate(run.summary["slots"]):
        gap = slow_nash_gap(game_of(run, slot), run.allocation(slot))
        assert row["gap"] == pytest.approx(gap, abs=1e-9)


@pytest.mark.parametrize("learner", ["exponential", "newton", "best-response"])
def test_the_others_reach_the_equilibrium_of_the_game_that_remains(learner):
    crash = {"crash": [{"mvno": "m1", "round": 1}]}
    (slot,) = slots_of(worked_scenario(learner=learner, stop_at_gap=1e-12, network=crash))
    remaining = ranbus.Game(**{**WORKED, "users": [120, 0]})
    assert slot.allocation == pytest.approx(qp_equilibrium(remaining), abs=1e-3)


@pytest.mark.parametrize("learner", ["exponential", "newton", "best-response"])
def test_a_late_joiner_is_played_in(learner):
    late = {"link": [{"mvno": "m1", "start_after_ms": 20}]}
    scenario = worked_scenario(
        learner=learner, rounds_per_slot=600, network=late, bus={"quorum": 1}
    )
    with ranbus.Session(scenario) as session:
        slot = session.step()
    (joined,) = session.run.table("events").to_pylist()
    assert (joined["kind"], joined["round"] > 0) == ("joined", True)
    assert slot.allocation == pytest.approx(qp_equilibrium(ranbus.Game(**WORKED)), abs=1e-3)


def test_when_everyone_is_gone_the_run_fails_and_names_them():
    with pytest.raises(ranbus.RunError, match="in vain for m0, m1"):
        slots_of(worked_scenario(network={"crash": [{"mvno": [0, 1], "round": 3}]}))


def test_delay_applies_each_way_and_computing_is_told_from_waiting():
    network = {"delay_ms": 10, "link": [{"mvno": "m1", "compute_ms": 30}]}
    run = ranbus.simulate(worked_scenario(rounds_per_slot=5, network=network), engine="sim")
    assert np.array(run.rounds["duration_s"]) == pytest.approx(0.0502)
    figures = run.summary["timing"]["mvnos"]
    assert [figures["m1"][f"{kind}_p50_s"] for kind in ("compute", "wait")] == pytest.approx(
        [0.03, 0.0202], rel=0.02
    )
    assert figures["m0"]["reply_max_s"] == pytest.approx(0.0202)


@pytest.mark.parametrize(
    ("silence", "waits"),
    [
        ({}, True),
        ({"socket": "feed"}, True),
        ({"direction": "to-broker"}, True),
        ({"socket": "direct", "direction": "from-broker"}, False),  # a round needs nothing on it
    ],
)
def test_an_emulated_connection_dies_in_silence_and_is_replaced_in_time(silence, waits):
    scenario = worked_scenario(2, rounds_per_slot=9)
    clean = ranbus.simulate(scenario, engine="sim")
    fault = {"mvno": "m1", "round": 3, **silence}
    run = ranbus.simulate(scenario, engine="sim", set={"network.silence": [fault]})
    assert events_of(run) == [("silence", "m1")]
    assert run.slices.equals(clean.slices)
    assert (3 <= run.summary["slots"][0]["duration_s"] < 4) == waits


def test_a_learner_that_computes_for_a_minute_is_not_taken_for_dead():
    slow = {"link": [{"mvno": "m1", "compute_ms": 60_000}], "silence": [{"mvno": "m1"}]}
    run = ranbus.simulate(worked_scenario(rounds_per_slot=2, network=slow), engine="sim")
    assert {kind for kind, _ in events_of(run)} == {"slow", "silence"}
