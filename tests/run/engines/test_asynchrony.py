"""newton where rounds do not wait, and recovery from loss."""

import numpy as np
import pytest

import ranbus
from ranbus.model.newton import foresee, gap_bound
from ranbus.model.response import quote_response
from ranbus.studies.bench.latency import paper_setting
from ranbus.wire.messages import OPENING, Round, Update
from ranbus_agents.link import Link
from ranbus_broker import schedules
from support import (
    qp_equilibrium,
    random_game,
    scenario_of,
    session_of,
    slots_of,
    slow_nash_gap,
    worked_scenario,
)

BAD = {"loss": 0.2, "delay_ms": 12.5, "jitter_ms": 12.5}
ONE_SLOW = {"compute_ms": 5, "link": [{"mvno": 0, "compute_ms": 50}]}
NEWTON = {"learner": "newton", "stop_at_gap": 1e-6, "rounds_per_slot": 3000}


def median_s(mode, network, **bus):
    """Virtual time, which is the same on any machine."""
    keys = {**NEWTON, "network": network, "bus": {"mode": mode, **bus}}
    slots = [slots_of(paper_setting(20, 100, 5e-2, seed=seed, **keys))[0] for seed in range(15)]
    assert all(slot.status == "completed" for slot in slots)
    return np.median([slot.record.duration_s for slot in slots])


@pytest.mark.parametrize("mode", ["barrier", "deadline", "free"])
def test_lost_messages_cost_little_virtual_time(mode):
    assert median_s(mode, BAD) < 0.6


def test_not_waiting_for_a_slow_agent_pays():
    assert median_s("deadline", ONE_SLOW, deadline_ms=10) < 0.9 * median_s("barrier", ONE_SLOW)


@pytest.mark.parametrize("delayed_round", [OPENING, 0])
def test_quick_agents_that_once_wait_for_a_core_are_not_rested(delayed_round, monkeypatch):
    transmit, resting = Link._transmit, set()

    def crowded(link, message, now, *, outward):
        if type(message) is Round:
            resting.update(message.resting)
        if type(message) is Update and message.round == delayed_round and not message.repeat:
            seat = int(message.mvno.removeprefix("mvno-"))
            waited_s = 1e-3 * seat
            now += waited_s
            if seat % 3 == 0:  # it lost the core in mid-thought, and the others before they began
                message = message._replace(compute_s=message.compute_s + waited_s)
        transmit(link, message, now, outward=outward)

    monkeypatch.setattr(Link, "_transmit", crowded)
    keys = {**NEWTON, "network": ONE_SLOW, "bus": {"mode": "deadline", "deadline_ms": 15}}
    slots_of(paper_setting(20, 100, 5e-2, **keys))
    assert resting == {0}


def test_a_slow_agents_answer_moves_a_settled_quote_at_once(monkeypatch):
    advance, moved = schedules.QuotesWithoutWaiting.advance, []

    def watched(schedule, ledger, *, reshuffled):
        before = np.frombuffer(schedule.quote)
        advance(schedule, ledger, reshuffled=reshuffled)
        if ledger.answered[0] not in heard:
            heard.add(ledger.answered[0])
            if schedule.gap_bound > 1e-6:
                moved.append(np.abs(np.frombuffer(schedule.quote) / before - 1).max())

    monkeypatch.setattr(schedules.QuotesWithoutWaiting, "advance", watched)
    keys = {**NEWTON, "network": ONE_SLOW, "bus": {"mode": "deadline", "deadline_ms": 10}}
    for seed in range(10):
        heard = {OPENING}
        slots_of(paper_setting(20, 100, 5e-2, seed=seed, **keys))
    assert len(moved) >= 5
    assert min(moved) > 1e-9


def test_a_slow_agent_is_asked_again_if_that_was_lost():
    network = {"compute_ms": 5, "link": [{"mvno": 0, "compute_ms": 50, "loss": 0.3}]}
    bus = {"mode": "deadline", "max_staleness": 10_000}
    for seed in range(5):
        (slot,) = slots_of(
            scenario_of(random_game(4), seed=seed, network=network, bus=bus, **NEWTON)
        )
        assert slot.rounds < 200


@pytest.mark.parametrize("mode", ["deadline", "free"])
def test_badly_scaled_games_on_bad_links(mode):
    for seed in range(30):
        game = random_game(seed, 12, 30, 4, 10.0 ** (seed % 6 - 4))
        session = session_of(scenario_of(game, network=BAD, bus={"mode": mode}, **NEWTON))
        session.watch(lambda record, users=game.users: feasible(record, users))
        slot = session.step()
        assert slot.gap <= 1e-6
        assert slot.gap == pytest.approx(slow_nash_gap(game, slot.allocation), abs=1e-10)


def feasible(record, users):
    assert record.allocation.min() >= 0
    assert record.allocation.sum(axis=1) == pytest.approx(users, rel=1e-12)


def test_steps_that_get_nowhere_give_way_to_a_barrier_until_the_game_is_solved(monkeypatch):
    def misleading(capacity, answer, *_):
        answer[:] = np.random.default_rng(len(exact)).permutation(answer)

    monkeypatch.setattr(schedules, "foresee", misleading)
    monkeypatch.setattr(schedules, "_FAR", np.inf)
    game, exact = random_game(4), []
    keys = {"learner": "newton", "rounds_per_slot": 800, "bus": {"mode": "deadline"}}
    session = session_of(scenario_of(game, network=ONE_SLOW, **keys))
    session.watch(lambda record: exact.append((record.exact, record.gap)))
    session.step()
    waited = [at for at, (barrier, _) in enumerate(exact[:-1]) if barrier]
    assert min(gap for _, gap in exact[: waited[0]]) > 1e-3
    assert min(exact[at][1] for at in waited) < 1e-4
    assert len(waited) < 400


@pytest.mark.parametrize("mode", ["deadline", "free"])
def test_a_late_start_and_a_crash_end_at_the_equilibrium_of_all(mode):
    game = random_game(4)
    network = {
        **BAD,
        "link": [{"mvno": 1, "start_after_ms": 300}],
        "crash": [{"mvno": 0, "round": 5, "restart_after_ms": 700}],
    }
    bus = {"mode": mode, "quorum": 2, "dead_after_s": 0.5}
    keys = {"learner": "newton", "rounds_per_slot": 500, "network": network, "bus": bus}
    (slot,) = slots_of(scenario_of(game, **keys))
    assert slot.allocation == pytest.approx(qp_equilibrium(game), abs=1e-4)


def test_over_real_processes():
    game = random_game(4)
    keys = {**NEWTON, "stop_at_gap": 1e-12, "network": BAD, "bus": {"mode": "free"}}
    run = ranbus.simulate(scenario_of(game, game, **keys))
    assert run.allocation() == pytest.approx(qp_equilibrium(game), abs=0.02)
    assert not all(run.rounds["exact"].to_pylist())


def test_the_brokers_bound_holds_and_a_foreseen_answer_is_the_real_one():
    random = np.random.default_rng(0)
    for game in map(random_game, range(40)):
        quote = ranbus.equilibrium(game).congestion
        quoted = quote * random.uniform(0.999, 1.001, (len(game.users), len(quote)))
        terms = list(zip(np.outer(game.price_weight, game.price), game.users, strict=True))
        answers = np.array(
            [
                quote_response(game.capacity, *own, q, None)
                for own, q in zip(terms, quoted, strict=True)
            ]
        )
        assert game.nash_gap(answers) - 1e-15 <= gap_bound(game.capacity, answers, quoted) < 1e3
        real, answer = quote_response(game.capacity, *terms[0], quote, None), answers[0]
        if not real[answer == 0].any():
            foresee(
                game.capacity,
                answer,
                quote - quoted[0],
                np.zeros(len(quote), int),
                0 * quote + 1,
                0 * quote,
            )
            assert answer == pytest.approx(real, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("network", [{}, BAD])
def test_extra_messages_are_counted(network, monkeypatch):
    seen = []
    monkeypatch.setattr("ranbus.run.engines.sim.encode", lambda one: seen.append(one) or b"")
    run = ranbus.simulate(worked_scenario(rounds_per_slot=40, network=network), engine="sim")
    (row,) = run.slots.to_pylist()
    repeated = sum(type(one) is Round and bool(one.waiting) for one in seen)
    assert row["repeats_in"] == sum(type(one) is Update and one.repeat for one in seen)
    assert (repeated > 40) == bool(network)
    assert repeated <= row["repeats_out"] <= (repeated + 30) * bool(network)
