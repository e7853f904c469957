"""One slot's congestion game."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.checks import within
from ranbus.model.moves import MOVE_LEEWAY, feasible_move, move_vector
from ranbus.model.outcomes import assess, congestion_of, slices_of
from ranbus.model.response import gap_term
from ranbus.model.service import OWN, Service, loss, served_by
from ranbus.model.zones import Coverage, usable_rrhs


class Game:
    """M MVNOs share their users among R radio heads (RRHs).

    Args:
        capacity: ``N_r``, shape (R,). An RRH with none is unavailable.
        price: ``p_r``, shape (R,), or one number for all.
        users: ``n_m``, shape (M,).
        price_weight: ``π_m``, shape (M,), or one number for all.
        reach: for coverage, whether each zone is in each RRH's reach, shape (zones, R).
        zone_share: the share of every MVNO's users in each zone.
        user_value: ``w_m``, shape (M,), or one number for all; infinite for an MVNO that serves
            every user whom it can.

    An *allocation* is an M × R array ``ξ``. In the paper's game its rows sum to `users`.
    """

    def __init__(
        self,
        capacity: ArrayLike,
        price: ArrayLike,
        users: ArrayLike,
        price_weight: ArrayLike,
        reach: ArrayLike | None = None,
        zone_share: ArrayLike | None = None,
        user_value: ArrayLike | None = None,
    ) -> None:
        self.capacity = _vector("capacity", capacity)
        self.price = _vector("price", price, len(self.capacity), "RRH")
        self.users = _vector("users", users)
        self.price_weight = _vector("price_weight", price_weight, len(self.users), "MVNO")
        if not (all_up := within(self.capacity, limits.LEAST_CAPACITY, np.inf)):
            self.capacity[self.capacity < limits.LEAST_CAPACITY] = 0.0
        self.user_value = _values(user_value, len(self.users))
        self.coverage: Coverage | None = None
        if reach is not None and zone_share is not None:
            self.coverage = Coverage.checked(reach, zone_share, len(self.capacity))
        elif reach is not None or zone_share is not None:
            raise InputError("reach and zone_share go together")
        elif not all_up and self.users.any() and not self.capacity.any():
            raise InputError("there are users, but no RRH has any capacity")

    def __repr__(self) -> str:
        return f"<Game of {len(self.users)} MVNOs and {len(self.capacity)} RRHs>"

    @property
    def reach(self) -> Flags | None:
        """As given."""
        return self.coverage and self.coverage.reach

    @property
    def zone_share(self) -> Floats | None:
        """As given."""
        return self.coverage and self.coverage.share

    @property
    def is_extended(self) -> bool:
        """Whether it has coverage or a `user_value`, and so is not the paper's game."""
        return self.coverage is not None or self.user_value is not None

    @property
    def values(self) -> Floats:
        """Each MVNO's `user_value`, whether or not any has one."""
        return np.full(len(self.users), np.inf) if self.user_value is None else self.user_value

    def congestion(self, allocation: ArrayLike) -> Floats:
        """``φ_r`` (9), shape (R,)."""
        return congestion_of(self._checked(allocation), self.capacity)

    def costs(self, allocation: ArrayLike) -> Floats:
        """``c_m`` (11), shape (M,), with the value of any users who are priced out."""
        xi = self._checked(allocation)
        return np.asarray((xi * self._unit_costs(xi)).sum(axis=1) + self._losses(xi))

    def unserved(self, allocation: ArrayLike) -> Floats:
        """Each MVNO's users who are priced out, or out of every RRH's reach; shape (M,)."""
        left = self.users - self._checked(allocation).sum(axis=1)
        return np.where(left > 1e-10 * self.users, left, 0.0)

    def unserved_by_zone(self, allocation: ArrayLike) -> Floats:
        """The share of each zone's users who are unserved; with no coverage there is one zone."""
        xi, usable = self._checked(allocation), usable_rrhs(self.capacity, self.coverage)
        reach = (self.coverage.reach if self.coverage else np.ones((1, len(usable)), bool))[
            :, usable
        ]
        served, everyone = np.zeros(len(reach)), self.users.sum()
        for seat, service, _ in self._served(xi, np.flatnonzero(self.values < np.inf)):
            # A zone goes to the group in its reach that serves the largest share of its users.
            served += self.users[seat] * (reach / service.flows.level[OWN]).max(axis=1, initial=0.0)
        served += self.users[self.values == np.inf].sum() * reach.any(axis=1)
        left = 1 - served / everyone if everyone else served
        return np.where(left > 1e-10, left, 0.0)

    def marginal_costs(self, allocation: ArrayLike) -> Floats:
        """``v_mr`` (20), shape (M, R); infinite on an unavailable RRH."""
        xi = self._checked(allocation)
        return np.where(self.capacity > 0, self._unit_costs(xi) + self._per_capacity(xi), np.inf)

    def potential(self, allocation: ArrayLike) -> float:
        """The potential (16), whose one minimiser is the Nash equilibrium."""
        xi = self._checked(allocation)
        squares = (xi**2).sum(axis=0) + xi.sum(axis=0) ** 2
        paid = self.price_weight @ xi @ self.price + np.sum(self._losses(xi))
        return float(self._per_capacity(squares).sum() / 2 + paid)

    def slices(self, allocation: ArrayLike, resources: ArrayLike = 8400.0) -> Floats:
        """``σ_mr`` (7), shape (M, R), when RRHs have ``Λ_r`` `resources`."""
        supply = _vector("resources", resources, len(self.capacity), "RRH")
        return slices_of(self._checked(allocation), supply)

    def nash_gap(self, allocation: ArrayLike) -> float:
        """The largest share of its cost that any one MVNO could save by moving alone."""
        xi, up = np.maximum(self._checked(allocation), 0.0), self.capacity > 0
        if self.is_extended:
            return self._extended_gap(xi)
        served = xi[:, up].sum(axis=1)
        if (np.abs(served - self.users) > 1e-4 * self.users + self._dust()).any():
            raise InputError("each row of the allocation must sum to that MVNO's users")
        if not up.any():
            return 0.0
        # Users left out by rounding would pass for a saving, and hide a gap of that size.
        xi = np.ascontiguousarray(xi[:, up] * (self.users / np.where(served, served, 1))[:, None])
        _, _, gap = assess(self.capacity[up], self.price[up], self.users, self.price_weight, xi)
        return gap

    def checked_move(self, mvno: int, move: ArrayLike) -> Floats:
        """One MVNO's row of an allocation, if it is possible, scaled to serve its users exactly."""
        size, users = len(self.capacity), self.users[mvno]
        move = move if np.iterable(move) else np.full(size, move)
        row = move_vector(move, size, subject="it has", each="RRH")
        if row[self.capacity == 0].any():
            raise InputError("it puts users on an RRH with no capacity")
        if not self.is_extended:
            return feasible_move(row, users, None, np.arange(size))
        usable, feasible = usable_rrhs(self.capacity, self.coverage), np.zeros(size)
        service = Service.of(self.coverage, usable, self.values[mvno])
        own = _on_usable_rrhs(row, usable, MOVE_LEEWAY * users)
        feasible[usable] = feasible_move(own, users, service, np.flatnonzero(usable))
        return feasible

    def _served(self, xi: Floats, seats: Iterable[int]) -> Iterator[tuple[int, Service, Floats]]:
        """Each of these rows made exactly feasible, over the usable RRHs, and its flow."""
        usable, leeway = usable_rrhs(self.capacity, self.coverage), 1e-4 * self.users + self._dust()
        service = Service.of(self.coverage, usable, np.inf)
        for seat in seats:
            service, users = service._replace(value=self.values[seat]), self.users[seat]
            try:
                own = _on_usable_rrhs(np.maximum(xi[seat], 0.0), usable, leeway[seat])
                own = served_by(service, users, own, leeway[seat], np.flatnonzero(usable))
            except InputError as error:
                raise InputError(f"allocation[{seat}] is not possible: {error}") from None
            if users and len(own):
                yield seat, service, own

    def _losses(self, xi: Floats) -> Floats | float:
        if not self.is_extended:
            return 0.0
        losses = np.zeros(len(xi))
        for seat, service, own in self._served(xi, range(len(xi))):
            losses[seat] = loss(service, OWN, self.users[seat], own)
        return losses

    def _extended_gap(self, xi: Floats) -> float:
        usable, gap = usable_rrhs(self.capacity, self.coverage), 0.0
        capacity, rows = self.capacity[usable], list(self._served(xi, range(len(xi))))
        congestion = sum((own for _, _, own in rows), np.zeros(len(capacity))) / capacity
        for seat, service, own in rows:
            charge = self.price_weight[seat] * self.price[usable]
            gap = max(gap, gap_term(capacity, charge, self.users[seat], own, congestion, service))
        return gap

    def _dust(self) -> Floats:
        """For each MVNO, the rounding error that a general solver's answer may have."""
        dust = 1e-6 * self.users.max()
        return np.asarray(np.where(self.users > 0, np.minimum(dust, 1e-2 * self.users), dust))

    def _unit_costs(self, xi: Floats) -> Floats:
        return congestion_of(xi, self.capacity) + np.outer(self.price_weight, self.price)

    def _per_capacity(self, values: Floats) -> Floats:
        return values / np.where(self.capacity > 0, self.capacity, np.inf)

    def _checked(self, allocation: ArrayLike) -> Floats:
        xi = np.array(allocation, dtype=np.float64, order="C")
        shape = (len(self.users), len(self.capacity))
        if xi.shape != shape:
            raise InputError(f"the allocation has shape {xi.shape}, but the game needs {shape}")
        if within(xi.ravel(), 0.0, limits.MOST_USERS) and self.capacity.all():  # as is usual
            return xi
        if not np.isfinite(xi).all() or xi.min() < -1e-6 * self.users.max():
            raise InputError("the allocation holds a negative or non-finite number")
        stranded = (xi > self._dust()[:, None]) & (self.capacity == 0)
        if stranded.any():
            mvno, rrh = np.argwhere(stranded)[0]
            raise InputError(f"allocation[{mvno}][{rrh}] puts users on an RRH with no capacity")
        return xi


def _on_usable_rrhs(row: Floats, usable: Flags, leeway: float) -> Floats:
    """Return ``row[usable]``. Raise `InputError` if another RRH has more than `leeway` users."""
    if (astray := (row > leeway) & ~usable).any():
        raise InputError(f"it puts users on RRH {astray.argmax()}, which reaches nobody")
    return row[usable]


def _values(given: ArrayLike | None, size: int) -> Floats | None:
    """None if every MVNO serves all."""
    if given is None:
        return None
    values = _shaped("user_value", given, size, "MVNO")
    if within(values, 0.0, limits.QUANTITY):
        return values
    if within(values, np.inf, np.inf):
        return None
    _vector("user_value", np.where(values == np.inf, 0.0, values))  # checks the finite ones
    return values


def _vector(name: str, values: ArrayLike, size: int | None = None, each: str = "") -> Floats:
    vector = _shaped(name, values, size, each)
    if not within(vector, 0.0, limits.QUANTITY):
        at = int(np.argmin((vector >= 0) & (vector <= limits.QUANTITY)))
        raise InputError(f"{name}[{at}] is {vector[at]}, but must be from 0 to {limits.QUANTITY:g}")
    return vector


def _shaped(name: str, values: ArrayLike, size: int | None, each: str) -> Floats:
    try:
        vector = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers") from None
    if vector.ndim == 0:
        vector = np.full(size or 1, vector)
    if vector.ndim != 1 or not len(vector):
        raise InputError(f"{name} must be a flat list of at least one number")
    if size is not None and len(vector) != size:
        raise InputError(f"{name} has {len(vector)} values, but needs {size}: one for each {each}")
    return vector
