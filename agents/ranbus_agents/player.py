"""One MVNO's play in one slot: its learner, its moves and its term of the gap.

A move is numbered, and the next is made only once a broadcast shows that the broker holds it.
So a learner always sees congestion that includes its own allocation, whatever is lost or late.
"""

import numpy as np
from numpy.typing import ArrayLike

from ranbus.model.arrays import Floats
from ranbus.model.checks import is_allocation
from ranbus.model.response import gap_term
from ranbus_agents.learner import Learner, View


class MoveError(ValueError):
    """A learner returned something that is not an allocation, or none exists."""


class Player:
    """`proposal` is move number `move`, and `held` the last one seen to be held; both as bytes."""

    def __init__(
        self,
        learner: Learner,
        slot: int,
        capacity: Floats,
        price: Floats,
        quote: Floats | None,
        users: float,
        price_weight: float,
        carried: bytes,
        *,
        synchronous: bool,
    ) -> None:
        self._learner, self._size = learner, len(capacity)
        up = np.flatnonzero(capacity)
        self._up = None if len(up) == len(capacity) else up
        if users and not len(up):
            raise MoveError(f"slot {slot} has users, but no RRH has any capacity")
        nothing = _frozen(np.zeros(len(up)))
        self._view = View(
            slot=slot,
            steps=0,
            rrhs=up,
            capacity=self._narrow(capacity),
            price=self._narrow(price),
            users=users,
            price_weight=price_weight,
            charge=_frozen(price_weight * self._narrow(price)),
            allocation=self._narrow(np.frombuffer(carried)),
            congestion=nothing,
            quote=nothing if quote is None else self._narrow(quote),
            synchronous=synchronous,
        )
        self.held, self._held_move = carried, 0
        self.move = 1
        self.proposal = self._checked(learner.open(self._view)) if users else bytes(8 * self._size)

    def answer(self, congestion: Floats, quote: Floats | None, held: int, may_move: bool) -> float:
        """Take in a round, move if allowed, and return the gap term: 1 if the move is not held."""
        view = self._view
        if held == self.move and held != self._held_move:
            self.held, self._held_move = self.proposal, held
            view.allocation = self._narrow(np.frombuffer(self.held))
        if not held or held != self._held_move:
            return 1.0
        moving = may_move and held == self.move
        self.move += moving
        if not view.users:
            return 0.0
        view.congestion = self._narrow(congestion)
        gap = gap_term(view.capacity, view.charge, view.users, view.allocation, view.congestion)
        if moving:
            if quote is not None:
                view.quote = self._narrow(quote)
            self.proposal = self._checked(self._learner.step(view))
            view.steps += 1
        return gap

    def _narrow(self, vector: Floats) -> Floats:
        return vector if self._up is None else _frozen(vector[self._up])

    def _checked(self, move: ArrayLike) -> bytes:
        view, values = self._view, np.ascontiguousarray(move, np.float64)
        if values.shape != view.capacity.shape:
            raise MoveError(
                f"the learner returned shape {values.shape}, but {len(view.capacity)} RRHs are up"
            )
        if not is_allocation(values, view.users):
            if not np.isfinite(values).all() or values.min() < 0:
                raise MoveError("the learner returned a negative or non-finite number")
            if abs(values.sum() - view.users) > 1e-5 * view.users:
                raise MoveError("the learner's allocation does not sum to the MVNO's users")
            values = values * (view.users / values.sum())  # rounding, as from a QP solver
        if self._up is None:
            return values.tobytes()
        wide = np.zeros(self._size)
        wide[self._up] = values
        return wide.tobytes()


def _frozen(vector: Floats) -> Floats:
    """Read-only like the vectors off the wire, so that each kernel is compiled once."""
    vector.flags.writeable = False
    return vector
