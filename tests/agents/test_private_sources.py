"""The board's layout follows from the record's fields, whatever they are."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.private_values import PrivateValues
from ranbus_agents import Learner
from ranbus_agents.private_sources import Board
from support import worked_scenario


@dataclass(frozen=True)
class WithShares(PrivateValues):
    zone_share: object = None


@pytest.mark.parametrize("file", [None, Path("board")])
def test_an_agent_reads_its_own_row_of_the_posted_slot_vectors_too(file):
    numbers = np.arange(6.0).reshape(3, 2)
    values = WithShares(*numbers, np.ones(2), np.array([[0.5, 0.3, 0.2], [0.0, 0.1, 0.9]]))
    board = Board(values, file)
    source = pickle.loads(pickle.dumps(board.row(1))) if file else board.row(1)
    assert source.of(0) is None
    board.post(4, values)
    own = source.of(4)
    board.post(5, values.map(np.zeros_like))
    for seen in own, values.at(1):
        assert (seen.users, seen.price_weight, seen.user_value) == (1, 3, 5)
        assert (type(seen.users), seen.zone_share.tolist()) == (float, [0.0, 0.1, 0.9])
    assert (source.of(4), source.of(5).users) == (None, 0)


def test_a_learner_sees_its_own_record():
    seen = {}

    class Looking(Learner):
        def step(self, view):
            seen[view.name] = view.private
            return view.allocation

    ranbus.Session(worked_scenario(rounds_per_slot=1), learner=Looking).step(users={"m1": 7})
    assert seen == {"m0": PrivateValues(120, 0.02), "m1": PrivateValues(7, 0.1)}
