"""The checks of a move that a caller gives."""

import numpy as np
import pytest

import ranbus

PAPER = {"capacity": [100, 200, 50, 0], "price": 1, "users": [60], "price_weight": 0.1}
# RRH 0 reaches half of the users, RRH 1 reaches all, and RRH 2 reaches nobody.
COVERED = {**PAPER, "reach": [[1, 1, 0, 1], [0, 1, 0, 1]], "zone_share": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("game", "move", "message"),
    [
        (PAPER, [30, 30], r"it has shape \(2,\), but needs 4 values: one for each RRH"),
        (PAPER, [[30, 30, 0, 0]], r"it has shape \(1, 4\)"),
        (PAPER, [30, "many", 0, 0], "it has an entry that is not a number"),
        (PAPER, [61, -1, 0, 0], "negative or non-finite number: entry 1 is -1"),
        (PAPER, [np.nan, 60, 0, 0], "entry 0 is nan"),
        (COVERED, [0, 60, np.inf, 0], "entry 2 is inf"),
        (PAPER, [30, 29, 0, 1], "on an RRH with no capacity"),
        (PAPER, [30, 30.001, 0, 0], "it sums to 60.001, but the MVNO has 60 users"),
        (PAPER, [30, 29.999, 0, 0], "it sums to 59.999"),
        (COVERED, [30, 29, 1, 0], "RRH 2, which reaches nobody"),
        (COVERED, [30, 29, 0, 0], "it serves 59 users, but the MVNO has 60 to serve"),
        (COVERED, [40, 20, 0, 0], "40 users on RRH 0, but only 30 are in reach"),
    ],
)
def test_an_impossible_move_is_refused_with_its_cause(game, move, message):
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Game(**game).checked_move(0, move)


@pytest.mark.parametrize("game", [PAPER, COVERED])
def test_rounding_is_scaled_away_in_a_copy(game):
    move = np.array([20, 40.0003, 0, 0])
    assert ranbus.Game(**game).checked_move(0, move).sum() == pytest.approx(60, rel=1e-14)
    assert move.tolist() == [20, 40.0003, 0, 0]


def test_one_number_stands_for_every_rrh():
    assert ranbus.Game([1, 2, 3], 1, [60], 0).checked_move(0, 20).tolist() == [20, 20, 20]
