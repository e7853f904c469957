import numpy as np
import pytest

from ranbus import RunError
from ranbus.model.pricing import Adaptive, PriceSetter, Pricing, Uniform, Weighted

CAPACITY, LISTED = np.array([100.0, 50.0]), np.array([12.0, 4.0])


def prices(policy, loads, unit_cost=0.0):
    setter, seen = PriceSetter(policy, unit_cost), []
    for slot, load in enumerate(loads):
        seen.append(setter.open(slot, CAPACITY, LISTED).tolist())
        setter.close(np.array(load, dtype=float))
    return seen


def test_static_policies():
    assert prices(Pricing(), [[1, 1]]) == [[12, 4]]
    assert prices(Uniform(), [[1, 1]]) == [[8, 8]]
    assert prices(Weighted(10), [[1, 1]]) == [[10, 5]]


def test_adaptive_prices_telescope_from_the_initial_load():
    loads = [[100, 200], [150, 100], [0, 0]]
    assert prices(Adaptive(10, 0.01, 0), loads) == [[10, 10], [11, 12], [11.5, 11]]
    assert prices(Adaptive(10, 0.01, "first"), loads) == [[10, 10], [10, 10], [10.5, 9]]


def test_adaptive_prices_stop_at_the_unit_cost():
    assert prices(Adaptive(10, 1.0, 100), [[0, 101], [0, 0]], unit_cost=3) == [[10, 10], [3, 11]]


def test_profit_and_mean_price_paid():
    setter = PriceSetter(Pricing(), unit_cost=2)
    setter.open(0, CAPACITY, LISTED)
    assert setter.close(np.array([30.0, 10.0])) == (320, 10)
    assert setter.close(np.zeros(2)) == (0, None)


@pytest.mark.parametrize("answer", [[1, -1], [np.nan, 1], [1, 2, 3], None])
def test_a_bad_policy_is_reported_with_its_slot(answer):
    class Bad(Pricing):
        def prices(self, market):
            return answer

    with pytest.raises(RunError, match="slot 0: the pricing policy"):
        prices(Bad(), [[1, 1]])


def test_a_policy_may_charge_nothing_and_is_told_the_slot():
    class BySlot(Pricing):
        def prices(self, market):
            assert (market.last_price is None) == (market.last_load is None) == (market.slot == 0)
            return market.slot / 2

    setter = PriceSetter(BySlot())
    for slot in range(2):
        assert setter.open(slot, np.ones(2), np.ones(2)).tolist() == [slot / 2] * 2
        setter.close(np.ones(2))
