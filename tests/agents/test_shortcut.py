"""The default learner's shortcut, against the ordinary steps that it takes in an outage."""

import copy

import numpy as np
import pytest

from ranbus.private_values import PrivateValues
from ranbus_agents.learners.exponential import Exponential
from ranbus_agents.slot_state import Carried, Opening, SlotState

RRHS, USERS = 7, 90.0
DOWN = bytes(8)  # one more RRH, with nothing on it


def twins(rng, synchronous):
    capacity, price, start = rng.uniform(1, 50, (3, RRHS))
    return [
        SlotState(
            Exponential(),
            Opening(0, np.append(capacity, extra), np.append(price, extra), None),
            PrivateValues(USERS, 0.02, np.inf),
            Carried(np.append(start, extra).tobytes()),
            name="m",
            seed=0,
            synchronous=synchronous,
        )
        for extra in ([], [0.0])
    ]


@pytest.mark.parametrize("synchronous", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_it_gives_the_same_bits_whatever_is_late_wrong_copied_or_given(seed, synchronous):
    rng = np.random.default_rng(seed)
    quick, plain = twins(rng, synchronous)
    assert quick._shortcut
    assert not plain._shortcut
    for number in range(80):
        congestion = rng.uniform(1, 1.2, RRHS)
        if rng.random() < 0.1:
            congestion[rng.integers(RRHS)] = rng.choice([np.nan, -1.0, np.inf])
        if rng.random() < 0.1:
            quick = copy.deepcopy(quick)
        if number == 70:
            given = rng.dirichlet(np.ones(RRHS)) * USERS
            quick.give(given)
            plain.give(np.append(given, 0.0))
        held = int(rng.choice([quick.move, quick.move - 1, 0], p=[0.7, 0.25, 0.05]))
        may_move = rng.random() < 0.9
        gap = quick.answer(congestion.tobytes(), None, held, may_move)
        assert gap == plain.answer(congestion.tobytes() + DOWN, None, held, may_move)
        assert quick.move == plain.move
        assert (quick.proposal + DOWN, quick.held + DOWN) == (plain.proposal, plain.held)
    assert quick.move > 30
