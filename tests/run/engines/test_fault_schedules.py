"""Seeded schedules of drops, duplicates, reordering, crashes, partitions and silent connections.

`make faults` plays 10,000. A failure names its seed, and `schedule(seed)` is the scenario.
"""

import random

import numpy as np
import pytest

import ranbus
from support import random_game, scenario_of, session_of, slow_nash_gap

BATCHES = 10
SILENCES = [
    {},
    {"socket": "feed"},
    {"socket": "direct"},
    {"socket": "direct", "direction": "to-broker"},
    {"socket": "direct", "direction": "from-broker"},
    {"direction": "from-broker"},
]
LONGEST_S = 600  # of virtual time; anything longer is a hang


def schedule(seed):
    draw, base = random.Random(seed), random_game(seed, mvnos=5, rrhs=6)
    count, games = len(base.users), []
    for _ in range(draw.randint(1, 3)):
        up = [at == 0 or draw.random() > 0.15 for at in range(len(base.capacity))]
        demand = [draw.choice([0, 0.5, 1, 1, 2]) for _ in range(count)]
        games.append(
            ranbus.Game(
                base.capacity * up,
                base.price,
                base.users * demand,
                base.price_weight,
            )
        )

    def fault(first=0):
        return {
            "mvno": draw.randrange(first, count),
            "slot": draw.randrange(len(games)),
            "round": draw.randrange(12),
        }

    def outage_ms():
        return draw.choice([1, 30, 150, 400, 1500]) * draw.uniform(0.5, 1.5)

    crashes = [{**fault(), "restart_after_ms": outage_ms()} for _ in range(draw.randint(0, 2))]
    crashes += [fault(1) for _ in range(count > 1 and draw.random() < 0.3)]  # m0 always returns
    mode = draw.choice(["barrier", "deadline", "free"])
    learners = ["exponential", "algorithm-2", "best-response", "newton"]
    network = {
        "delay_ms": draw.choice([0, 1, 10]),
        "jitter_ms": draw.choice([0, 2, 20]),
        "loss": draw.choice([0, 0.05, 0.2, 0.4]),
        "duplicate": draw.choice([0, 0.1, 0.5]),
        "link": [
            {
                "mvno": draw.randrange(count),
                "compute_ms": draw.choice([0, 20]),
                "start_after_ms": draw.choice([0, 50]),
            }
        ],
        "partition": [{**fault(), "duration_ms": outage_ms()} for _ in range(draw.randint(0, 2))],
        "crash": crashes,
        "silence": [{**fault(), **draw.choice(SILENCES)} for _ in range(draw.randint(0, 2))],
    }
    bus = {
        "mode": mode,
        "dead_after_s": draw.choice([0.1, 0.3, 1]),
        "quorum": draw.randint(1, count),
        "max_staleness": draw.choice([1, 5, 50]),
    }
    target = {"stop_at_gap": 1e-4} if draw.random() < 0.5 else {}
    keys = {"learner": draw.choice(learners), "rounds_per_slot": draw.choice([1, 15, 40]), **target}
    return scenario_of(*games, seed=seed, network=network, bus=bus, **keys)


def play(seed):
    session = session_of(schedule(seed))
    scenario, simulation = session._plan.scenario, session._cluster.engine
    users = session._plan.worlds[0].private.users

    def check(record):
        assert simulation.now < LONGEST_S
        assert 0 <= record.gap <= 1
        assert record.staleness <= scenario.bus.max_staleness
        ledger = simulation.broker.rounds.ledger
        check_allocation(users[record.slot], np.array(ledger.held) > 0, ledger, ledger.capacity)

    session.watch(check)
    slots = list(session)
    assert [slot.number for slot in slots] == list(range(scenario.slots))
    for slot in slots:
        check_allocation(users[slot.number], slot.record.counted, slot, slot.game.capacity)
        assert set(slot.blocks.sum(axis=0)) <= {0, 100}
        assert slot.gap == pytest.approx(slow_nash_gap(slot.game, slot.allocation), abs=1e-9)


def check_allocation(users, live, state, capacity):
    assert state.allocation.min() >= 0
    assert np.allclose(state.allocation.sum(axis=1), users * live, rtol=1e-12, atol=0)
    load = state.allocation.sum(axis=0)  # under Algorithm 2 it can be too small to keep its digits
    assert np.allclose(state.congestion * capacity, load, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_hang_and_no_broken_invariant(batch, request):
    for seed in range(batch, request.config.getoption("schedules"), BATCHES):
        try:
            play(seed)
        except BaseException as error:
            error.add_note(f"in schedule({seed})")
            raise
