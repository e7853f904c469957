"""How an infrastructure owner sets prices from slot to slot, and what it earns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ranbus import limits
from ranbus.errors import USER_FAULTS, RunError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.best_price import best_uniform_price
from ranbus.model.checks import within
from ranbus.model.game import Game


@dataclass(frozen=True)
class Market:
    """What an owner knows before a slot. Vectors have one entry for each of its own RRHs.

    Attributes:
        slot: the slot about to start, from 0.
        capacity: each RRH's ``N_r`` in that slot; 0 where an RRH is unavailable.
        list_price: the scenario's own prices for that slot.
        unit_cost: what serving one user costs the owner.
        last_price: the prices of the slot before, or None in slot 0.
        last_load: the users that each RRH served in the slot before, ``n_r`` of equation (26); or
            None in slot 0.
        others_price: what each RRH of the other owners charged in the slot before, or their list
            prices in slot 0; None if there is no other owner.
    """

    slot: int
    capacity: Floats
    list_price: Floats
    unit_cost: float
    last_price: Floats | None
    last_load: Floats | None
    others_price: Floats | None = None


class Pricing:
    """The base class of pricing policies, which itself charges the scenario's own prices.

    To write a policy, subclass it and override `prices`.
    """

    def prices(self, market: Market) -> ArrayLike:
        """Return a price for each RRH, or one for all. This is called once a slot, in order."""
        return market.list_price


@dataclass
class Uniform(Pricing):
    """A policy that charges `mean_price` on every RRH, by default the mean of the list prices."""

    mean_price: float | None = None

    def prices(self, market: Market) -> Floats:
        level = market.list_price.mean() if self.mean_price is None else self.mean_price
        return np.full(len(market.capacity), level)


@dataclass
class Weighted(Uniform):
    """A policy that prices RRHs in proportion to capacity, with `mean_price` for the largest."""

    def prices(self, market: Market) -> Floats:
        return super().prices(market) * market.capacity / (float(market.capacity.max()) or 1.0)


@dataclass
class Adaptive(Uniform):
    """A policy that moves each RRH's price with the change in its load, as in equation (28).

    Prices start uniform, and never fall below the unit cost. `initial_load` is ``n(0)``, the load
    before the first slot; ``"first"`` sets it to the first slot's load.
    """

    step: float = 0.01
    initial_load: float | Literal["first"] = 0.0

    def __post_init__(self) -> None:
        self._load_before: Floats | float | None = (
            None if self.initial_load == "first" else self.initial_load
        )

    def prices(self, market: Market) -> Floats:
        if market.last_price is None or market.last_load is None:
            return np.maximum(super().prices(market), market.unit_cost)
        before = market.last_load if self._load_before is None else self._load_before
        self._load_before = market.last_load
        moved = market.last_price + self.step * (market.last_load - before)
        return np.clip(moved, market.unit_cost, limits.QUANTITY)


@dataclass
class BestUniform(Pricing):
    """A policy that charges the one price for its RRHs that earns most, up to `max_price`.

    Among rivals that is the best reply to their last prices. It is a reference for the other
    policies, as it needs the MVNOs' private values, which no real owner knows.
    """

    max_price: float | None = None


class PriceSetter:
    """The caller of a pricing policy, which asks it for each slot's prices and checks them.

    Vectors have an entry for each of the owner's RRHs, which `own` marks if there are others.
    """

    def __init__(self, policy: Pricing, unit_cost: float = 0.0, own: Flags | None = None) -> None:
        self._policy, self._unit_cost, self.own = policy, unit_cost, own
        self._price: Floats | None = None
        self._load: Floats | None = None

    @property
    def memory(self) -> int | None:
        """The number of past slots to replay to restore the policy's state; None for all slots."""
        return (
            2 if type(self._policy) in (Pricing, Uniform, Weighted, Adaptive, BestUniform) else None
        )

    def open(
        self,
        slot: int,
        capacity: Floats,
        list_price: Floats,
        charged: Floats | None = None,
        game: Callable[[], Game] | None = None,
        others_price: Floats | None = None,
    ) -> Floats:
        """Return the prices of the next slot, or raise `RunError` if the policy fails.

        A number in `charged` overrides the policy's price for that RRH, and NaN leaves it. `game`
        returns the slot's game, and is called only for `BestUniform`.
        """
        if isinstance(self._policy, BestUniform) and game:
            best, _ = best_uniform_price(game(), self._unit_cost, self._policy.max_price, self.own)
            list_price = np.full(len(capacity), best)
        listed = type(self._policy) is Pricing
        price = (
            list_price.copy() if listed else self._asked(slot, capacity, list_price, others_price)
        )
        if not within(price, 0.0, limits.QUANTITY):
            raise RunError(f"slot {slot}: the pricing policy gave a negative or non-finite price")
        if charged is not None:
            price = np.where(np.isnan(charged), price, charged)
        self._price = price.copy()
        return price

    def close(self, load: Floats) -> tuple[float, float | None]:
        """Note each RRH's final `load`, and return the slot's profit and the mean price paid.

        The profit is that of equation (27). The mean price is None if no user was served.
        """
        assert self._price is not None
        self._load = load.copy()
        revenue, users = float((self._price * load).sum()), float(load.sum())
        return revenue - self._unit_cost * users, revenue / users if users else None

    def _asked(
        self, slot: int, capacity: Floats, list_price: Floats, others: Floats | None
    ) -> Floats:
        """Return the policy's price for each RRH, and turn any failure of it into `RunError`."""
        market = Market(
            slot,
            capacity.copy(),
            list_price.copy(),
            self._unit_cost,
            self._price,
            self._load,
            others,
        )
        try:
            return np.full(len(capacity), self._policy.prices(market), dtype=np.float64)
        except USER_FAULTS as error:
            raise RunError(
                f"slot {slot}: the pricing policy failed: {type(error).__name__}: {error}"
            ) from error
