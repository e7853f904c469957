"""One MVNO's play in one slot: its learner, its moves and its term of the gap.

A move is numbered, and the next is made only once a broadcast shows that the broker holds it.
So a learner always sees congestion that includes its own allocation, whatever is lost or late.
Only an answer to a quote need not wait, as it does not depend on the moves before it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus.errors import InputError
from ranbus.limits import CONGESTION
from ranbus.model.arrays import Floats
from ranbus.model.checks import within
from ranbus.model.jit import kernel
from ranbus.model.response import gap_term
from ranbus.model.service import STEP, Service, served_by
from ranbus.model.zones import Coverage, usable_rrhs
from ranbus.private_values import PrivateValues
from ranbus.randomness import OwnGlobals, derived_seed
from ranbus_agents.learner import Learner, View
from ranbus_agents.learners import BUILT_IN
from ranbus_agents.learners.algorithm_2 import Algorithm2
from ranbus_agents.learners.exponential import Exponential

_Array = TypeVar("_Array", bound=NDArray[Any])
_Rule = Callable[[View], ArrayLike]
_NO_DRAWS = np.random.default_rng(0)  # for built-in learners, as making a generator is slow


class MoveError(ValueError):
    """A learner returned something that is not an allocation, or none exists."""


class Opening(NamedTuple):
    """What the broker says as a slot opens, for all RRHs."""

    slot: int
    capacity: Floats
    price: Floats
    quote: Floats | None
    coverage: Coverage | None = None


class Carried(NamedTuple):
    """Where an MVNO's last slot ended. Only Algorithm 2 has `scores`; none stands for zeros."""

    allocation: bytes
    scores: bytes = b""


def first_view(opening: Opening, private: PrivateValues[float], name: str) -> View:
    """What an MVNO knows as a slot opens. It has no allocation yet, and has heard no congestion."""
    slot, capacity, price, quote, coverage = opening
    users, price_weight, value = private.users, private.price_weight, private.user_value
    usable = usable_rrhs(capacity, coverage)
    up = usable.nonzero()[0]
    if users and not len(up) and not coverage:
        raise MoveError(f"slot {slot} has users, but no RRH has any capacity")
    nothing, price = _frozen(np.zeros(len(up))), _frozen(price[up])
    return View(
        slot=slot,
        steps=0,
        rrhs=up,
        capacity=_frozen(capacity[up]),
        price=price,
        users=users if len(up) and value else 0.0,  # with nobody to serve, there is no move
        price_weight=price_weight,
        charge=_frozen(price_weight * price),
        allocation=nothing,
        congestion=nothing,
        quote=nothing if quote is None else _frozen(quote[up]),
        synchronous=True,
        name=name,
        rng=_NO_DRAWS,
        user_value=value,
        reach=coverage and _frozen(coverage.reach[:, up]),
        zone_share=coverage and _frozen(coverage.share),
        service=Service.of(coverage, usable, value) if coverage or value < np.inf else None,
        private=private,
    )


class SlotState:
    """`proposal` is move number `move`, and `held` the last one seen to be held; both as bytes."""

    proposal: bytes
    _proposed: Floats  # the same, over the RRHs that are up

    def __init__(
        self,
        learner: Learner,
        opening: Opening,
        private: PrivateValues[float],
        carried: Carried,
        *,
        name: str,
        seed: int,
        synchronous: bool,
    ) -> None:
        self._view = view = first_view(opening, private, name)
        view.synchronous, slot, quote = synchronous, opening.slot, opening.quote
        self.size, self._bytes = len(opening.capacity), opening.capacity.nbytes
        self._up, self._service = None if len(view.rrhs) == self.size else view.rrhs, view.service
        self.slope, self._has_slope = b"", bool(self._service) and quote is not None
        # Built-in learners need no checks, nor read-only allocations. Either way an allocation's
        # type never varies, so no kernel has to be compiled again in mid-run.
        self._trusted = type(learner) in (Learner, *BUILT_IN.values())
        first: _Rule = learner.open
        self._step: _Rule = learner.step
        if not self._trusted:
            call: Callable[..., ArrayLike] = OwnGlobals(seed, name, slot).call
            first, self._step = partial(call, first), partial(call, self._step)
            view.rng = np.random.default_rng(derived_seed(seed, name, slot))
        self._scores, self.scores = None, b""
        if type(learner) is Algorithm2:
            self._scores = learner.scores = np.frombuffer(
                carried.scores or bytes(self._bytes)
            ).copy()
        start = self._narrow(np.frombuffer(carried.allocation))
        view.allocation = start.copy() if self._trusted else start
        self.held, self._held_move = carried.allocation, 0
        self.move = 1
        # Only if it answers every quote: by number, the moves that may be held but for the newest.
        self._under_way: dict[int, tuple[bytes, Floats]] | None = (
            {} if quote is not None and not synchronous else None
        )
        self._terms = np.array([view.capacity, view.charge])
        self._given: Floats | None = None
        self._propose(self._allowed(first(view) if view.users else np.zeros(len(view.rrhs))))
        self._shortcut = None
        if type(learner) is Exponential and self._up is None:
            self._shortcut = learner.shortcut(view, self._proposed)

    @property
    def carried(self) -> Carried:
        """What the next slot starts from, if this one ends now."""
        return Carried(self.held, self.scores)

    def give(self, move: Floats) -> None:
        """Make this checked move the next, and each one after it, in place of the learner's."""
        if self._shortcut:
            self._catch_up()
            self._shortcut = None
        own = move.copy() if self._up is None else move[self._up]
        self._given = own if self._trusted else _frozen(own)

    def answer(
        self, congestion: bytes, quote: Floats | None, held: int, may_move: bool
    ) -> float | None:
        """Take in a round, and move if allowed.

        Returns the gap term, which is 1 while no move is held; or None if `congestion` is not one.
        """
        if len(congestion) != self._bytes:
            return None
        if self._shortcut:
            if held == self.move and may_move:
                gap, proposal = self._shortcut.answer(congestion)
                if gap < 0.0:
                    return None
                self.held, self._held_move = self.proposal, held
                self.proposal, self.move = proposal, held + 1
                return gap
            self._catch_up()
        view, seen = self._view, np.frombuffer(congestion)
        if self._up is not None:
            seen = self._narrow(seen)
        newest, under_way = held == self.move, self._under_way
        now_held = (self.proposal, self._proposed) if newest else under_way and under_way.get(held)
        own = now_held[1] if now_held else view.allocation
        gap = _gap_if_sound(self._terms, view.users, own, seen, self._service)
        if gap < 0.0:
            return None
        if now_held:
            self.held, self._held_move, view.allocation = now_held[0], held, own
        elif not held or held != self._held_move:
            gap, seen = 1.0, view.congestion
        if under_way is not None:
            self._under_way = {move: one for move, one in under_way.items() if move > held}
            self._under_way[self.move] = self.proposal, self._proposed
        elif not (newest and may_move):
            return gap
        self.move += 1
        if view.users:
            view.congestion = seen
            if quote is not None:
                view.quote = self._narrow(quote)
            self._propose(self._allowed(self._step(view)) if self._given is None else self._given)
            view.steps += 1
        return gap

    def _catch_up(self) -> None:
        """Make arrays of the two moves that the shortcut has kept up only as bytes."""
        self._view.allocation = np.frombuffer(self.held).copy()
        self._proposed = np.frombuffer(self.proposal).copy()

    def _narrow(self, vector: Floats) -> Floats:
        return vector if self._up is None else _frozen(vector[self._up])

    def _allowed(self, move: Any) -> Floats:
        allocation: Floats = move if self._trusted else _frozen(self._checked(move))
        return allocation

    def _propose(self, move: Floats) -> None:
        self._proposed = values = move
        if self._up is not None:
            values = np.zeros(self.size)
            values[self._up] = self._proposed
        self.proposal = values.tobytes()
        if self._scores is not None:
            self.scores = self._scores.tobytes()
        if self._has_slope and self._view.users:
            self.slope = self._slope().tobytes()

    def _slope(self) -> Floats:
        """How its answer to the quote would move: each RRH's group, and that one's elasticity."""
        view, slope = self._view, np.zeros((2, self.size))
        assert self._service
        if not self._trusted:
            view.quote_response()
        _, value, flows = self._service
        slope[0, view.rrhs] = view.rrhs[flows.group[STEP]]
        slope[1, view.rrhs] = np.minimum(flows.supply[STEP] * (view.users / value), CONGESTION)
        return slope

    def _checked(self, move: ArrayLike) -> Floats:
        view, values = self._view, np.ascontiguousarray(move, np.float64)
        if values.shape != view.capacity.shape:
            raise MoveError(
                f"the learner returned shape {values.shape}, but {len(view.capacity)} RRHs are up"
            )
        if not np.isfinite(values).all() or (values < 0).any():
            raise MoveError("the learner returned a negative or non-finite number")
        if self._service:
            try:
                return served_by(self._service, view.users, values, 1e-5 * view.users, view.rrhs)
            except InputError as error:
                raise MoveError(f"the learner's allocation is not possible: {error}") from None
        total = values.sum()
        if abs(total - view.users) > 1e-5 * view.users:
            raise MoveError("the learner's allocation does not sum to the MVNO's users")
        return np.asarray(values * (view.users / (total or 1.0)))  # rounding, as from a QP solver


@kernel
def _gap_if_sound(
    terms: Floats, users: float, own: Floats, congestion: Floats, service: Service | None
) -> float:
    """The gap term, or −1 for an impossible congestion. `terms` is capacity and charge."""
    if not within(congestion, 0.0, CONGESTION):
        return -1.0
    return gap_term(terms[0], terms[1], users, own, congestion, service) if users else 0.0


def _frozen(vector: _Array) -> _Array:
    """Read-only like the vectors off the wire, so that each kernel is compiled once."""
    vector.flags.writeable = False
    return vector
