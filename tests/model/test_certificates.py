"""No solution is handed out unless it is right, however far apart a game's values lie."""

from fractions import Fraction

import numpy as np
import pytest

import ranbus
from ranbus import limits
from ranbus.model import solvers
from ranbus.model.certificate import examine, leeway
from ranbus.model.outcomes import misplaced_share
from support import WORKED, WORKED_EQUILIBRIUM, slow_nash_gap

exact = np.vectorize(Fraction, otypes=[object])


def spread_game(seed, low, high):
    random = np.random.default_rng(seed)
    mvnos, rrhs = random.integers(1, 5), random.integers(1, 6)

    def values(size, zeros=0.0):
        return 10 ** random.uniform(low, high, size) * (random.random(size) >= zeros)

    return ranbus.Game(values(rrhs), values(rrhs, 0.2), values(mvnos), values(mvnos, 0.3))


def exact_equilibrium(game, used):
    """Solve the equilibrium's equations in fractions, from a guess at which cells are `used`."""
    capacity, users = exact(game.capacity), exact(game.users)
    charge = np.outer(exact(game.price_weight), exact(game.price))
    width = capacity * used

    def depths(quote):
        level = (users + (width * (quote + charge)).sum(axis=1)) / width.sum(axis=1)
        return level[:, None] - quote - charge

    def excess(quote):
        return (width * depths(quote)).sum(axis=0) - capacity * quote

    start = excess(0 * capacity)
    system = np.column_stack(
        [*(start - excess(unit) for unit in np.eye(len(start), dtype=int)), start]
    )
    for at in range(len(start)):
        system[at] /= system[at, at]
        for other in set(range(len(start))) - {at}:
            system[other] -= system[other, at] * system[at]
    depth = depths(system[:, -1])
    if not ((depth > 0) == used)[depth != 0].all():
        return exact_equilibrium(game, depth > 0)
    return (width * depth).astype(float)


@pytest.mark.parametrize(("low", "high"), [(-5, 5), (-15, 15), (-100, 15)])
def test_values_spread_over_the_whole_of_the_limits(low, high):
    for seed in range(150):
        game = spread_game(seed, low, high)
        nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
        truth = exact_equilibrium(game, nash.allocation > 0)
        assert misplaced_share(nash.allocation, truth, game.users) < 1e-7
        assert max(nash.nash_gap, game.nash_gap(nash.allocation), best.duality_gap) < 1e-9

        xi, price = exact(best.allocation), exact(game.price)
        marginal = 2 * xi.sum(axis=0) / exact(game.capacity)
        marginal = marginal + np.outer(exact(game.price_weight), price - price.min())
        assert (marginal / marginal.min(axis=1, keepdims=True))[xi > 0].max() < 1 + 2e-9
        assert best.allocation.sum(axis=1) == pytest.approx(game.users, rel=1e-9, abs=0)


def test_a_tiny_mvno_is_not_placed_by_rounding_errors():
    game = ranbus.Game([3e14, 7e14, 1e13], 0, [1e15, 1e-9], 0)
    share = game.capacity / game.capacity.sum()
    assert ranbus.equilibrium(game).allocation[1] / 1e-9 == pytest.approx(share)


def test_a_price_common_to_all_changes_no_allocation():
    game = ranbus.Game(**{**WORKED, "price": np.add(WORKED["price"], 1e15 - 20)})
    assert ranbus.equilibrium(game).allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM))
    assert ranbus.Game(**WORKED).costs(ranbus.optimum(game).allocation).sum() == pytest.approx(
        161.022857
    )


@pytest.mark.parametrize("mvnos", [1, 2, 5, 40])
def test_the_price_of_anarchy_where_it_is_known(mvnos):
    game = ranbus.Game([1, 1e7], [0, 1], [1 / (mvnos + 1)] * mvnos, 1)
    expected = 4 * mvnos**2 / ((mvnos + 1) * (3 * mvnos - 1))
    assert ranbus.price_of_anarchy(game) == pytest.approx(expected, rel=1e-5)


def test_the_gap_beside_an_rrh_so_large_that_its_congestion_rounds_away():
    game = ranbus.Game([1, 1e15], [0, 7], [10], 1)
    # The best response keeps 3.5 users on the small RRH, and costs 57.75 in place of 100.
    assert game.nash_gap([[10, 0]]) == pytest.approx(0.4225, rel=1e-9)


def certificate_of(game, allocation, *, social):
    values = game.capacity, game.price - game.price.min(), game.users, game.price_weight
    return examine(*values, np.array(allocation, float), game.congestion(allocation), social)


def test_a_certificate_bounds_how_far_the_objective_is_above_its_least():
    game = ranbus.Game(**WORKED)
    nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
    for share in 1, 0.01:
        mixed = share * nash.allocation + (1 - share) * best.allocation
        above = game.costs(mixed).sum() - best.cost
        assert above <= certificate_of(game, mixed, social=True).excess < 100 * above
        mixed = share * best.allocation + (1 - share) * nash.allocation
        above = game.potential(mixed) - game.potential(nash.allocation)
        assert above <= certificate_of(game, mixed, social=False).excess < 20 * above


def test_certificates_by_hand():
    game = ranbus.Game([2.5, 10], [0, 1], [10, 0], 7)  # marginal costs of 8 and 7
    certificate = certificate_of(game, [[10, 0], [0, 0]], social=False)
    assert certificate == pytest.approx((1 / 7, 1.25, 1))
    game = ranbus.Game([2.5, 10], 0, [10, 15], 0)  # to all together, 8 and 3
    assert certificate_of(game, [[10, 0], [0, 15]], social=True) == pytest.approx((5 / 3, 50, 5))


@pytest.mark.parametrize("row", [[60, 60, 0.1], [121, -1, 0], [np.nan, 0, 0]])
def test_what_is_no_allocation_gets_no_certificate(row):
    game, allocation = ranbus.Game(**WORKED), np.array([row, [60, 0, 0]], float)
    values = game.capacity, game.price, game.users, game.price_weight
    assert examine(*values, allocation, np.ones(3), False).residual == np.inf


def test_only_nearly_tied_rrhs_give_leeway():
    capacity, users, allocation = np.array([10.0, 30, 50]), np.array([4.0, 0]), np.zeros((2, 3))
    allocation[0, :2] = 1, 3
    state = capacity, np.array([0.0, 0, 9]), users, np.ones(2), allocation, np.array([0.1, 0.1, 0])
    assert leeway(*state, 1e-3) == pytest.approx(2e-3 * 10 / 4)
    assert leeway(*state, 1e-12) == pytest.approx(2e-12 * 90 / 4, abs=0, rel=1e-9)


def split_by_capacity(capacity, _price, users, *_):
    return np.outer(users, capacity / capacity.sum())


@pytest.mark.parametrize(
    ("solve", "fast", "sure", "cost"),
    [
        (ranbus.equilibrium, "_newton", "precise_equilibrium", 168.685714),
        (ranbus.optimum, "_least_cost", "exact_optimum", 161.022857),
    ],
)
def test_a_wrong_answer_is_never_returned(solve, fast, sure, cost, monkeypatch):
    game = ranbus.Game(**WORKED)
    monkeypatch.setattr(solvers, fast, split_by_capacity)
    assert solve(game).cost == pytest.approx(cost)
    monkeypatch.setattr(solvers, sure, split_by_capacity)
    for caller in solve, ranbus.price_of_anarchy:
        with pytest.raises(
            ranbus.RunError, match=f"no {solve.__name__} of these 2 MVNOs on 3 RRHs"
        ):
            caller(game)


def test_a_solution_reports_the_gaps_that_it_has(monkeypatch):
    game = ranbus.Game(**WORKED)
    best = ranbus.optimum(game)
    nudged = best.allocation + np.array([[2e-9, -2e-9, 0], [0, 0, 0]])
    monkeypatch.setattr(solvers, "_least_cost", lambda *_: nudged)
    excess = certificate_of(game, nudged, social=True).excess
    assert ranbus.optimum(game).duality_gap == excess / ranbus.optimum(game).cost > 1e-12
    assert best.nash_gap == pytest.approx(slow_nash_gap(game, best.allocation))


def test_past_the_limits_a_game_is_refused(monkeypatch):
    with pytest.raises(ranbus.InputError, match="1e-200 users"):
        ranbus.optimum(ranbus.Game([1], 0, [1, 0, 1e-200], 0))
    monkeypatch.setattr(limits, "PRECISE_CELLS", 5)
    with pytest.raises(ranbus.RunError, match="too far apart"):
        ranbus.equilibrium(ranbus.Game([3e14, 7e14, 1e13], 0, [1e15, 1e-9], 0))


def test_small_numbers_beside_an_rrh_that_is_down():
    game = ranbus.Game([0.5, 0, 0.25], 0, [0.03, 0], 0)
    nash = ranbus.equilibrium(game)
    assert nash.congestion == pytest.approx([0.04, 0, 0.04])
    assert game.nash_gap([[0.03, 0, 0], [0, 0, 0]]) == pytest.approx(1 / 3)
    none = ranbus.equilibrium(ranbus.Game([1, 2], 0, [0], 0))
    assert (none.congestion.tolist(), none.cost, none.nash_gap, none.duality_gap) == (
        [0, 0],
        0,
        0,
        0,
    )


def test_neither_a_common_price_nor_an_empty_mvno_blinds_the_certificate(monkeypatch):
    tiny = ranbus.Game([3e14, 7e14, 1e13], 0, [0, 1e15, 1e-9], 0)
    truth = ranbus.equilibrium(tiny).allocation
    misled = np.array([truth[0], truth[1], [1e-9, 0, 0]])
    monkeypatch.setattr(solvers, "_newton", lambda *_: misled)
    assert np.array_equal(ranbus.equilibrium(tiny).allocation > 0, [[0] * 3, [1] * 3, [1] * 3])
    monkeypatch.setattr(solvers, "_least_cost", split_by_capacity)
    dear = ranbus.Game(**{**WORKED, "price": np.add(WORKED["price"], 1e14)})
    assert ranbus.Game(**WORKED).costs(ranbus.optimum(dear).allocation).sum() == pytest.approx(
        161.022857
    )


@pytest.mark.parametrize("weight", [0.0, 0.01, 3.0])
def test_the_first_quote_is_exact_for_mvnos_that_are_alike(weight):
    game = ranbus.Game([30, 10, 50, 20], [0, 1, 2, 9], [40] * 3, weight)
    quote = solvers._first_quote(game.capacity, game.price, game.users, game.price_weight)
    assert quote == pytest.approx(ranbus.equilibrium(game).congestion, abs=1e-12)
