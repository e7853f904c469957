"""One slot's congestion game."""

import numpy as np
from numpy.typing import ArrayLike

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.outcomes import assess, congestion_of, slices_of


class Game:
    """M MVNOs share their users among R radio heads (RRHs).

    Args:
        capacity: ``N_r``, shape (R,). An RRH with none is unavailable.
        price: ``p_r``, shape (R,), or one number for all.
        users: ``n_m``, shape (M,).
        price_weight: ``π_m``, shape (M,), or one number for all.

    An *allocation* is an M × R array ``ξ`` whose rows sum to `users`.
    """

    def __init__(
        self, capacity: ArrayLike, price: ArrayLike, users: ArrayLike, price_weight: ArrayLike
    ) -> None:
        self.capacity = _vector("capacity", capacity)
        self.price = _vector("price", price, len(self.capacity), "RRH")
        self.users = _vector("users", users)
        self.price_weight = _vector("price_weight", price_weight, len(self.users), "MVNO")
        self.capacity[self.capacity < limits.LEAST_CAPACITY] = 0.0
        if self.users.any() and not self.capacity.any():
            raise InputError("there are users, but no RRH has any capacity")

    def __repr__(self) -> str:
        return f"<Game of {len(self.users)} MVNOs and {len(self.capacity)} RRHs>"

    def congestion(self, allocation: ArrayLike) -> Floats:
        """``φ_r`` (9), shape (R,)."""
        return congestion_of(self._checked(allocation), self.capacity)

    def costs(self, allocation: ArrayLike) -> Floats:
        """``c_m`` (11), shape (M,)."""
        xi = self._checked(allocation)
        return np.asarray((xi * self._unit_costs(xi)).sum(axis=1))

    def marginal_costs(self, allocation: ArrayLike) -> Floats:
        """``v_mr`` (20), shape (M, R); infinite on an unavailable RRH."""
        xi = self._checked(allocation)
        return np.where(self.capacity > 0, self._unit_costs(xi) + self._per_capacity(xi), np.inf)

    def potential(self, allocation: ArrayLike) -> float:
        """The potential (16), whose one minimiser is the Nash equilibrium."""
        xi = self._checked(allocation)
        squares = (xi**2).sum(axis=0) + xi.sum(axis=0) ** 2
        return float(self._per_capacity(squares).sum() / 2 + self.price_weight @ xi @ self.price)

    def slices(self, allocation: ArrayLike, resources: ArrayLike = 8400.0) -> Floats:
        """``σ_mr`` (7), shape (M, R), when RRHs have ``Λ_r`` `resources`."""
        supply = _vector("resources", resources, len(self.capacity), "RRH")
        return slices_of(self._checked(allocation), supply)

    def nash_gap(self, allocation: ArrayLike) -> float:
        """The largest share of its cost that any one MVNO could save by moving alone."""
        xi, up = np.maximum(self._checked(allocation), 0.0), self.capacity > 0
        served = xi[:, up].sum(axis=1)
        if (np.abs(served - self.users) > 1e-4 * self.users + self._dust()).any():
            raise InputError("each row of the allocation must sum to that MVNO's users")
        if not up.any():
            return 0.0
        # Users left out by rounding would pass for a saving, and hide a gap of that size.
        xi = np.ascontiguousarray(xi[:, up] * (self.users / np.where(served, served, 1))[:, None])
        return assess(self.capacity[up], self.price[up], self.users, self.price_weight, xi)[2]

    def checked_move(self, mvno: int, move: ArrayLike) -> Floats:
        """One MVNO's row of an allocation, if it is possible, scaled to serve its users exactly."""
        row, users = _vector("it", move, len(self.capacity), "RRH"), self.users[mvno]
        if row[self.capacity == 0].any():
            raise InputError("it puts users on an RRH with no capacity")
        if abs((total := row.sum()) - users) > 1e-5 * users:
            raise InputError(f"it sums to {total:g}, but the MVNO has {users:g} users")
        return np.asarray(row * (users / (total or 1.0)))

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
        if not np.isfinite(xi).all() or xi.min() < -1e-6 * self.users.max():
            raise InputError("the allocation holds a negative or non-finite number")
        stranded = (xi > self._dust()[:, None]) & (self.capacity == 0)
        if stranded.any():
            mvno, rrh = np.argwhere(stranded)[0]
            raise InputError(f"allocation[{mvno}][{rrh}] puts users on an RRH with no capacity")
        return xi


def _vector(name: str, values: ArrayLike, size: int | None = None, each: str = "") -> Floats:
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers") from None
    if vector.ndim == 0:
        vector = np.full(size or 1, vector)
    if vector.ndim != 1 or not len(vector):
        raise InputError(f"{name} must be a flat list of at least one number")
    if size is not None and len(vector) != size:
        raise InputError(f"{name} has {len(vector)} values, but needs {size}: one for each {each}")
    good = (vector >= 0) & (vector <= limits.QUANTITY)
    if not good.all():
        at = int(np.argmin(good))
        raise InputError(f"{name}[{at}] is {vector[at]}, but must be from 0 to {limits.QUANTITY:g}")
    return vector
