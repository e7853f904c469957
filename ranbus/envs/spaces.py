"""Observations and actions, for the environments and the adapters alike.

An observation is made from a `View` or a `Market` alone, so it can hold nothing that its party
would not know on the bus. Every entry is from 0 to 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Places
from ranbus.model.checks import within
from ranbus.model.jit import kernel, portable
from ranbus.model.pricing import Market
from ranbus.model.service import Service, make_feasible_in_any_game
from ranbus.model.sums import total
from ranbus.text import quoted
from ranbus_agents.learner import View

Vector = NDArray[np.float32]

_LEEWAY = 1e-6  # by which a wrapper that rescales actions may round past a bound


def unit_box(size: int) -> Space[Any]:
    """Return the space of float32 vectors of `size` numbers, each from 0 to 1."""
    return Box(0.0, 1.0, (size,), np.float32)


class MvnoSpaces:
    """Converts one MVNO's views to observations, and its actions to allocations, in one slot.

    `rrhs` is the number of all RRHs, and `up` indexes the available ones among them. Shares are of
    the most that the MVNO's users could take, which without loads is their number.
    """

    def __init__(self, view: View, rrhs: int) -> None:
        if len(view.rrhs) and view.rrhs[-1] >= rrhs:
            raise InputError(f"this policy was trained on {rrhs} RRHs, but the run has more")
        self._rrhs = rrhs
        self.up = slice(None) if len(view.rrhs) == rrhs else view.rrhs
        self._fixed = np.zeros(self.observed(rrhs), np.float32)
        rows, capacity = self._fixed[:-2].reshape(5, rrhs), float(view.capacity.sum()) or 1.0
        rows[2, self.up] = view.capacity / capacity
        rows[3, self.up] = _squeezed(view.charge)
        rows[4, self.up], self._most = 1.0, view.users
        if view.coverage and view.service and len(view.rrhs):
            zones = view.service.zones
            by_pair = zones.share.repeat(np.diff(zones.start))
            rows[4, self.up] = np.bincount(zones.rrhs, by_pair, len(view.rrhs)).clip(0, 1)
            heaviest = np.maximum.reduceat(zones.load, zones.start[:-1])
            self._most *= float(np.average(heaviest, weights=zones.share))
        self._fixed[-2] = _squeezed(self._most / capacity)
        self._fixed[-1] = 1.0 if view.user_value == np.inf else _squeezed(view.user_value)

    @staticmethod
    def observed(rrhs: int) -> int:
        """Return the length of an observation, for so many RRHs."""
        return 5 * rrhs + 2

    def observation(self, view: View) -> Vector:
        """Return the MVNO's observation of a view.

        It has five rows by RRH, end to end: congestion, the MVNO's own shares, capacity, charge and
        reach. The MVNO's users and their value follow.
        """
        found = self._fixed.copy()
        _fill_in(found, view.rrhs, view.congestion, view.allocation, self._most or 1.0)
        return found

    def allocation(self, view: View, action: Any) -> Floats:
        """Return the feasible allocation that an action stands for, over all RRHs."""
        row = checked_action(action, self._rrhs, view.name)
        _allocate(row, view.rrhs, view.capacity, view.users, self._most, view.service)
        return row

    def action(self, view: View, allocation: Floats) -> Vector:
        """Return the action that stands for an allocation over the available RRHs."""
        shares = np.zeros(self._rrhs, np.float32)
        shares[self.up] = allocation / (self._most or 1.0)
        return shares


@dataclass(frozen=True)
class OwnerSpaces:
    """Converts the owner's market to an observation, and its actions to prices."""

    rrhs: int
    slots: int
    max_price: float

    @property
    def observed(self) -> int:
        """The length of an observation."""
        return 4 * self.rrhs + 3

    def observation(self, market: Market) -> Vector:
        """Return the owner's observation of the market before a slot.

        It has four rows by RRH, end to end: capacity, list price, last price and last load. The use
        of all capacity, the unit cost and the time follow.
        """
        if len(market.capacity) != self.rrhs:
            size = len(market.capacity)
            raise InputError(f"this policy was trained on {self.rrhs} RRHs, but the run has {size}")
        past = (market.last_price, market.last_load)
        rows = [market.capacity, market.list_price]
        rows += [np.zeros(self.rrhs) if row is None else row for row in past]
        found = np.empty(self.observed, np.float32)
        _fill_in_market(found, np.array(rows, np.float64), self.max_price)
        found[-2] = min(market.unit_cost / self.max_price, 1.0)
        found[-1] = min(market.slot / self.slots, 1.0)
        return found

    def prices(self, action: Any) -> Floats:
        """Return the price of each RRH that an action stands for."""
        return checked_action(action, self.rrhs, "the owner") * self.max_price


def checked_action(action: Any, rrhs: int, actor: str) -> Floats:
    """Return an action as a new array of floats, with one from 0 to 1 for each RRH.

    Values that rounding put just outside are clipped. Anything else raises `InputError`.
    """
    try:
        values = np.array(action, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the action of {actor} must be numbers, not {quoted(action)}") from None
    if values.shape != (rrhs,):
        raise InputError(
            f"the action of {actor} has shape {values.shape}, but needs ({rrhs},): "
            "a number for each RRH"
        )
    if within(values, 0.0, 1.0):
        return values
    if not (good := (values >= -_LEEWAY) & (values <= 1 + _LEEWAY)).all():
        at = int(good.argmin())
        raise InputError(f"the action of {actor} has {values[at]} at {at}, but must be from 0 to 1")
    return values.clip(0.0, 1.0)


@kernel
def _allocate(
    row: Floats, up: Places, capacity: Floats, users: float, most: float, service: Service | None
) -> None:
    """Overwrite `row` (R,), an action's shares of `most`, with a feasible allocation of `users`.

    `up` (A,) lists the available RRHs, and `capacity` (A,) is theirs. The others get 0.
    """
    own = np.empty(len(up))
    for at, r in enumerate(up):
        own[at] = row[r] * most
    if users:
        make_feasible_in_any_game(own, capacity, users, service)
    row[:] = 0.0
    for at, r in enumerate(up):
        row[r] = own[at]


@kernel
def _fill_in(found: Vector, up: Places, congestion: Floats, own: Floats, most: float) -> None:
    """Overwrite the congestion and the own shares in an MVNO's observation `found` (5R + 2,).

    `up` (A,) lists the available RRHs. `congestion` and the allocation `own` are both (A,).
    """
    for at, r in enumerate(up):
        found[r], found[len(found) // 5 + r] = _squeezed(congestion[at]), min(own[at] / most, 1.0)


@kernel
def _fill_in_market(found: Vector, rows: Floats, max_price: float) -> None:
    """Overwrite all but the last two entries of the owner's observation `found` (4R + 3,).

    `rows` (4, R) holds each RRH's capacity, list price, last price and last load.
    """
    capacity, listed, price, load = rows[0], rows[1], rows[2], rows[3]
    size, supply, users = len(capacity), total(capacity) or 1.0, total(load)
    for r in range(size):
        found[r] = capacity[r] / supply
        found[size + r] = min(listed[r] / max_price, 1.0)
        found[2 * size + r] = min(price[r] / max_price, 1.0)
        found[3 * size + r] = load[r] / (users or 1.0)
    found[4 * size] = _squeezed(users / supply)


@portable
def _squeezed(value: Any) -> Any:
    """Map a number or an array from the range 0 to infinity into the range 0 to 1."""
    return value / (1.0 + value)
