"""The interface between an agent and the rule by which it moves."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus.model.arrays import Flags, Floats
from ranbus.model.checks import within
from ranbus.model.coverage import Coverage
from ranbus.model.response import best_response, cost_and_saving, quote_response
from ranbus.model.service import BEST, STEP, Service, make_feasible_in_any_game, trace_next_from
from ranbus.private_values import PrivateValues

_LARGEST = 1e300  # the largest entry that `View.feasible` takes, so that its sums stay finite


@dataclass(slots=True)
class View:
    """All that one MVNO knows when it moves. A learner may read it, but must not change it.

    Vectors have one entry for each RRH *available in this slot*, so every capacity is positive.
    Under coverage, an RRH that reaches none of the MVNO's users is not available. With loads, an
    allocation is what users take of each RRH, and not their number.

    Attributes:
        slot: the slot, from 0.
        steps: how many steps the learner has taken in this slot.
        rrhs: the place of each available RRH among all RRHs.
        capacity: each RRH's capacity ``N_r``.
        price: each RRH's price ``p_r``.
        users: the MVNO's users ``n_m``, always positive; a learner is not asked if there are none.
        price_weight: the weight ``π_m`` of price in the MVNO's cost.
        charge: each RRH's price times that weight, ``π_m p_r``.
        allocation: the MVNO's ``ξ_mr`` as counted in `congestion`. In `Learner.open` it is where
            the last slot ended, or zeros.
        congestion: each RRH's ``φ_r`` as last broadcast, with any noise; zeros in `Learner.open`.
        quote: the broker's quote under the ``"quote"`` schedule; zeros otherwise.
        synchronous: whether every round waits for every MVNO. If not, others may have moved since.
        name: the MVNO's name.
        rng: random numbers that follow from the run's seed, the MVNO and the slot.
        user_value: the MVNO's value of a user, ``w_m``; infinite if it serves all in reach.
        reach: the RRHs that each of the MVNO's zones can use, shape (zones, RRHs); None without
            coverage.
        zone_share: each zone's share of the MVNO's users; None without coverage.
        service: the zones and flows that ranbus's own kernels use; None in the paper's game.
        private: all of the MVNO's private values in this slot, as they were given.
        coverage: the MVNO's zones over all RRHs, as ranbus stores them; None without coverage.
        rate: the factor on `load`, which under 3GPP's radio is the MVNO's `rate_mbps`.
        known_cost: `cost`, if that cannot be worked out from `congestion`.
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
    coverage: Coverage | None = None
    rate: float = 1.0
    known_cost: float | None = None

    @property
    def cost(self) -> float:
        """The MVNO's true cost (11) at the last broadcast, under any feedback; 0 in `open`."""
        if self.known_cost is not None:
            return self.known_cost
        terms = self.capacity, self.charge, self.users, self.allocation, self.congestion
        return cost_and_saving(*terms, self.service)[0]

    @property
    def load(self) -> Floats | None:
        """What a user of each zone takes of each RRH, in the shape of `reach`; 0 out of reach."""
        return self.coverage and self.coverage.load.dense()[:, self.rrhs]

    def marginal_cost(self) -> Floats:
        """Return the MVNO's marginal cost ``v_mr`` on each RRH, as in the paper's equation (20)."""
        return self.congestion + self.charge + self.allocation / self.capacity

    def best_response(self) -> Floats:
        """Return the allocation of least cost if no other MVNO moves: the paper's problem (22)."""
        best = best_response(
            self.capacity, self.charge, self.users, self.allocation, self.congestion, self.service
        )
        return self._keeping_flow(BEST, best)

    def quote_response(self) -> Floats:
        """Return the allocation of least cost if congestion comes out as quoted."""
        answer = quote_response(self.capacity, self.charge, self.users, self.quote, self.service)
        return self._keeping_flow(STEP, answer)

    def feasible(self, wish: ArrayLike) -> Floats:
        """Return `wish`, which may be any vector with no negative number, scaled to be feasible.

        RRHs that share their users are scaled alike, so that they serve all of those users. With a
        `user_value` they are only scaled down, to serve no more than all.
        """
        own = np.array(wish, np.float64)
        if own.shape != self.capacity.shape or not within(own, 0.0, _LARGEST):
            raise ValueError(f"feasible() needs {len(self.capacity)} finite numbers from 0")
        make_feasible_in_any_game(own, self.capacity, self.users, self.service)
        return own

    def _keeping_flow(self, row: int, response: Floats) -> Floats:
        """Return a response, whose flow is kept because with loads it is slow to find again."""
        if self.service and not self.service.zones.even:
            trace_next_from(self.service, row)
        return response


class Learner:
    """The base class of learners, which choose an MVNO's moves. Subclass it and write `step`.

    Both `open` and `step` return the MVNO's allocation to each available RRH. `schedule` tells the
    broker who moves in a round: everyone (``"simultaneous"``), one MVNO after another
    (``"turns"``), or everyone in answer to a quote (``"quote"``).
    """

    schedule: ClassVar[str] = "simultaneous"

    def open(self, view: View) -> ArrayLike:
        """Return the first allocation of a slot.

        By default it keeps the last slot's shares, or shares by capacity if there are none.
        """
        shares = view.allocation if view.allocation.any() else view.capacity
        shares = shares / float(shares.sum()) * view.users
        return view.feasible(shares * view.service.zones.mean_load) if view.service else shares

    def step(self, view: View) -> ArrayLike:
        """Return the MVNO's next allocation, given the round that `view` shows."""
        raise NotImplementedError
