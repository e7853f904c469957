"""One MVNO's play in a slot, with the broker's rounds made up."""

import copy
import pickle

import numpy as np
import pytest

from ranbus.private_values import PrivateValues
from ranbus_agents.learner import Learner
from ranbus_agents.learners.exponential import Exponential
from ranbus_agents.slot_state import Carried, MoveError, Opening, SlotState

RRHS, USERS = 7, 90.0
DOWN = bytes(8)  # one more RRH, with nothing on it


def opened(learner, capacity, price, start, *, synchronous=True):
    return SlotState(
        learner,
        Opening(0, capacity, price, None),
        PrivateValues(USERS, 0.02, np.inf),
        Carried(start.tobytes()),
        name="m",
        seed=0,
        synchronous=synchronous,
    )


def pickled(state):
    return pickle.loads(pickle.dumps(state))


@pytest.mark.parametrize("bad", [np.nan, -1.0, np.inf, 1e151])
def test_an_impossible_congestion_is_refused_and_changes_nothing(bad):
    vectors = np.random.default_rng(0).uniform(1, 50, (3, RRHS))
    state, untouched = (opened(Exponential(), *vectors) for _ in range(2))
    good = np.ones(RRHS).tobytes()
    for move in 1, 2, 3:
        assert state.answer(np.append(np.ones(RRHS - 1), bad).tobytes(), None, move, True) is None
        assert (state.move, state.held) == (move, untouched.held)
        assert state.answer(good, None, move, True) == untouched.answer(good, None, move, True)
        assert state.proposal == untouched.proposal


@pytest.mark.parametrize("synchronous", [True, False])
@pytest.mark.parametrize("copied", [copy.deepcopy, pickled])
@pytest.mark.parametrize("seed", range(5))
def test_neither_a_copy_nor_an_rrh_that_is_down_changes_a_bit(seed, copied, synchronous):
    rng = np.random.default_rng(seed)
    vectors = rng.uniform(1, 50, (3, RRHS))
    state, wider = (
        opened(Exponential(), *rows, synchronous=synchronous)
        for rows in (vectors, np.pad(vectors, ((0, 0), (0, 1))))
    )
    for number in range(80):
        congestion = rng.uniform(1, 1.2, RRHS)
        if rng.random() < 0.1:
            congestion[rng.integers(RRHS)] = rng.choice([np.nan, -1.0, np.inf])
        if rng.random() < 0.1:
            state = copied(state)
        if number == 70:
            given = rng.dirichlet(np.ones(RRHS)) * USERS
            state.give(given)
            wider.give(np.append(given, 0.0))
        held = int(rng.choice([state.move, state.move - 1, 0], p=[0.7, 0.25, 0.05]))
        may_move = rng.random() < 0.9
        gap = state.answer(congestion.tobytes(), None, held, may_move)
        assert gap == wider.answer(congestion.tobytes() + DOWN, None, held, may_move)
        assert state.move == wider.move
        assert (state.proposal + DOWN, state.held + DOWN) == (wider.proposal, wider.held)
    assert state.move > 30
    assert state.proposal == given.tobytes()


class Fixed(Learner):
    def __init__(self, move):
        self.move = move

    def open(self, view):
        return self.move


def opened_with(move):
    return opened(Fixed(move), np.array([10.0, 0.0, 30.0]), np.ones(3), np.zeros(3))


@pytest.mark.parametrize(
    ("move", "message"),
    [
        ([45, 0, 45], r"returned shape \(3,\), but needs 2 values: one for each RRH that is up"),
        (45, r"returned shape \(1,\)"),
        ([45, "many"], "returned an entry that is not a number"),
        ([91, -1], "returned a negative or non-finite number"),
        ([45, 46], "does not sum to the MVNO's users$"),
    ],
)
def test_a_learners_impossible_move_is_refused_with_its_cause(move, message):
    with pytest.raises(MoveError, match=message):
        opened_with(move)


def test_a_learners_rounding_is_scaled_away():
    move = np.array([30, 60.0005])
    first, second = move * (USERS / move.sum())
    assert np.frombuffer(opened_with(move).proposal).tolist() == [first, 0, second]
