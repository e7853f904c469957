"""One MVNO's play in one slot: its learner, its moves and its term of the Nash gap.

Moves are numbered, and the next is made only once a broadcast shows that the broker holds the last.
So a learner always sees congestion that includes its own allocation, whatever is lost or late. Only
an answer to a quote need not wait, as it does not depend on the moves before it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus.errors import InputError
from ranbus.limits import CONGESTION, GAIN
from ranbus.model.arrays import Floats
from ranbus.model.checks import within
from ranbus.model.coverage import Coverage, usable_rrhs
from ranbus.model.jit import kernel
from ranbus.model.moves import feasible_move, move_vector
from ranbus.model.response import cost_and_saving, gap_term
from ranbus.model.service import STEP, Service
from ranbus.private_values import PrivateValues
from ranbus.randomness import OwnGlobals, derived_seed
from ranbus_agents.feedback import BanditView, Feedback, with_noise
from ranbus_agents.learner import Learner, View
from ranbus_agents.learners import BUILT_IN
from ranbus_agents.learners.algorithm_2 import Algorithm2

_Array = TypeVar("_Array", bound=NDArray[Any])
_Rule = Callable[[View], ArrayLike]
_FULL = Feedback()
_NO_DRAWS = np.random.default_rng(0)  # built-in learners share it, as making a generator is slow


class MoveError(ValueError):
    """The error raised when a learner's move is impossible, or a slot allows no move at all."""


class Opening(NamedTuple):
    """What the broker announces as a slot opens. Its vectors have an entry for every RRH.

    If the MVNO has zones of its own, they take the place of the public `coverage`. `rate` is
    the factor on their loads.
    """

    slot: int
    capacity: Floats
    price: Floats
    quote: Floats | None
    coverage: Coverage | None = None
    rate: float = 1.0


class Carried(NamedTuple):
    """The state that an MVNO carries from one slot to the next, as bytes over all RRHs.

    Only Algorithm 2 has `scores`, and empty bytes stand for scores of 0.
    """

    allocation: bytes
    scores: bytes = b""


def first_view(
    opening: Opening, private: PrivateValues[float], name: str, kind: type[View] = View
) -> View:
    """Return an MVNO's `View` as a slot opens, with zeros for its allocation and the congestion.

    Raise `MoveError` if the MVNO has users but no RRH has capacity, unless there is coverage. The
    view has no `reach` yet, as that is large and only a user's learner needs it.
    """
    slot, capacity, price, quote, coverage, rate = opening
    users, price_weight, value = private.users, private.price_weight, private.user_value
    usable = usable_rrhs(capacity, coverage)
    up = usable.nonzero()[0]
    if users and not len(up) and not coverage:
        raise MoveError(f"slot {slot} has users, but no RRH has any capacity")
    nothing, price = _frozen(np.zeros(len(up))), _frozen(price[up])
    return kind(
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
        zone_share=coverage and _frozen(coverage.zone_share),
        service=Service.of(coverage, usable, value, rate) if coverage or value < np.inf else None,
        private=private,
        coverage=coverage,
        rate=rate,
        known_cost=0.0,
    )


class SlotState:
    """One MVNO's state in one slot. It takes in each round, and asks the learner for the moves.

    Attributes:
        size: the number of RRHs, available or not.
        move: the number of the newest move, from 1.
        proposal: the newest move, as the bytes of a vector over all RRHs.
        held: the last move that the broker was seen to hold, in the same form. Until there is one,
            it is the allocation that the last slot ended with.
        scores: Algorithm 2's scores at the newest move; empty for any other learner.
        slope: the update's `slope` field for the newest move. It is empty unless the move answers a
            quote under coverage or a `user_value`.
        gains: the update's `gains` field. It is empty unless there is a slope under uneven loads.
    """

    proposal: bytes
    _proposed: Floats  # `proposal` as an array over the available RRHs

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
        feedback: Feedback = _FULL,
    ) -> None:
        """Open the slot, and make the first move."""
        self._view = view = first_view(
            opening, private, name, BanditView if feedback.kind == "bandit" else View
        )
        view.synchronous = synchronous
        self.size, self._vector_bytes = len(opening.capacity), opening.capacity.nbytes
        # The places of the available RRHs, or None if all are available.
        self._up = None if len(view.rrhs) == self.size else view.rrhs

        # Built-in learners need neither checks nor read-only allocations. For any one learner an
        # allocation's type never varies, so no kernel has to be compiled again in mid-run.
        self._trusted = type(learner) in (Learner, *BUILT_IN.values())
        self._keep_apart(opening, feedback, seed)
        first_move, self._step = self._rules_of(learner, seed)
        self._given: Floats | None = None
        self._restore(learner, carried)

        quoted = opening.quote is not None
        self.slope = self.gains = b""
        self._sends_slope = quoted and view.service is not None
        # Without a barrier the MVNO answers every quote, so several moves can be in flight at once.
        # This has those before the newest, by number. It is None if each move waits for the last.
        self._in_flight: dict[int, tuple[bytes, Floats]] | None = (
            {} if quoted and not synchronous else None
        )

        self.move, self._held_move = 1, 0
        self._propose(self._accepted(first_move(view) if view.users else np.zeros(len(view.rrhs))))

    @property
    def carried(self) -> Carried:
        """The state that the next slot starts from, if this slot ends here."""
        return Carried(self.held, self.scores)

    def give(self, move: Floats) -> None:
        """Play `move` in place of the learner's moves for the rest of the slot.

        `move` is over all RRHs, and the caller must have checked it.
        """
        own = move.copy() if self._up is None else move[self._up]
        self._given = own if self._trusted else _frozen(own)

    def answer(
        self, congestion: bytes, quote: Floats | None, held: int, may_move: bool
    ) -> float | None:
        """Take in a round, make the next move if one is due, and return the MVNO's gap term.

        `held` is the number of the move that the broker holds and has counted in `congestion`. The
        gap term is 1 if that is no known move. If `congestion` has the wrong length or an
        impossible value, nothing changes and the result is None.
        """
        if len(congestion) != self._vector_bytes:
            return None
        view, in_flight, seen = self._view, self._in_flight, np.frombuffer(congestion)
        if self._up is not None:
            seen = self._narrow(seen)

        # Find the allocation that the broker holds, and its gap term.
        holds_newest = held == self.move
        if holds_newest:
            newly_held, own = self.proposal, self._proposed
        elif in_flight and held in in_flight:
            newly_held, own = in_flight[held]
        else:
            newly_held, own = None, view.allocation
        gap = _gap_if_possible(view.capacity, view.charge, view.users, own, seen, self._service)
        if gap < 0.0:
            return None
        if newly_held is not None:
            self.held, self._held_move, view.allocation = newly_held, held, own
        elif not held or held != self._held_move:
            # This congestion does not count `view.allocation`, so the learner must not see it.
            gap, seen = 1.0, self._seen

        # Decide whether a move is due.
        if in_flight is not None:
            self._in_flight = {number: move for number, move in in_flight.items() if number > held}
            self._in_flight[self.move] = self.proposal, self._proposed
        elif not (holds_newest and may_move):
            return gap

        # Make the move. An MVNO with no users proposes its zeros again.
        self.move += 1
        if view.users:
            self._show(seen, None if quote is None else self._narrow(quote))
            self._propose(self._accepted(self._step(view)) if self._given is None else self._given)
            view.steps += 1
        return gap

    def _keep_apart(self, opening: Opening, feedback: Feedback, seed: int) -> None:
        """Set up what the agent knows, and its learner may not: the congestion, and the flows."""
        view = self._view
        self._feedback, self._seen, self._service = feedback, view.allocation, view.service
        if feedback.kind != "full" and not self._trusted:  # flows show the true best response
            self._service = first_view(opening, view.private, view.name).service
        if feedback.kind == "noisy":
            self._noise = np.random.default_rng(derived_seed("noise", seed, view.name, view.slot))
            if opening.quote is not None:
                view.quote = self._noisy(view.quote)

    def _show(self, congestion: Floats, quote: Floats | None) -> None:
        """Put a round's congestion and quote into the view, as far as the feedback allows."""
        view, self._seen, kind = self._view, congestion, self._feedback.kind
        view.known_cost = None
        if kind != "full":
            terms = view.capacity, view.charge, view.users, view.allocation, congestion
            view.known_cost = cost_and_saving(*terms, self._service)[0]
        view.congestion = self._noisy(congestion) if kind == "noisy" else congestion
        if quote is not None:
            view.quote = self._noisy(quote) if kind == "noisy" else quote

    def _noisy(self, values: Floats) -> Floats:
        return _frozen(with_noise(values, self._feedback.noise, self._noise))

    def _rules_of(self, learner: Learner, seed: int) -> tuple[_Rule, _Rule]:
        """Return the learner's `open` and `step`, and complete the view for a user's learner."""
        if self._trusted:
            return learner.open, learner.step
        view = self._view
        view.reach = view.coverage and _frozen(view.coverage.load.pattern()[:, view.rrhs])
        view.rng = np.random.default_rng(derived_seed(seed, view.name, view.slot))
        call: Callable[..., ArrayLike] = OwnGlobals(seed, view.name, view.slot).call
        return partial(call, learner.open), partial(call, learner.step)

    def _restore(self, learner: Learner, carried: Carried) -> None:
        """Start from the last slot's allocation, and give Algorithm 2 its scores back."""
        self.held = carried.allocation
        start = self._narrow(np.frombuffer(carried.allocation))
        self._view.allocation = start.copy() if self._trusted else start
        self._scores: Floats | None = None
        self.scores = b""
        if type(learner) is Algorithm2:
            scores = carried.scores or bytes(self._vector_bytes)
            self._scores = learner.scores = np.frombuffer(scores).copy()

    def _narrow(self, vector: Floats) -> Floats:
        """Return the entries of `vector` that belong to the available RRHs."""
        return vector if self._up is None else _frozen(vector[self._up])

    def _accepted(self, move: Any) -> Floats:
        """Return a built-in learner's move as it is, and a user's checked and read-only."""
        allocation: Floats = move if self._trusted else _frozen(self._checked(move))
        return allocation

    def _propose(self, move: Floats) -> None:
        """Make `move`, which is over the available RRHs, the proposal for the next update."""
        self._proposed = over_all = move
        if self._up is not None:
            over_all = np.zeros(self.size)
            over_all[self._up] = move
        self.proposal = over_all.tobytes()
        if self._scores is not None:
            self.scores = self._scores.tobytes()
        if self._sends_slope and self._view.users:
            self.slope, self.gains = self._encoded_slope()

    def _encoded_slope(self) -> tuple[bytes, bytes]:
        """Return the update's `slope` and `gains`.

        They tell the broker how the MVNO's answer would change with the quote.
        """
        view = self._view
        assert view.service
        if not self._trusted:
            view.quote_response()  # fills the flow below, which a user's learner may not have done
        zones, _, flows = view.service
        (group, elasticity), gain = np.zeros((2, self.size)), np.ones(self.size)
        group[view.rrhs] = view.rrhs[flows.group[STEP]]
        elasticity[view.rrhs] = np.minimum(flows.elasticity[STEP], CONGESTION)
        if not zones.even:
            gain[view.rrhs] = flows.gain[STEP].clip(1 / GAIN, GAIN)
        return group.tobytes() + elasticity.tobytes(), b"" if zones.even else gain.tobytes()

    def _checked(self, move: ArrayLike) -> Floats:
        """Return the move of a user's learner, made exactly feasible, or raise `MoveError`."""
        view = self._view
        try:
            vector = move_vector(
                move, len(view.rrhs), subject="the learner returned", each="RRH that is up"
            )
        except InputError as error:
            raise MoveError(str(error)) from None
        try:
            return feasible_move(vector, view.users, view.service, view.rrhs)
        except InputError as error:
            flaw = (
                f"is not possible: {error}" if view.service else "does not sum to the MVNO's users"
            )
            raise MoveError(f"the learner's allocation {flaw}") from None


@kernel
def _gap_if_possible(
    capacity: Floats,
    charge: Floats,
    users: float,
    own: Floats,
    congestion: Floats,
    service: Service | None,
) -> float:
    """Return the MVNO's gap term, or −1 if some congestion is negative, too large or NaN.

    All vectors have shape (R,), over the available RRHs. Only the service's flows are overwritten.
    """
    if not within(congestion, 0.0, CONGESTION):
        return -1.0
    return gap_term(capacity, charge, users, own, congestion, service) if users else 0.0


def _frozen(vector: _Array) -> _Array:
    """Make `vector` read-only, and return it.

    Vectors off the wire are read-only, and numba would compile a kernel again for a writable one.
    """
    vector.flags.writeable = False
    return vector
