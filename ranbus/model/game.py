"""One slot's congestion game."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.checks import within
from ranbus.model.coverage import Coverage, everywhere, usable_rrhs
from ranbus.model.moves import MOVE_LEEWAY, feasible_move, move_vector
from ranbus.model.outcomes import assess, congestion_of, slices_of
from ranbus.model.placement import Placement, placed_by_rrh, placement_of, served_by
from ranbus.model.response import best_response, gap_term
from ranbus.model.service import BEST, Service, trace_next_from


class Game:
    """One slot's game, in which M MVNOs share their users among R radio heads (RRHs).

    Args:
        capacity: ``N_r``, shape (R,). An RRH with no capacity is unavailable.
        price: ``p_r``, shape (R,), or one number for all.
        users: ``n_m``, shape (M,).
        price_weight: ``π_m``, shape (M,), or one number for all.
        reach: for coverage, whether each zone is in each RRH's reach, shape (zones, R).
        zone_share: for coverage, the share of every MVNO's users in each zone, shape (zones,); or
            of each MVNO's own, shape (M, zones).
        user_value: ``w_m``, shape (M,), or one number for all; infinite for an MVNO that serves
            every user whom it can.
        load: in place of `reach`, what one user of each zone takes of each RRH's capacity, shape
            (zones, R); 0 out of reach.
        rate: a factor on what each MVNO's users take, shape (M,), or one number for all.

    `reach`, `load` and `zone_share` may be sparse matrices of SciPy's.

    An *allocation* is an M × R array ``ξ`` of what each MVNO's users take of each RRH. Without
    `load` or `rate` that is their number, and in the paper's game its rows sum to `users`. Equation
    numbers are the paper's.
    """

    def __init__(
        self,
        capacity: ArrayLike,
        price: ArrayLike,
        users: ArrayLike,
        price_weight: ArrayLike,
        reach: ArrayLike | Coverage | None = None,
        zone_share: ArrayLike | None = None,
        user_value: ArrayLike | None = None,
        load: Any = None,
        rate: ArrayLike | None = None,
    ) -> None:
        self.capacity = _vector("capacity", capacity)
        self.price = _vector("price", price, len(self.capacity), "RRH")
        self.users = _vector("users", users)
        self.price_weight = _vector("price_weight", price_weight, len(self.users), "MVNO")
        if not (all_up := within(self.capacity, limits.LEAST_CAPACITY, np.inf)):
            self.capacity[self.capacity < limits.LEAST_CAPACITY] = 0.0
        self.user_value = _values(user_value, len(self.users))
        self.rate = None if rate is None else _rates(rate, len(self.users))
        self.coverage = _coverage(reach, load, zone_share, len(self.users), len(self.capacity))
        if not (all_up or self.coverage) and self.users.any() and not self.capacity.any():
            raise InputError("there are users, but no RRH has any capacity")

    def __repr__(self) -> str:
        return f"<Game of {len(self.users)} MVNOs and {len(self.capacity)} RRHs>"

    @property
    def reach(self) -> Flags | None:
        """Whether each zone is in each RRH's reach, shape (zones, R); None without coverage."""
        return self.coverage and self.coverage.load.pattern()

    @property
    def load(self) -> Floats | None:
        """What a user of each zone takes of each RRH, shape (zones, R); None without coverage.

        The game keeps this sparsely, and makes a dense array each time that it is asked.
        """
        return self.coverage and self.coverage.load.dense()

    @property
    def zone_share(self) -> Floats | None:
        """Each zone's share of the users; None without coverage.

        It has shape (zones,) if all MVNOs' users are spread alike, and otherwise (M, zones).
        """
        return self.coverage and self.coverage.zone_share

    @property
    def is_extended(self) -> bool:
        """Whether the game has coverage, a `rate` or a `user_value`, and so is not the paper's."""
        return not (self.coverage is None and self.user_value is None and self.rate is None)

    @property
    def has_loads(self) -> bool:
        """Whether some user takes more or less than 1, so that allocations are not head counts."""
        return self.rate is not None or (self.coverage is not None and self.coverage.has_loads)

    @property
    def rates(self) -> Floats:
        """Each MVNO's `rate`, shape (M,), with 1 if the game has none."""
        return np.ones(len(self.users)) if self.rate is None else self.rate

    @property
    def values(self) -> Floats:
        """Each MVNO's `user_value`, shape (M,), with infinity for an MVNO that has none."""
        return np.full(len(self.users), np.inf) if self.user_value is None else self.user_value

    def congestion(self, allocation: ArrayLike) -> Floats:
        """Return each RRH's congestion ``φ_r``, as in equation (9); shape (R,)."""
        return congestion_of(self._checked(allocation), self.capacity)

    def costs(self, allocation: ArrayLike, placements: Sequence[Placement] | None = None) -> Floats:
        """Return each MVNO's cost ``c_m``, as in equation (11); shape (M,).

        The cost includes the value of any users who are priced out. Giving the allocation's
        `placements` saves finding them again.
        """
        xi = self._checked(allocation)
        losses = self._losses(xi) if placements is None else [one.loss for one in placements]
        return np.asarray((xi * self._unit_costs(xi)).sum(axis=1) + losses)

    def placed(self, allocation: ArrayLike) -> Floats:
        """Return how many of each MVNO's users each RRH serves; shape (M, R).

        Without loads, that is the allocation itself.
        """
        xi = self._checked(allocation)
        return placed_by_rrh(self.placements(xi), len(self.capacity)) if self.has_loads else xi

    def placements(self, allocation: ArrayLike) -> list[Placement]:
        """Return, for each MVNO, how many users of each zone each RRH serves."""
        return [
            placement_of(service, self.users[seat], own, rrhs)
            for seat, service, own, rrhs in self._served(self._checked(allocation))
        ]

    def unserved(self, allocation: ArrayLike) -> Floats:
        """Return how many of each MVNO's users are priced out or out of reach; shape (M,)."""
        return self.unserved_of(self.placed(allocation))

    def unserved_of(self, placed: Floats) -> Floats:
        """Return `unserved` for an allocation whose users are `placed`."""
        left = self.users - placed.sum(axis=1)
        return np.where(left > 1e-10 * self.users, left, 0.0)

    def unserved_by_zone(self, allocation: ArrayLike) -> Floats:
        """Return the share of each zone's users who are unserved, over all MVNOs.

        A game without coverage has one zone. A zone with no users has 0, or 1 if out of reach.
        """
        return self.unserved_in(self.placements(allocation))

    def unserved_in(self, placements: Sequence[Placement], mvno: int | None = None) -> Floats:
        """Return `unserved_by_zone` for an allocation's `placements`.

        With the number of an `mvno`, it is for that MVNO alone. If MVNOs are not spread alike, the
        result then covers only the zones in which that MVNO has users.
        """
        load, share = self.coverage or everywhere(len(self.capacity))
        served, present = np.zeros((2, load.height))
        for seat in range(len(placements)) if mvno is None else [mvno]:
            zones, shares = share.row(seat % share.height)
            present[zones] += self.users[seat] * shares
            served += np.bincount(placements[seat].zone, placements[seat].users, load.height)
        in_reach = np.bincount(load.rows, self.capacity[load.columns] > 0, load.height) > 0
        left = 1 - np.divide(served, present, out=in_reach.astype(np.float64), where=present > 0)
        left = left if mvno is None or share.height == 1 else left[zones]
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
        (service, rrhs), feasible = self.service_of(mvno), np.zeros(size)
        own = _within_reach(row, rrhs, MOVE_LEEWAY * users * service.zones.mean_load)
        feasible[rrhs] = feasible_move(own, users, service, rrhs)
        return feasible

    def service_of(self, seat: int) -> tuple[Service, Places]:
        """Return a new `Service` for one MVNO, and the RRHs that it is over."""
        usable = usable_rrhs(self.capacity, self.coverage and self.coverage.of(seat))
        service = Service.of(self.coverage, usable, self.values[seat], self.rates[seat], seat)
        return service, np.flatnonzero(usable)

    def _served(self, xi: Floats) -> Iterator[tuple[int, Service, Floats, Places]]:
        """Yield each seat, its `Service`, its row made exactly feasible, and that row's RRHs.

        The flow `OWN` describes the row until the next is yielded, as MVNOs that are alike share
        their flows. An impossible row raises `InputError`.
        """
        leeway, last = 1e-4 * self.users + self._dust(), None
        congestion = congestion_of(np.maximum(xi, 0.0), self.capacity)
        differ = self.coverage is not None and self.coverage.share.height > 1
        for seat, kind in enumerate(zip(self.values, self.rates, strict=True)):
            if differ or kind != last:
                (service, rrhs), last = self.service_of(seat), kind
            try:
                own = _within_reach(xi[seat], rrhs, leeway[seat] * service.zones.mean_load)
                if not service.zones.even:  # near the equilibrium this is nearly the flow sought
                    best_response(*self._terms(seat, rrhs), own, congestion[rrhs], service)
                    trace_next_from(service, BEST)
                own = served_by(service, self.users[seat], own, leeway[seat], rrhs)
            except InputError as error:
                raise InputError(f"allocation[{seat}] is not possible: {error}") from None
            yield seat, service, own, rrhs

    def _losses(self, xi: Floats) -> Floats | float:
        """Return the value of each MVNO's priced-out users, or a single 0 in the paper's game."""
        return np.array([one.loss for one in self.placements(xi)]) if self.is_extended else 0.0

    def _extended_gap(self, xi: Floats) -> float:
        """Return the Nash gap of a game that is not the paper's."""
        rows, feasible, gap = list(self._served(xi)), np.zeros(xi.shape), 0.0
        for seat, _, own, rrhs in rows:
            feasible[seat, rrhs] = own
        congestion = congestion_of(feasible, self.capacity)
        for seat, service, own, rrhs in rows:
            if self.users[seat] and len(rrhs):
                gap = max(gap, gap_term(*self._terms(seat, rrhs), own, congestion[rrhs], service))
        return gap

    def _terms(self, seat: int, rrhs: Places) -> tuple[Floats, Floats, float]:
        """Return the capacities of these RRHs, an MVNO's charges there, and its users."""
        return self.capacity[rrhs], self.price_weight[seat] * self.price[rrhs], self.users[seat]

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


def _within_reach(row: Floats, rrhs: Places, leeway: float) -> Floats:
    """Return ``row[rrhs]``, from 0 up. Raise `InputError` if another RRH has more than `leeway`."""
    astray = row > leeway
    astray[rrhs] = False
    if astray.any():
        raise InputError(f"it puts users on RRH {astray.argmax()}, which reaches nobody")
    return np.maximum(row[rrhs], 0.0)


def _coverage(reach: Any, load: Any, share: Any, mvnos: int, rrhs: int) -> Coverage | None:
    """Return the coverage in a game's arguments, or None. A `Coverage` as `reach` is trusted."""
    if isinstance(reach, Coverage) or (reach is None and load is None and share is None):
        return reach
    if reach is not None and load is not None:
        raise InputError("give reach or load, but not both; a load of 0 is out of reach")
    if share is None or (reach is None and load is None):
        raise InputError(f"{'reach' if load is None else 'load'} and zone_share go together")
    return Coverage.checked(reach, load, share, mvnos, rrhs)


def _rates(given: ArrayLike, size: int) -> Floats | None:
    """Return the checked `rate` of each MVNO, or None if all of them are 1."""
    rates, low, high = _shaped("rate", given, size, "MVNO"), limits.LEAST_LOAD, limits.LOAD
    if not within(rates, low, high):
        at = int(np.argmin((rates >= low) & (rates <= high)))
        raise InputError(f"rate[{at}] is {rates[at]}, but must be from {low:g} to {high:g}")
    return None if within(rates, 1.0, 1.0) else rates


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
