"""The game on loads, against worked values, a QP over each zone's flows, and an LP."""

import inspect

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import ranbus
from ranbus.model import extended
from ranbus.model.best_price import best_uniform_price
from ranbus.model.qp import FlowProgramme
from support import COVERED, LOADED, OWN_SHARES, VALUED, WORKED, by_a_qp, loaded_game, zoned_game

BATCHES = 4


@pytest.mark.parametrize(
    ("extension", "allocation", "cost", "least_cost"),
    [
        (
            COVERED | OWN_SHARES,
            [[60, 54.4, 5.6], [5.714286, 24.228571, 30.057143]],
            171.84,
            166.4,
        ),
        (LOADED, [[39.549157, 39.778988, 8.696401], [7.2, 0, 38.4]], 114.840595, 110.586084),
        (
            LOADED | VALUED,
            [[28.209539, 24.973792, 9.476923], [5.203910, 0, 22.959085]],
            83.026240,
            80.986950,
        ),
    ],
)
def test_the_worked_game(extension, allocation, cost, least_cost):
    game = ranbus.Game(**WORKED, **extension)
    nash = ranbus.equilibrium(game)
    assert nash.allocation == pytest.approx(np.array(allocation), abs=1e-6)
    assert [nash.cost, game.costs(allocation).sum()] == pytest.approx([cost, cost], abs=1e-5)
    assert ranbus.optimum(game).cost == pytest.approx(least_cost, abs=1e-6)


def test_the_head_counts_of_the_worked_game():
    game = ranbus.Game(**WORKED, **LOADED)
    nash = ranbus.equilibrium(game)
    # The first zone takes 30 of RRH 0, and only the third zone reaches RRH 2.
    second_on_0, third_on_2 = (39.549157 - 30) / 0.6, 8.696401 / 0.8
    first = [60 + second_on_0, 60 - second_on_0 - third_on_2, third_on_2]
    assert nash.placed == pytest.approx(np.array([first, [12, 0, 48]]), abs=1e-5)
    assert game.placed(nash.allocation) == pytest.approx(nash.placed)
    assert not game.unserved(nash.allocation).any()
    assert not game.unserved_by_zone(nash.allocation).any()
    for plain in ranbus.Game(**WORKED), ranbus.Game(**WORKED, **COVERED, **VALUED):
        nash = ranbus.equilibrium(plain)
        assert np.array_equal(nash.placed, nash.allocation)


def test_who_is_unserved_where_mvnos_have_zones_of_their_own():
    load, share = [[2, 0], [0, 0], [0, 4], [1, 1]], [[0.5, 0.5, 0, 0], [0, 0.25, 0.75, 0]]
    game = ranbus.Game(
        [99, 99], 0, [20, 40], 0, load=load, zone_share=share, user_value=[np.inf, 1]
    )
    allocation = [[20, 0], [0, 24]]
    assert game.placed(allocation) == pytest.approx(np.array([[10, 0], [0, 6]]))
    assert game.unserved(allocation) == pytest.approx([10, 34])
    assert game.unserved_by_zone(allocation) == pytest.approx([0, 1, 0.8, 0])
    assert game.costs(allocation) == pytest.approx([20 * 20 / 99, 24 * 24 / 99 + 24**2 / 60])


def test_mvnos_that_share_a_zone_count_in_it_by_their_users_and_pay_by_their_own_rates():
    game = ranbus.Game([99], 0, [20, 60], 0, None, [1], user_value=1, load=[[2]], rate=[1, 3])
    assert game.placed([[20], [60]]) == pytest.approx(np.array([[10], [10]]))
    assert game.unserved_by_zone([[20], [60]]) == pytest.approx([0.75])


@pytest.mark.parametrize("batch", range(BATCHES))
def test_solvers_agree_with_a_qp_over_the_flows(batch, request):
    for seed in range(batch, request.config.getoption("games") // 5, BATCHES):
        game, note = loaded_game(seed), f"loaded_game({seed})"
        nash, best = ranbus.equilibrium(game), ranbus.optimum(game)
        if not nash.cost:
            assert not nash.allocation.any(), note
            continue
        theirs = by_a_qp(game, game.potential(nash.allocation), note, social=False)
        # The potential is strongly convex, so its tolerance bounds how far a solver can be off.
        apart = ((nash.allocation - theirs) ** 2 / np.maximum(game.capacity, 1)).sum()
        assert apart < 2e-7 * nash.cost, note
        by_a_qp(game, best.cost, note, social=True)
        assert game.costs(best.allocation).sum() == pytest.approx(best.cost, rel=1e-9), note
        assert max(nash.nash_gap, game.nash_gap(nash.allocation)) < 1e-11, note
        for solution in nash, best:
            left = game.users - solution.placed.sum(axis=1)
            assert left == pytest.approx(game.unserved(solution.allocation), abs=1e-5), note


@pytest.mark.parametrize("seed", [3707, 4961, 10163])
def test_zones_that_cycle_among_rrhs_which_their_mvno_leaves_empty(seed):
    game = loaded_game(seed)
    nash = ranbus.equilibrium(game)
    theirs = by_a_qp(game, game.potential(nash.allocation), seed, social=False)
    assert nash.allocation == pytest.approx(theirs, abs=1e-2)
    left = game.users - nash.placed.sum(axis=1)
    assert left == pytest.approx(game.unserved(nash.allocation), abs=1e-5)


def pairs_of(game, seat):
    """Return one MVNO's users by zone, and matrices from its pairs' users to zones and to RRHs."""
    load = game.load * game.rates[seat] * (game.capacity > 0)
    present = game.users[seat] * np.atleast_2d(game.zone_share)[seat] * load.any(axis=1)
    zone, rrh = np.nonzero(load * (present > 0)[:, None])
    by_zone, by_rrh = np.eye(len(load))[:, zone], np.eye(load.shape[1])[:, rrh] * load[zone, rrh]
    return present, by_zone, by_rrh


def test_an_allocation_is_possible_just_if_an_lp_finds_a_placement():
    tried = 0
    for seed in range(0, 600, 2):
        game, random = loaded_game(seed), np.random.default_rng(seed)
        present, by_zone, by_rrh = pairs_of(game, 0)
        if len(set(by_rrh.sum(axis=0))) < 2:
            continue
        wish = random.choice([0.5, 1, 1, 3], len(by_rrh)) * by_rrh.any(axis=1)
        least = linprog(
            np.r_[np.zeros(by_zone.shape[1]), 1],
            np.c_[by_rrh, -wish],
            0 * wish,
            np.c_[by_zone, 0 * present],
            present,
        ).fun
        allocation, tried = ranbus.equilibrium(game).allocation, tried + 1
        for factor in 1, 1.5:
            allocation[0] = wish * least * factor
            zone, rrh, users, *_ = game.placements(allocation)[0]
            assert np.bincount(zone, users, len(present)) == pytest.approx(present), seed
            taken = np.bincount(rrh, users * game.load[zone, rrh] * game.rates[0], len(wish))
            assert (taken <= allocation[0] * (1 + 1e-6)).all(), seed
        allocation[0] = wish * least * 0.98
        with pytest.raises(ranbus.InputError, match=r"allocation\[0\].*too little of RRH"):
            game.costs(allocation)
    assert tried > 150


def test_any_allocation_loses_the_least_value_that_a_qp_can_find():
    import piqp

    tried = 0
    for seed in range(1, 800, 2):
        game, random = loaded_game(seed), np.random.default_rng(seed)
        present, by_zone, by_rrh = pairs_of(game, 0)
        if len(set(by_rrh.sum(axis=0))) < 2 or not 0 < game.values[0] < np.inf:
            continue
        allocation, tried = ranbus.equilibrium(game).allocation, tried + 1
        allocation[0] = random.choice([0, 0.1, 3, 10, 100], len(by_rrh)) * by_rrh.any(axis=1)
        shares = by_zone[present > 0] / np.sqrt(present[present > 0, None])
        solver, wanted = piqp.DenseSolver(), np.sqrt(present[present > 0])
        solver.settings.eps_abs = solver.settings.eps_rel = 1e-11
        solver.setup(
            np.asfortranarray(shares.T @ shares),
            -wanted @ shares,
            G=np.asfortranarray(by_rrh),
            h_u=allocation[0],
            x_l=np.zeros(by_rrh.shape[1]),
        )
        solver.solve()
        least = game.values[0] * np.sum((wanted - shares @ solver.result.x) ** 2) / 2
        assert game.placements(allocation)[0].loss == pytest.approx(least, abs=1e-5), seed
    assert tried > 100


def test_coverage_is_the_game_with_all_loads_1_and_a_rate_scales_the_users():
    for seed in range(40):
        game, (users, weight, reach, share, value) = zoned_game(seed), zoned_game(seed, parts=True)
        terms, rate = (game.capacity, game.price), np.arange(1.0, len(users) + 1) * 2
        nash, each = ranbus.equilibrium(game), np.tile(share, (len(users), 1))
        loaded = ranbus.Game(*terms, users, weight, None, each, value, load=1.0 * reach)
        assert ranbus.equilibrium(loaded).allocation == pytest.approx(nash.allocation, abs=1e-9)
        fewer = ranbus.Game(
            *terms, users / rate, weight, reach, share, game.values * rate, rate=rate
        )
        scaled = ranbus.equilibrium(fewer)
        assert scaled.allocation == pytest.approx(nash.allocation, abs=1e-9)
        assert scaled.placed == pytest.approx(nash.allocation / rate[:, None], abs=1e-9)


def test_a_rate_alone():
    paper = ranbus.Game(**WORKED)
    game = ranbus.Game(**WORKED | {"users": [60, 120]}, rate=[2, 0.5])
    nash = ranbus.equilibrium(game)
    assert nash.allocation == pytest.approx(ranbus.equilibrium(paper).allocation)
    assert nash.placed.sum(axis=1) == pytest.approx([60, 120])
    assert ranbus.optimum(game).cost == pytest.approx(ranbus.optimum(paper).cost)
    with pytest.raises(ranbus.InputError, match="serves 30 users, but the MVNO has 60"):
        game.nash_gap(nash.placed)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.csc_array])
def test_sparse_matrices_give_the_same_game_and_are_left_alone(kind):
    given = {key: kind(np.array(one)) for key, one in LOADED.items()}
    game, dense = ranbus.Game(**WORKED, **given), ranbus.Game(**WORKED, **LOADED)
    assert np.array_equal(ranbus.equilibrium(game).allocation, ranbus.equilibrium(dense).allocation)
    assert game.load.tolist() == LOADED["load"] == given["load"].toarray().tolist()
    assert game.zone_share == pytest.approx(np.array(LOADED["zone_share"]))
    assert np.array_equal(game.reach, game.load > 0)


def test_a_city_of_many_small_zones_agrees_with_a_qp():
    random = np.random.default_rng(0)
    away = np.linalg.norm(random.random((900, 1, 2)) - random.random((30, 2)), axis=2)
    load = (1 + 100 * away**2) * (away < 1.8 * away.min(axis=1, keepdims=True))
    share = np.kron(np.eye(3), np.full(300, 1 / 300))
    terms = np.full(30, 50), random.uniform(5, 15, 30), [300, 200, 400], [0.01, 0.05, 0]
    for value in None, [3, 8, np.inf]:
        game = ranbus.Game(*terms, zone_share=share, load=load, user_value=value)
        theirs = FlowProgramme(game).piqp(1e-11)()
        assert ranbus.equilibrium(game).allocation == pytest.approx(theirs, abs=1e-3)
        by_a_qp(game, ranbus.optimum(game).cost, value, social=True)


@pytest.mark.parametrize("solve", [ranbus.equilibrium, ranbus.optimum])
@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_solution_that_takes_too_little_or_too_much_is_never_returned(solve, factor, monkeypatch):
    game = ranbus.Game(**WORKED, **LOADED)
    right = solve(game)
    monkeypatch.setattr(extended, "equilibrium", inspect.unwrap(extended.equilibrium))  # uncompiled
    monkeypatch.setattr(extended, "_settle", lambda *_: (right.allocation * factor, 0.0))
    found = right.allocation * factor, 1.0, 2 * right.congestion
    monkeypatch.setattr(extended, "cooling", lambda *_: [found])
    with pytest.raises(ranbus.RunError, match="could be certified"):
        solve(game)


@pytest.mark.parametrize("keys", [LOADED, {"rate": [3, 0.2]}])
def test_no_price_on_a_grid_beats_the_best_uniform_one(keys):
    def profit(price):
        game = ranbus.Game(**WORKED | {"price": price}, **keys, **VALUED)
        return price * ranbus.equilibrium(game).allocation.sum()

    price, best = best_uniform_price(ranbus.Game(**WORKED, **keys, **VALUED), 0, None)
    assert best == pytest.approx(profit(price))
    assert best >= max(map(profit, np.geomspace(1, 1000, 200)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load": [[1, 0, 0], [1, -2, 0], [0, 1, 1]]}, r"load\[1\]\[1\] is -2.0, but must be 0"),
        ({"load": sparse.eye(3) * np.nan}, r"load\[0\]\[0\] is nan"),
        ({"load": np.full((3, 3), np.inf)}, r"load\[0\]\[0\] is inf"),
        ({"load": np.ones((3, 2))}, r"load has shape \(3, 2\).*3 columns"),
        ({"load": sparse.eye(3, 4)}, r"load has shape \(3, 4\)"),
        ({"load": [1, 2, 3]}, r"load has shape \(3,\)"),
        ({"load": [[1, 2, 3], [1]]}, "load must have rows of one length"),
        ({"load": [["a"] * 3] * 3}, "load must hold only numbers"),
        ({"reach": np.eye(3)}, "reach or load, but not both"),
        ({"zone_share": None}, "load and zone_share go together"),
        ({"zone_share": np.eye(3)}, r"shape \(3, 3\), but needs 3 values.*give 2 such rows"),
        ({"zone_share": [[1, 0, 0], [0, 0.5, 0]]}, r"zone_share\[1\] sums to 0.5"),
        ({"zone_share": [[1, 0, 0], [1, 0.5, -0.5]]}, r"zone_share\[1\]\[2\] is -0.5"),
        ({"rate": [1, -1]}, r"rate\[1\] is -1.0, but must be from"),
        ({"rate": [1, 2, 3]}, "one for each MVNO"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Game(**WORKED, **LOADED | keys)
