import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import ranbus
from ranbus.model.qp import Programme
from ranbus.model.solvers import anarchy_bound
from support import WORKED, WORKED_EQUILIBRIUM, qp_equilibrium, random_game, slow_nash_gap


@st.composite
def games(draw):
    """Draw small games, rich in zeros and ties."""
    mvnos, rrhs = draw(st.integers(1, 6)), draw(st.integers(1, 8))

    def vector(size, low, high, *special):
        return draw(
            st.lists(st.sampled_from(special) | st.floats(low, high), min_size=size, max_size=size)
        )

    capacity, users = vector(rrhs, 1, 1e3, 100.0, 0.0), vector(mvnos, 1, 1e3, 50.0, 0.0)
    assume(any(capacity) and any(users))
    return ranbus.Game(
        capacity, vector(rrhs, 0, 20, 10.0, 0.0), users, vector(mvnos, 0, 1, 0.05, 0.0)
    )


def test_worked_values():
    game = ranbus.Game(**WORKED)
    nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
    assert nash.allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=1e-6)
    assert (nash.cost, best.cost) == pytest.approx((168.685714, 161.022857), abs=1e-6)
    assert ranbus.price_of_anarchy(game) == pytest.approx(1.047589, abs=1e-6)
    assert best.nash_gap == pytest.approx(slow_nash_gap(game, best.allocation))


@given(games())
def test_equilibrium_is_the_one_that_piqp_finds(game):
    nash = ranbus.equilibrium(game)
    assert nash.converged
    assert nash.duality_gap < 1e-12
    assert nash.allocation == pytest.approx(qp_equilibrium(game), abs=1e-4 * game.users.max())


@given(games())
def test_optimum_costs_what_clarabel_finds(game):
    best = ranbus.optimum(game)
    assert best.converged
    assert best.allocation.min() >= 0
    assert best.allocation.sum(axis=1) == pytest.approx(game.users)
    assert not best.allocation[:, game.capacity == 0].any()
    theirs = game.costs(Programme(game, social=True).clarabel(1e-11)()).sum()
    assert game.costs(best.allocation).sum() == pytest.approx(theirs, rel=1e-6)


@given(games())
def test_price_of_anarchy_is_within_the_bound(game):
    m = np.count_nonzero(game.users)
    ratio = ranbus.equilibrium(game).cost / ranbus.optimum(game).cost
    assert 1 - 1e-12 <= ratio <= (3 * m + 1) / (2 * m + 2) + 1e-12


def test_badly_scaled_games_are_certified():
    for seed in range(500):
        game = random_game(seed, 60, 120, decades=6, weight=10.0 ** (seed % 7 - 4))
        assert ranbus.equilibrium(game).nash_gap < 1e-10
        assert ranbus.optimum(game).duality_gap < 1e-10


@pytest.mark.parametrize("tiny", [1e-6, 1e-12, 1e-30, 1e-99])
@pytest.mark.parametrize("price", [0, 10])
def test_an_rrh_with_almost_no_capacity(tiny, price):
    game = ranbus.Game([100, tiny, 50], [10, price, 4], [120, 60], [0.02, 0.1])
    without = ranbus.Game([100, 50], [10, 4], [120, 60], [0.02, 0.1])
    for solve in ranbus.equilibrium, ranbus.optimum:
        assert solve(game).converged
        assert solve(game).cost == pytest.approx(solve(without).cost, rel=1e-6)


def test_no_users():
    game = ranbus.Game([0, 0], 1, [0], 0)
    assert ranbus.optimum(game).allocation.tolist() == [[0, 0]]
    assert ranbus.price_of_anarchy(game) == 1


def test_equal_games_give_equal_bits_wherever_their_arrays_lie():
    ballast, answers = [], set()
    for size in range(300):
        ballast.append(np.empty(size % 23))
        game = ranbus.Game(
            np.geomspace(10, 500, 10), np.linspace(1, 9, 10), [70, 300, 5], [0.01, 0.03, 0]
        )
        answers.add(ranbus.equilibrium(game).allocation.tobytes())
    assert len(answers) == 1


def test_theorem_5s_bound():
    assert [anarchy_bound(mvnos) for mvnos in (1, 2, 7)] == pytest.approx([1, 7 / 6, 11 / 8])
