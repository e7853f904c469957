"""Several owners behind one broker, each of which prices its own RRHs and earns from them."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ranbus.errors import RunError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.pricing import PriceSetter


class Takings(NamedTuple):
    """The profit of equation (27), and the mean price paid, which is None if nobody was served."""

    profit: float
    mean_price_paid: float | None


class Competition:
    """Asks every owner for its prices. None of them sees what another is about to charge.

    `setters` has each owner's `PriceSetter` by the owner's name. Vectors are over all RRHs.
    """

    def __init__(self, setters: dict[str, PriceSetter]) -> None:
        self._setters = setters
        self._price: Floats | None = None

    @property
    def memory(self) -> int | None:
        """The number of past slots to replay to restore every policy's state; None for all."""
        memories = [setter.memory or 0 for setter in self._setters.values()]
        return max(memories) if all(memories) else None

    def open(
        self,
        slot: int,
        capacity: Floats,
        list_price: Floats,
        charged: Floats | None = None,
        game: Callable[[], Game] | None = None,
    ) -> Floats:
        """Return the prices of the next slot. The arguments are those of `PriceSetter.open`."""
        last, price = list_price if self._price is None else self._price, np.empty(len(capacity))

        def at_the_last_prices() -> Game:
            assert game
            priced = copy.copy(game())
            priced.price = last
            return priced

        for name, setter in self._setters.items():
            if (own := setter.own) is None:
                return setter.open(slot, capacity, list_price, charged, game)
            if own.any():
                mine = capacity[own], list_price[own], None if charged is None else charged[own]
                try:
                    price[own] = setter.open(slot, *mine, game and at_the_last_prices, last[~own])
                except RunError as error:
                    raise type(error)(f"the owner {name!r}: {error}") from error
        self._price = price.copy()
        return price

    def close(self, load: Floats) -> tuple[Takings, Sequence[Takings]]:
        """Note each RRH's final `load`. Return the takings of all owners together, and of each."""
        each = [
            Takings(*setter.close(load if (own := setter.own) is None else load[own]))
            if setter.own is None or setter.own.any()
            else Takings(0.0, None)
            for setter in self._setters.values()
        ]
        if self._price is None:  # there is only one owner
            return each[0], each
        paid = float((self._price * load).sum() / load.sum()) if load.any() else None
        return Takings(sum(one.profit for one in each), paid), each
