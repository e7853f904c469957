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
    """One slot's game, in which M MVNOs share their users among R radio heads (RRHs).

    Args:
        capacity: ``N_r``, shape (R,). An RRH with no capacity is unavailable.
        price: ``p_r``, shape (R,), or one number for all.
        users: ``n_m``, shape (M,).
        price_weight: ``π_m``, shape (M,), or one number for all.
        reach: for coverage, whether each zone is in each RRH's reach, shape (zones, R).
        zone_share: for coverage, the share of every MVNO's users in each zone, shape (zones,).
        user_value: ``w_m``, shape (M,), or one number for all; infinite for an MVNO that serves
            every user whom it can.

    An *allocation* is an M × R array ``ξ`` of each MVNO's users on each RRH. In the paper's game
    its rows sum to `users`. Equation numbers are the paper's.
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
        """Whether each zone is in each RRH's reach, shape (zones, R); None without coverage."""
        return self.coverage and self.coverage.reach

    @property
    def zone_share(self) -> Floats | None:
        """The share of every MVNO's users in each zone, shape (zones,); None without coverage."""
        return self.coverage and self.coverage.share

    @property
    def is_extended(self) -> bool:
        """Whether the game has coverage or a `user_value`, and so is not the paper's game."""
        return self.coverage is not None or self.user_value is not None

    @property
    def values(self) -> Floats:
        """Each MVNO's `user_value`, shape (M,), with infinity for an MVNO that has none."""
        return np.full(len(self.users), np.inf) if self.user_value is None else self.user_value

    def congestion(self, allocation: ArrayLike) -> Floats:
        """Return each RRH's congestion ``φ_r``, as in equation (9); shape (R,)."""
        return congestion_of(self._checked(allocation), self.capacity)

    def costs(self, allocation: ArrayLike) -> Floats:
        """Return each MVNO's cost ``c_m``, as in equation (11); shape (M,).

        The cost includes the value of any users who are priced out.
        """
        xi = self._checked(allocation)
        return np.asarray((xi * self._unit_costs(xi)).sum(axis=1) + self._losses(xi))

    def unserved(self, allocation: ArrayLike) -> Floats:
        """Return how many of each MVNO's users are priced out or out of reach; shape (M,)."""
        left = self.users - self._checked(allocation).sum(axis=1)
        return np.where(left > 1e-10 * self.users, left, 0.0)

    def unserved_by_zone(self, allocation: ArrayLike) -> Floats:
        """Return the share of each zone's users who are unserved.

        A game without coverage has one zone.
        """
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
        """Return each MVNO's marginal cost ``v_mr`` on each RRH, as in equation (20).

        The result has shape (M, R), and is infinite on an unavailable RRH.
        """
        xi = self._checked(allocation)
        return np.where(self.capacity > 0, self._unit_costs(xi) + self._per_capacity(xi), np.inf)

    def potential(self, allocation: ArrayLike) -> float:
        """Return the potential of equation (16), whose only minimiser is the Nash equilibrium."""
        xi = self._checked(allocation)
        squares = (xi**2).sum(axis=0) + xi.sum(axis=0) ** 2
        paid = self.price_weight @ xi @ self.price + np.sum(self._losses(xi))
        return float(self._per_capacity(squares).sum() / 2 + paid)

    def slices(self, allocation: ArrayLike, resources: ArrayLike = 8400.0) -> Floats:
        """Return each MVNO's slice ``σ_mr`` of each RRH, as in equation (7); shape (M, R).

        `resources` is each RRH's ``Λ_r``, or one number for all.
        """
        supply = _vector("resources", resources, len(self.capacity), "RRH")
        return slices_of(self._checked(allocation), supply)

    def nash_gap(self, allocation: ArrayLike) -> float:
        """Return the largest share of its cost that any one MVNO could save by moving alone."""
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
        """Return one MVNO's row of an allocation, with its rounding errors scaled away.

        `mvno` is the row's number. Raise `InputError` if the MVNO cannot make this move.
        """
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
        """Yield each seat, its `Service` and its row made exactly feasible, over the usable RRHs.

        The flow `OWN` describes the row until the next is yielded, as all the services share their
        flows. Seats with no users are skipped, and an impossible row raises `InputError`.
        """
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
        """Return the value of each MVNO's priced-out users, or a single 0 in the paper's game."""
        if not self.is_extended:
            return 0.0
        losses = np.zeros(len(xi))
        for seat, service, own in self._served(xi, range(len(xi))):
            losses[seat] = loss(service, OWN, self.users[seat], own)
        return losses

    def _extended_gap(self, xi: Floats) -> float:
        """Return the Nash gap under coverage or a `user_value`."""
        usable, gap = usable_rrhs(self.capacity, self.coverage), 0.0
        capacity, rows = self.capacity[usable], list(self._served(xi, range(len(xi))))
        congestion = sum((own for _, _, own in rows), np.zeros(len(capacity))) / capacity
        for seat, service, own in rows:
            charge = self.price_weight[seat] * self.price[usable]
            gap = max(gap, gap_term(capacity, charge, self.users[seat], own, congestion, service))
        return gap

    def _dust(self) -> Floats:
        """Return, for each MVNO, the error in users that a general solver's rounding may leave."""
        dust = 1e-6 * self.users.max()
        return np.asarray(np.where(self.users > 0, np.minimum(dust, 1e-2 * self.users), dust))

    def _unit_costs(self, xi: Floats) -> Floats:
        """Return what one user costs each MVNO on each RRH: the congestion plus the charge."""
        return congestion_of(xi, self.capacity) + np.outer(self.price_weight, self.price)

    def _per_capacity(self, values: Floats) -> Floats:
        """Divide `values` by each RRH's capacity, with 0 for an RRH that has none."""
        return values / np.where(self.capacity > 0, self.capacity, np.inf)

    def _checked(self, allocation: ArrayLike) -> Floats:
        """Return a copy of an allocation as an M × R array, or raise `InputError`.

        This refuses a wrong shape, negative or non-finite numbers, and users on an RRH with no
        capacity, all beyond rounding. It does not check the rows' sums.
        """
        xi = np.array(allocation, dtype=np.float64, order="C")
        shape = (len(self.users), len(self.capacity))
        if xi.shape != shape:
            raise InputError(f"the allocation has shape {xi.shape}, but the game needs {shape}")
        if within(xi.ravel(), 0.0, limits.MOST_USERS) and self.capacity.all():  # the usual case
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
    """Return the checked `user_value` of each MVNO, or None if all of them are infinite."""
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
    """Return `values` as a vector from 0 to the limit on quantities, or raise `InputError`."""
    vector = _shaped(name, values, size, each)
    if not within(vector, 0.0, limits.QUANTITY):
        at = int(np.argmin((vector >= 0) & (vector <= limits.QUANTITY)))
        raise InputError(f"{name}[{at}] is {vector[at]}, but must be from 0 to {limits.QUANTITY:g}")
    return vector


def _shaped(name: str, values: ArrayLike, size: int | None, each: str) -> Floats:
    """Return `values` as a new vector of `size` numbers, or raise `InputError`.

    A single number is repeated, and a `size` of None allows any length. For the error's message,
    `name` is the argument's name and `each` is what an entry stands for.
    """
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
