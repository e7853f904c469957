"""Games of a few round numbers, full of ties, zeros and twins, against an independent solver.

`make games` plays 100,000. A failure names its seed, and `round_game(seed)` is the game.
"""

import numpy as np
import piqp
import pytest

import ranbus
from ranbus.model import solvers

BATCHES = 4


def round_game(seed):
    random = np.random.default_rng(seed)
    mvnos, rrhs = random.integers(1, 7), random.integers(1, 9)
    capacity = random.choice([0, 50, 100, 100, 200], rrhs)
    users = random.choice([0, 20, 50, 100, 100], mvnos)
    capacity[random.integers(rrhs)], users[random.integers(mvnos)] = 100, 100
    prices, weights = [0, 0, 4, 10, 12, 20], [0, 0.02, 0.1, 0.1, 0.5, 1]
    return ranbus.Game(capacity, random.choice(prices, rrhs), users, random.choice(weights, mvnos))


def by_piqp(game, *, social):
    """Solve equation (16) or (17), with users in hundreds, for the allocation and total cost."""
    playing, up = game.users > 0, game.capacity > 0
    inverse, mvnos = np.diag(100 / game.capacity[up]), playing.sum()
    loads = np.kron(np.ones((mvnos, mvnos)), inverse)
    quadratic = loads + (loads if social else np.kron(np.eye(mvnos), inverse))
    linear = np.outer(game.price_weight[playing], game.price[up]).ravel()
    rows = np.kron(np.eye(mvnos), np.ones(up.sum()))
    solver = piqp.DenseSolver()
    for name in "eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel":
        setattr(solver.settings, name, 1e-11)
    solver.setup(
        np.asfortranarray(quadratic),
        linear,
        np.asfortranarray(rows),
        game.users[playing] / 100,
        x_l=np.zeros(len(linear)),
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    x, allocation = solver.result.x, np.zeros((len(playing), len(up)))
    allocation[np.ix_(playing, up)] = 100 * x.reshape(mvnos, -1)
    return allocation, 100 * (x @ loads @ x + linear @ x)


def check(game):
    allocation, cost = by_piqp(game, social=False)
    least = by_piqp(game, social=True)[1]
    nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
    # At a tie, an interior point is only as near as the square root of its tolerance.
    assert np.abs(nash.allocation - allocation).max() < 0.01
    assert abs(best.cost / least - 1) < 1e-8
    assert abs(game.costs(best.allocation).sum() / least - 1) < 1e-8
    assert np.abs(best.allocation.sum(axis=1) - game.users).max() < 1e-9
    assert abs(ranbus.price_of_anarchy(game) * least / cost - 1) < 1e-4


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_fast_methods_agree_with_piqp(batch, request, monkeypatch):
    for slow in "exact_optimum", "precise_equilibrium":  # which would hide a fault of the fast ones
        monkeypatch.delattr(solvers, slow)
    for seed in range(batch, request.config.getoption("games"), BATCHES):
        try:
            check(round_game(seed))
        except BaseException as error:
            error.add_note(f"in round_game({seed})")
            raise


def test_the_sure_methods_agree_with_piqp(monkeypatch):
    for fast in "_newton", "_least_cost":
        monkeypatch.setattr(solvers, fast, lambda c, _, users, *__: np.zeros((len(users), len(c))))
    for seed in range(400):
        check(round_game(seed))


def test_two_rrhs_that_both_end_between_two_mvnos():
    game = ranbus.Game([100, 100, 200, 100], [0, 20, 12, 0], [100, 100, 20], [0.5, 0.5, 0.1])
    assert ranbus.optimum(game).cost == pytest.approx(226)
    assert ranbus.price_of_anarchy(game) == pytest.approx(1.0708, abs=1e-4)
