"""The sharing rules: worked values, laws, and independent solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from ranbus.model import sharing
from ranbus.model.blocks import blocks_of_parts
from ranbus.model.placement import Placement
from ranbus.model.rates import scheduled
from ranbus.model.sharing import RULES, Usage


def usage_of(users, share=None, guarantee=None, capacity=100.0, need=None):
    users = np.array(users, float)
    count, size = users.shape
    share = np.ones(count) if share is None else np.array(share, float)
    guarantee = np.zeros(count) if guarantee is None else np.array(guarantee, float)
    need = users if need is None else need
    return Usage(0, [], [], capacity * np.ones(size), need, users, share / share.sum(), guarantee)


def random_usage(seed):
    """With empty slices, RRHs that are down, shares of 0, and sizes that lie decades apart."""
    random = np.random.default_rng(seed)
    shape = count, size = random.integers(1, [7, 9])
    capacity = random.choice([0, 10, 100, 100], size)
    decades = random.choice([0.5, 2, 6])
    users = (
        10 ** random.uniform(2 - decades, 2, shape) * (random.random(shape) < 0.7) * (capacity > 0)
    )
    share = random.choice([0, 1e-4, 1, 1, 3], count) + np.eye(count)[0]
    guarantee = random.dirichlet(np.ones(count)) * random.choice([0, 1, 1], count)
    return usage_of(users, share, guarantee, capacity, users * random.uniform(0.2, 3, shape))


@pytest.mark.parametrize(
    ("rule", "first"),
    [
        ("static", [0.6, 0.6, 0.6]),
        ("gps", [0.6, 0.6, 0.6]),
        ("scpf", [0.888889, 0.5, 0.285714]),
        ("bidding", [0.787477, 0.567109, 0.453118]),
        ("proportional", [4 / 5, 1 / 3, 1 / 6]),
    ],
)
def test_the_worked_values(rule, first):
    parts = RULES[rule].parts(usage_of([[4, 1, 1], [1, 2, 5]], [0.6, 0.4]))
    assert parts == pytest.approx(np.array([first, 1 - np.array(first)]), abs=6e-7)


def test_the_worked_guarantee():
    usage = usage_of([[40], [120], [40]], guarantee=[0.3, 0, 0])
    assert sharing.proportional(usage).ravel() == pytest.approx([0.3, 0.525, 0.175])
    assert sharing.on_guarantee(usage).ravel().tolist() == [True, False, False]


def test_only_static_keeps_a_part_for_an_mvno_with_no_users():
    usage = usage_of([[3, 0, 0], [1, 2, 0]], [0.6, 0.4])
    assert sharing.static(usage).tolist() == [[0.6] * 3, [0.4] * 3]
    for rule in sharing.gps, sharing.scpf, sharing.bidding:
        assert rule(usage)[:, 1:].tolist() == [[0, 0], [1, 0]]
    assert sharing.bidding(usage)[0, 0] == pytest.approx(0.6)  # both bid all on the first RRH
    assert sharing.gps(usage_of([[3, 1e-14], [1, 2]]))[0, 1] == 0


@given(st.integers(0, 10**6))
def test_every_rule_gives_out_at_most_the_whole_rrh_and_its_blocks(seed):
    usage, blocks = random_usage(seed), 51.0
    for name, rule in RULES.items():
        parts = rule.parts(usage)
        assert parts.min() >= 0
        assert parts.sum(axis=0).max() <= 1 + 1e-12
        assert not parts[:, usage.capacity == 0].any()
        if name != "static":
            wanted = (usage.need * (usage.share > 0)[:, None]).any(axis=0)
            assert parts.sum(axis=0)[wanted] == pytest.approx(1)
        whole = blocks_of_parts(parts, usage.need, np.full(len(usage.capacity), blocks))
        assert whole.sum(axis=0).max() <= blocks
        assert np.abs(whole - parts * blocks).max() < 1


@given(st.integers(0, 10**6))
def test_a_guarantee_is_met_and_the_rest_goes_by_need(seed):
    usage = random_usage(seed)
    parts, held = sharing.proportional(usage), sharing.on_guarantee(usage)
    for r in np.flatnonzero(usage.need.any(axis=0)):
        need = usage.need[:, r] / usage.capacity[r]
        floor = np.minimum(usage.guarantee, need)
        assert (parts[:, r] >= floor * (1 - 1e-11)).all()

        def excess(t, floor=floor, need=need):
            return np.maximum(floor, t * need).sum() - 1 - 1e-14

        t = brentq(excess, 0, 2 / need.sum(), xtol=1e-15)
        assert parts[:, r] == pytest.approx(np.maximum(floor, t * need), abs=1e-9)
        assert held[:, r][floor > t * need * (1 + 1e-6)].all()
        assert not held[:, r][floor < t * need * (1 - 1e-6)].any()
        if need.sum() <= 1:
            assert (parts[:, r] == usage.need[:, r] / usage.need.sum(axis=0)[r]).all()


@pytest.mark.parametrize("seed", range(10))
def test_bidding_is_where_best_bids_by_a_general_optimiser_settle(seed):
    random = np.random.default_rng(seed)
    usage = usage_of(random.integers(1, 9, (3, 4)), random.uniform(0.5, 2, 3))
    logits = np.zeros((3, 4))

    def bids_of(logits, share):
        return share * np.exp(logits) / np.exp(logits).sum(axis=-1, keepdims=True)

    for m in [0, 1, 2] * 8:
        others = np.delete(bids_of(logits, usage.share[:, None]), m, axis=0).sum(axis=0)

        def loss(own, m=m, others=others):
            return usage.users[m] @ np.log1p(others / bids_of(own, usage.share[m]))

        logits[m] = minimize(loss, logits[m], tol=1e-9).x
    bids = bids_of(logits, usage.share[:, None])
    assert sharing.bidding(usage) == pytest.approx(bids / bids.sum(axis=0), abs=1e-5)


def rates_in_equal_time(usage, rule):
    """Each MVNO's users' rate on each RRH, where the peak rate is 1."""
    parts, (count, size) = RULES[rule].parts(usage), usage.users.shape
    rrhs, ones, rates = np.arange(size), np.ones(size), []
    for m in range(count):
        placement = Placement(rrhs, rrhs, usage.users[m], 0.0, ones, 0.0)
        most = parts[m] if rule == "static" else ones
        rates.append(scheduled(placement, usage.need[m], parts[m], most, "equal-time"))
    return np.array(rates)


@given(st.integers(0, 10**6))
def test_bidding_leaves_no_mvno_below_its_static_mean_log_rate(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, [6, 9])
    users = random.poisson(10 ** random.uniform(-1, 1.5, shape))
    usage = usage_of(users, random.uniform(0.1, 2, shape[0]), capacity=1.0)
    bid, fixed = (
        (users * np.log(np.where(users, rates_in_equal_time(usage, rule), 1))).sum(axis=1)
        for rule in ("bidding", "static")
    )
    assert (bid >= fixed - 1e-9).all()


@pytest.mark.parametrize(("rule", "delay"), [("static", 42.6), ("scpf", 21.34)])
def test_a_typical_users_mean_time_for_a_bit_under_poisson_users(rule, delay):
    random, total, users = np.random.default_rng(1), 0.0, 0
    for _ in range(4000):
        usage = usage_of(random.poisson(2 + 14 * np.eye(3)), capacity=1.0)
        some = usage.users > 0
        total += (usage.users[some] / rates_in_equal_time(usage, rule)[some]).sum()
        users += usage.users.sum()
    assert total / users == pytest.approx(delay, rel=0.01)
