"""The interface between an agent and the rule by which it moves."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus.model.arrays import Flags, Floats
from ranbus.model.checks import within
from ranbus.model.response import best_response, quote_response
from ranbus.model.service import Service, make_feasible_in_any_game
from ranbus.private_values import PrivateValues

_LARGEST = 1e300  # so that a sum is finite


@dataclass(slots=True)
class View:
    """All that one MVNO knows. Read it, but do not change it.

    Vectors have one entry for each RRH *available in this slot*, so every capacity is positive.
    Under coverage, an RRH that reaches nobody is not available.

    Attributes:
        slot: the slot, from 0.
        steps: how many steps the learner has taken in this slot.
        rrhs: the place of each available RRH among all RRHs.
        capacity: ``N_r``.
        price: ``p_r``.
        users: ``n_m``, always positive; a learner is not asked when there are none.
        price_weight: ``π_m``.
        charge: ``π_m p_r``.
        allocation: the MVNO's ``ξ_mr`` as counted in `congestion`. In `Learner.open` it is where
            the last slot ended, or zeros.
        congestion: ``φ_r`` as last broadcast; zeros in `Learner.open`.
        quote: the broker's quote under the ``"quote"`` schedule; zeros otherwise.
        synchronous: whether every round waits for every MVNO. If not, others may have moved since.
        name: the MVNO's.
        rng: random numbers that follow from the run's seed, the MVNO and the slot.
        user_value: ``w_m``; infinite if every user in reach must be served.
        reach, zone_share: under coverage, the RRHs that each zone can use, shape (zones, RRHs), and
            its share of the users; otherwise None.
        service: for ranbus's own kernels; None in the paper's game.
        private: all of the MVNO's private values in this slot, as they were given.
    """

    slot: int
    steps: int
    rrhs: NDArray[np.intp]
    capacity: Floats
    price: Floats
    users: float
    price_weight: float
    charge: Floats
    allocation: Floats
    congestion: Floats
    quote: Floats
    synchronous: bool
    name: str = ""
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    user_value: float = math.inf
    reach: Flags | None = None
    zone_share: Floats | None = None
    service: Service | None = None
    private: PrivateValues[float] = field(default_factory=PrivateValues)

    def marginal_cost(self) -> Floats:
        """``v_mr`` (20)."""
        return self.congestion + self.charge + self.allocation / self.capacity

    def best_response(self) -> Floats:
        """The allocation of least cost if no one else moves (22)."""
        return best_response(
            self.capacity, self.charge, self.users, self.allocation, self.congestion, self.service
        )

    def quote_response(self) -> Floats:
        """The allocation of least cost if congestion comes out as quoted."""
        return quote_response(self.capacity, self.charge, self.users, self.quote, self.service)

    def feasible(self, wish: ArrayLike) -> Floats:
        """The nearest allocation that is possible, to any that has no negative number.

        RRHs that share their users are scaled alike, to serve all of those; or, with a
        `user_value`, no more than all.
        """
        own = np.array(wish, np.float64)
        if own.shape != self.capacity.shape or not within(own, 0.0, _LARGEST):
            raise ValueError(f"feasible() needs {len(self.capacity)} finite numbers from 0")
        make_feasible_in_any_game(own, self.capacity, self.users, self.service)
        return own


class Learner:
    """Subclass this and write `step`. Both methods return users per available RRH.

    `schedule` tells the broker who moves in a round: everyone (``"simultaneous"``), one MVNO
    after another (``"turns"``), or everyone in answer to a quote (``"quote"``).
    """

    schedule: ClassVar[str] = "simultaneous"

    def open(self, view: View) -> ArrayLike:
        """The first allocation of a slot: the last slot's shares, or else shares by capacity."""
        shares = view.allocation if view.allocation.any() else view.capacity
        shares = shares / float(shares.sum()) * view.users
        return view.feasible(shares) if view.service else shares

    def step(self, view: View) -> ArrayLike:
        """The next allocation."""
        raise NotImplementedError
