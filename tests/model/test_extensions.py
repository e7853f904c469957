"""Coverage and `user_value`, against worked values and a QP over each zone's flows."""

import inspect

import numpy as np
import pytest

import ranbus
from ranbus.model import extended
from ranbus.model.best_price import best_uniform_price
from ranbus.model.qp import FlowProgramme
from support import COVERED, VALUED, WORKED, by_a_qp, random_game, zoned_game

BATCHES = 4


@pytest.mark.parametrize(
    ("extension", "allocation", "cost", "least_cost"),
    [
        (COVERED, [[60, 47.8, 12.2], [30, 18, 12]], 195.209, 194.984),
        (
            VALUED,
            [[21.951220, 49.170732, 4.975610], [9.268293, 0, 22.634146]],
            107.791267,
            105.021961,
        ),
        (
            COVERED | VALUED,
            [[31.111111, 32.528693, 9.122490], [14.074074, 9.268056, 8.336380]],
            118.771501,
            117.989233,
        ),
    ],
)
def test_the_worked_game(extension, allocation, cost, least_cost):
    game = ranbus.Game(**WORKED, **extension)
    nash = ranbus.equilibrium(game)
    assert nash.allocation == pytest.approx(np.array(allocation), abs=1e-6)
    assert [nash.cost, game.costs(allocation).sum()] == pytest.approx([cost, cost], abs=1e-5)
    assert ranbus.optimum(game).cost == pytest.approx(least_cost, abs=1e-6)
    assert game.unserved(allocation) == pytest.approx([120, 60] - np.sum(allocation, 1), abs=1e-9)


@pytest.mark.parametrize("batch", range(BATCHES))
def test_solvers_agree_with_a_qp_over_the_flows(batch, request):
    for seed in range(batch, request.config.getoption("games") // 8, BATCHES):
        game, note = zoned_game(seed), f"zoned_game({seed})"
        nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
        if not nash.cost:
            assert not nash.allocation.any(), note
            continue
        theirs = by_a_qp(game, game.potential(nash.allocation), note, social=False)
        assert np.abs(nash.allocation - theirs).max() < 2e-4 * game.users.max(), note
        by_a_qp(game, best.cost, note, social=True)
        assert game.costs(best.allocation).sum() == pytest.approx(best.cost, rel=1e-9), note
        assert nash.nash_gap < 1e-11, note


def test_badly_scaled_games_are_solved_and_whole_zones_on_one_rrh_are_found_possible():
    """The flows of these games are all ties, on which an active-set method could cycle."""
    for seed in 130, 176, 240, *range(60):
        base, random = (
            random_game(seed, 12, 30, 4, 10.0 ** (seed % 6 - 4)),
            np.random.default_rng(seed),
        )
        share = 10 ** random.uniform(-3, 0, random.integers(1, 40))
        reach = random.random((len(share), len(base.price))) < 0.3
        terms = base.capacity, base.price, base.users, base.price_weight
        game = ranbus.Game(*terms, reach, share / share.sum())
        assert 1 <= ranbus.price_of_anarchy(game) < 2
        homes = np.argmax(reach * random.random((len(base.users), *reach.shape)), axis=2)
        shares = [np.bincount(one, game.zone_share * reach.any(1), reach.shape[1]) for one in homes]
        assert game.nash_gap(shares * base.users[:, None]) <= 1


def test_the_gap_is_the_share_that_a_qp_could_save():
    for seed in range(60):
        game = zoned_game(seed)
        other = ranbus.Game(game.capacity, game.price[::-1], *zoned_game(seed, parts=True))
        allocation = ranbus.equilibrium(other).allocation
        costs, savings = game.costs(allocation), [0.0]
        for seat in np.flatnonzero(costs):
            load = game.congestion(np.where(np.arange(len(costs))[:, None] == seat, 0, allocation))
            price, value = load + game.price_weight[seat] * game.price, game.values[seat]
            alone = ranbus.Game(
                game.capacity, price, game.users[seat], 1, game.coverage, None, value
            )
            (programme := FlowProgramme(alone, social=True)).clarabel(1e-12)()
            savings.append(1 - programme.objective / costs[seat])
        assert game.nash_gap(allocation) == pytest.approx(max(savings), abs=1e-7), seed


def test_who_is_unserved_and_where():
    reach, share = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]], [0.4, 0.3, 0.2, 0.1]
    game = ranbus.Game([100, 200, 0], 10, [100, 100], 0.1, reach, share, [np.inf, 0.5])
    allocation = ranbus.equilibrium(game).allocation
    assert allocation == pytest.approx(np.array([[40, 30, 0], [0, 0, 0]]))
    assert game.unserved(allocation) == pytest.approx([30, 100])
    assert game.costs(allocation) == pytest.approx([40 * 1.4 + 30 * 1.15, 0.5 * 70 / 2])
    assert game.unserved_by_zone([[40, 30, 0], [20, 0, 0]]) == pytest.approx([0.25, 0.5, 1, 1])
    dark = ranbus.Game([0, 0, 0], 10, [100, 100], 0.1, reach, share)
    assert dark.unserved(ranbus.equilibrium(dark).allocation).tolist() == [100, 100]
    assert ranbus.price_of_anarchy(dark) == 1


@pytest.mark.parametrize("solve", [ranbus.equilibrium, ranbus.optimum])
@pytest.mark.parametrize("wrong", [[[60, 47, 13], [30, 18, 12]], [[50, 57.8, 12.2], [30, 18, 12]]])
def test_a_wrong_or_impossible_solution_is_never_returned(solve, wrong, monkeypatch):
    monkeypatch.setattr(extended, "equilibrium", inspect.unwrap(extended.equilibrium))  # uncompiled
    monkeypatch.setattr(extended, "_settle", lambda *_: (np.array(wrong, float), 0.0))
    monkeypatch.setattr(extended, "cooling", lambda *_: [(np.array(wrong, float), 1.0, np.ones(3))])
    with pytest.raises(ranbus.RunError, match="could be certified"):
        solve(ranbus.Game(**WORKED, **COVERED))


def test_an_optimum_that_saves_by_leaving_users_out_is_refused(monkeypatch):
    game = ranbus.Game(**WORKED, **COVERED)
    best = ranbus.optimum(game)
    too_few = best.allocation / 2, 1.0, 2 * best.congestion
    monkeypatch.setattr(extended, "cooling", lambda *_: [too_few])
    with pytest.raises(ranbus.RunError, match="could be certified"):
        ranbus.optimum(game)


def test_an_equilibrium_is_refused_if_its_error_could_move_users(monkeypatch):
    game = ranbus.Game(**WORKED, **COVERED)
    right = ranbus.equilibrium(game).allocation
    monkeypatch.setattr(extended, "equilibrium", inspect.unwrap(extended.equilibrium))
    monkeypatch.setattr(extended, "_settle", lambda *_: (right, 1e-12))
    assert np.array_equal(ranbus.equilibrium(game).allocation, right)
    monkeypatch.setattr(extended, "_settle", lambda *_: (right, 1e-4))
    with pytest.raises(ranbus.RunError, match="could be certified"):
        ranbus.equilibrium(game)


@pytest.mark.parametrize(
    ("keys", "row", "cause"),
    [
        (COVERED, [40, 50, 30], "80 users on RRH 1, 2, but only 60 are in reach"),
        (COVERED, [60, 20, 20], "serves 100 users, but the MVNO has 120"),
        (COVERED | VALUED, [0, 0, 30], "30 users on RRH 2, but only 24 are in reach"),
        (VALUED, [100, 30, 0], "serves 130 users, but the MVNO has 120"),
        ({"reach": [[1, 1, 0]], "zone_share": [1]}, [60, 50, 10], "RRH 2, which reaches nobody"),
    ],
)
def test_an_allocation_that_no_flow_can_serve(keys, row, cause):
    game = ranbus.Game(**WORKED, **keys)
    for judge in game.nash_gap, game.costs:
        with pytest.raises(ranbus.InputError, match=rf"allocation\[0\].*{cause}"):
            judge([row, ranbus.equilibrium(game).allocation[1]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reach": [[1, 0], [0, 1], [1, 1]]}, r"shape \(3, 2\).*3 columns"),
        ({"reach": [1, 0, 1]}, r"reach has shape \(3,\)"),
        ({"reach": [[1, 0, 1], [1]]}, "rows of one length"),
        ({"reach": np.full((3, 3), 0.5)}, "only true and false"),
        ({"reach": [["a"] * 3] * 3}, "only true and false"),
        ({"reach": np.ones((2_000_001, 3), bool)}, "zones: 2,000,001 is past the limit"),
        ({"zone_share": [0.5, 0.3, 0.1]}, "sums to 0.9, but must sum to 1"),
        ({"zone_share": [0.5, 0.5]}, "needs 3 values"),
        ({"zone_share": [0.7, 0.5, -0.2]}, r"zone_share\[2\] is -0.2"),
        ({"zone_share": [0.5, 0.5, np.nan]}, r"zone_share\[2\] is nan"),
        ({"zone_share": None}, "go together"),
        ({"user_value": [1, -2]}, r"user_value\[1\] is -2"),
        ({"user_value": [1, np.nan]}, r"user_value\[1\] is nan"),
        ({"user_value": [np.inf, 1e16]}, r"user_value\[1\] is 1e\+16"),
        ({"user_value": [1, 2, 3]}, "one for each MVNO"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Game(**WORKED, **COVERED | keys)


def profit_at(game, price, unit_cost):
    priced = ranbus.Game(
        game.capacity, price, game.users, game.price_weight, user_value=game.values
    )
    return (price - unit_cost) * ranbus.equilibrium(priced).allocation.sum()


@pytest.mark.parametrize("seed", range(6))
def test_no_price_on_a_fine_grid_beats_the_best_one_even_with_several_peaks(seed):
    random = np.random.default_rng(seed)
    users = np.array([3000, 300, 30]) * random.uniform(0.7, 1.3, 3)
    game = ranbus.Game([2000, 5000], 0, users, [0.3, 0.03, 0.003], user_value=3)
    price, profit = best_uniform_price(game, seed / 10, None)
    assert profit == pytest.approx(profit_at(game, price, seed / 10), rel=1e-12)
    assert profit >= max(profit_at(game, one, seed / 10) for one in np.geomspace(1, 1000, 500))
    assert best_uniform_price(game, 0, 2)[0] == 2


@pytest.mark.parametrize("seed", range(40))
def test_the_best_uniform_price_in_closed_form_is_that_of_the_search(seed):
    """One zone in every RRH's reach is the same game, but takes the search."""
    users, weights, _, _, values = zoned_game(3 * seed + 1, parts=True)
    capacity, cost, most = [100, 0, 250], seed % 3, [30, 1000][seed % 2]
    plain = ranbus.Game(capacity, 0, users, weights, user_value=values)
    zoned = ranbus.Game(capacity, 0, users, weights, [[1, 1, 1]], [1], values)
    price, profit = best_uniform_price(plain, cost, most)
    assert profit == pytest.approx(best_uniform_price(zoned, cost, most)[1], rel=1e-7)
    plain.price[:] = price
    assert (price - cost) * ranbus.equilibrium(plain).allocation.sum() == pytest.approx(profit)


def test_the_nash_gap_that_an_optimum_reports_is_its_allocations():
    games = [zoned_game(seed) for seed in range(60)]
    optima = [ranbus.optimum(game) for game in games]
    gaps = [game.nash_gap(best.allocation) for game, best in zip(games, optima, strict=True)]
    assert [best.nash_gap for best in optima] == pytest.approx(gaps, abs=1e-7)
    assert max(gaps) > 1e-3
