import numpy as np
import pytest

import ranbus
from support import WORKED, WORKED_EQUILIBRIUM, random_game, slow_nash_gap


def test_worked_values():
    game = ranbus.Game(**WORKED)
    assert game.nash_gap([[40, 40, 40], [20, 20, 20]]) == pytest.approx(0.177617, abs=1e-6)
    assert game.costs(WORKED_EQUILIBRIUM).sum() == pytest.approx(168.685714, abs=1e-5)
    assert game.congestion([[40, 40, 40], [20, 20, 20]]).tolist() == [0.6, 0.3, 1.2]


@pytest.mark.parametrize("seed", range(20))
def test_gap_potential_and_marginal_cost_agree_with_their_definitions(seed):
    game, random = random_game(seed), np.random.default_rng(seed)
    xi = random.dirichlet(np.ones(len(game.capacity)), len(game.users)) * game.users[:, None]
    assert game.nash_gap(xi) == pytest.approx(slow_nash_gap(game, xi), abs=1e-10)

    moved = xi.copy()
    moved[0] = moved[0, ::-1]
    saving = game.costs(xi)[0] - game.costs(moved)[0]
    assert game.potential(xi) - game.potential(moved) == pytest.approx(saving, abs=1e-7)

    nudge = np.zeros_like(xi)
    nudge[0, 0] = 1e-3
    slope = (game.costs(xi + nudge)[0] - game.costs(xi - nudge)[0]) / 2e-3
    assert game.marginal_costs(xi)[0, 0] == pytest.approx(slope, rel=1e-6)


def test_slices_share_resources_and_leave_an_unused_rrh_alone():
    slices = ranbus.Game(**WORKED).slices([[90, 30, 0], [30, 30, 0]], [8400, 4200, 2100])
    assert slices.tolist() == [[6300, 2100, 0], [2100, 2100, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": [1, -1, 1]}, r"capacity\[1\] is -1"),
        ({"users": [np.nan, 1]}, r"users\[0\] is nan"),
        ({"price": [1, 2]}, "price has 2 values, but needs 3"),
        ({"users": "many"}, "users must be a list of numbers"),
        ({"capacity": [0, 0, 1e-300]}, "no RRH has any capacity"),
    ],
)
def test_a_bad_game_is_refused(change, message):
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Game(**{**WORKED, **change})


@pytest.mark.parametrize(
    "allocation",
    [[[1, 1, 1]], [[1, 1, 1], [1, 1, 1]], [[np.inf] * 3] * 2, [[-40, 80, 80], [20, 20, 20]]],
)
def test_the_gap_of_what_is_no_allocation_is_refused(allocation):
    with pytest.raises(ranbus.InputError):
        ranbus.Game(**WORKED).nash_gap(allocation)


@pytest.mark.parametrize(
    "figure", ["nash_gap", "costs", "congestion", "marginal_costs", "potential", "slices"]
)
def test_users_on_an_rrh_with_no_capacity_are_refused(figure):
    game = ranbus.Game(**{**WORKED, "capacity": [100, 0, 50]})
    with pytest.raises(
        ranbus.InputError, match=r"allocation\[1\]\[1\] puts users on an RRH with no"
    ):
        getattr(game, figure)([[120, 0, 0], [0, 60, 0]])


def test_the_gap_is_not_hidden_by_users_who_are_left_out():
    game = ranbus.Game([100, 100], 0, [100], 0)
    short = np.array([[50.3, 49.7]]) * (1 - 9e-5)
    assert game.nash_gap(short) == pytest.approx(0.18 / 5000.18)
    with pytest.raises(ranbus.InputError, match="must sum to"):
        ranbus.Game([100, 100], 0, [1e9, 1], 0).nash_gap([[5e8, 5e8], [0, 0]])


def test_capacities_and_loads_under_one_are_no_special_case():
    game, xi = ranbus.Game([0.5, 0, 0.25], 1, [0.3, 0], 2), [[0.2, 0, 0.1], [0, 0, 0]]
    assert game.marginal_costs(xi) == pytest.approx(
        np.array([[2.8, np.inf, 2.8], [2.4, np.inf, 2.4]])
    )
    assert game.potential(xi) == pytest.approx(0.08 + 0.04 + 0.6)
    assert game.slices(xi, 84).tolist() == [[84, 0, 84], [0, 0, 0]]
    assert game.nash_gap(xi) == pytest.approx(0, abs=1e-12)
    assert ranbus.Game([0], 1, [0], 1).nash_gap([[0]]) == 0


def test_only_a_rounding_error_may_be_negative_or_on_an_rrh_with_no_capacity():
    game = ranbus.Game([100, 0], 0, [1000, 0], 0)
    assert game.costs([[1000, 1e-4], [-1e-4, 1e-4]])[0] == pytest.approx(1e4)
    for allocation in [[1000, 0], [-0.01, 0]], [[1000, 0.01], [0, 0]]:
        with pytest.raises(ranbus.InputError):
            game.costs(allocation)
