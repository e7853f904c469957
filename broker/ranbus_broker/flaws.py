"""Checks an agent's update, and says what is wrong with it.

This is the only place where an update's fields are checked. One `Flaw` gives both the reason under
which a dropped update is counted and the explanation that its agent is sent. Nearly every update is
sound, so text is formatted only once a check has failed.
"""

import math
from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.model.coverage import usable_rrhs
from ranbus.model.jit import kernel
from ranbus.text import quoted
from ranbus.wire.messages import Update
from ranbus_broker.roster import Seat
from ranbus_broker.rules import Offer

_LAST_MOVE = 2**32 - 1  # `Round.held` has a uint32 for each seat


class Flaw(NamedTuple):
    """Why an update is dropped.

    Attributes:
        reason: the name under which the drop is counted, such as "stale".
        field: the update's field that is at fault.
        cause: the rest of a sentence that starts with the field's name.
        routine: whether a correct agent's update can have this flaw, by arriving late or twice.
    """

    reason: str
    field: str
    cause: str
    routine: bool = False


NO_OPEN_SLOT = Flaw("stale", "slot", "is not being played", routine=True)


class UpdateChecker:
    """Checks the updates that arrive during one slot. It keeps no state that changes."""

    def __init__(self, run: str, slot: int, offer: Offer, lag: int) -> None:
        """Prepare the checks for a slot in which an answer may be up to `lag` rounds old."""
        self._run, self._slot, self._lag, self._capacity = run, slot, lag, offer.capacity
        self._rrhs = rrhs = len(offer.capacity)
        # The upper bound of each value in a vector: R of them, but 2R for a slope.
        self._most_users = np.full(rrhs, limits.MOST_USERS)
        self._most_in_public_zones = self._most_users * usable_rrhs(offer.capacity, offer.coverage)
        self._most_in_own_zones = self._most_users * (offer.capacity > 0)
        self._most_score = np.full(rrhs, limits.SCORE)
        self._most_slope = np.repeat([rrhs - 1.0, limits.CONGESTION], rrhs)
        self._most_gain = np.full(rrhs, limits.GAIN)

    def flaw_of(self, update: Update, at_round: int, seat: Seat, last_move: int) -> Flaw | None:
        """Return the first flaw of an update, or None if the update can be accepted.

        The broker is at round `at_round`. The sender holds `seat`, and its newest accepted move is
        `last_move`. Content is checked before timing, so that an agent that is both late and wrong
        learns what it does wrong.
        """
        run, _, _, slot, answers, move, allocation, gap, compute_s, _, scores, slope, gains = update
        if not 0.0 <= gap <= 1.0:
            return _number_flaw("gap", gap, 0, 1)
        if not 0.0 <= compute_s <= limits.COMPUTE_S:
            return _number_flaw("compute_s", compute_s, 0, limits.COMPUTE_S)
        if not 1 <= move <= _LAST_MOVE:
            return _number_flaw("move", move, 1, _LAST_MOVE)

        # An update for another slot may rightly use RRHs that this slot does not offer.
        most_users = self._most_users
        if slot == self._slot and run == self._run:
            most_users = self._most_in_own_zones if seat.own_zones else self._most_in_public_zones
        if flaw := self._allocation_flaw(allocation, most_users):
            return flaw
        if scores and (flaw := self._scores_flaw(scores)):
            return flaw
        if slope and (flaw := self._slope_flaw(slope)):
            return flaw
        if gains and (flaw := self._gains_flaw(gains)):
            return flaw

        if run != self._run:
            cause = f"is {quoted(run)}, but this run is {self._run!r}"
            return Flaw("stale", "run", cause, routine=True)
        if slot != self._slot:
            cause = f"is {slot}, but the broker is at {self._slot}"
            return Flaw("stale", "slot", cause, routine=slot < self._slot)
        recent = 0 <= at_round - answers <= self._lag
        if not recent or answers <= seat.answered:
            reason = "duplicate" if recent and answers == seat.answered else "stale"
            cause = f"is {answers}, but the broker waits for an answer to {at_round}"
            return Flaw(reason, "round", cause, routine=answers <= at_round)
        if move < last_move:
            return Flaw("stale", "move", f"is {move}, but was {last_move} before", routine=True)
        return None

    def _allocation_flaw(self, allocation: bytes, most_users: Floats) -> Flaw | None:
        """Return a flaw unless each RRH has from 0 to its `most_users`. Name the first bad RRH."""
        if len(allocation) != most_users.nbytes:
            return self._length_flaw("allocation", allocation)
        rrh = _first_outside(allocation, 0.0, most_users)
        if rrh == self._rrhs:
            return None
        users = np.frombuffer(allocation)[rrh]
        if 0.0 < users <= limits.MOST_USERS:  # a fair number, so the RRH is not on offer
            why = "which reaches nobody" if self._capacity[rrh] else "of no capacity"
            return Flaw("infeasible", "allocation", f"has users on RRH {rrh}, {why}")
        reason = "negative" if users < 0.0 else "infeasible"
        cause = _outside(users, rrh, 0.0, limits.MOST_USERS)
        return Flaw(reason if math.isfinite(users) else "non-finite", "allocation", cause)

    def _scores_flaw(self, scores: bytes) -> Flaw | None:
        """Return a flaw unless each RRH has a score. One beyond the limit counts as non-finite."""
        if len(scores) != self._most_score.nbytes:
            return self._length_flaw("scores", scores)
        rrh = _first_outside(scores, -limits.SCORE, self._most_score)
        if rrh == self._rrhs:
            return None
        cause = _outside(np.frombuffer(scores)[rrh], rrh, -limits.SCORE, limits.SCORE)
        return Flaw("non-finite", "scores", cause)

    def _slope_flaw(self, slope: bytes) -> Flaw | None:
        """Return a flaw unless `slope` holds R group numbers below R, and then R elasticities."""
        most, size = self._most_slope, self._rrhs
        if len(slope) == most.nbytes and _first_outside(slope, 0.0, most) == len(most):
            return None
        cause = (
            f"must be {size} group numbers from 0 to {size - 1}, then {size} elasticities from 0"
        )
        return Flaw("malformed", "slope", cause)

    def _gains_flaw(self, gains: bytes) -> Flaw | None:
        """Return a flaw unless each RRH has a gain within the limits."""
        if len(gains) != self._most_gain.nbytes:
            return self._length_flaw("gains", gains)
        rrh = _first_outside(gains, 1 / limits.GAIN, self._most_gain)
        if rrh == self._rrhs:
            return None
        cause = _outside(np.frombuffer(gains)[rrh], rrh, 1 / limits.GAIN, limits.GAIN)
        return Flaw("malformed", "gains", cause)

    def _length_flaw(self, field: str, data: bytes) -> Flaw:
        """Return the flaw of a vector that does not have one float64 for each RRH."""
        cause = f"has {len(data)} bytes, but needs 8 for each of {self._rrhs} RRHs"
        return Flaw("malformed", field, cause)


def _number_flaw(field: str, value: float, low: float, high: float) -> Flaw:
    """Return the flaw of a field whose `value` is not from `low` to `high`."""
    reason = "malformed" if math.isfinite(value) else "non-finite"
    return Flaw(reason, field, f"is {value:g}, but must be from {low} to {high:,.0f}")


def _outside(value: float, rrh: int, low: float, high: float) -> str:
    """Return the words that say that a vector's `value` for one RRH is out of range."""
    return f"is {value:g} for RRH {rrh}, but must be from {low:g} to {high:.0e}"


@kernel
def _first_outside(data: bytes, low: float, highs: Floats) -> int:
    """Return the index of the first value that is NaN, under `low` or over its entry of `highs`.

    Return N if there is no such value. `highs` has shape (N,), and the caller must have checked
    that `data` holds N float64. Nothing is overwritten.

    Passing bytes is quicker than making an array of them first. A bytes object, unlike a view into
    a frame, is aligned for float64.
    """
    values, size = np.frombuffer(data, np.float64), len(highs)
    first = size
    for at in range(size):  # with no early exit, the loop is vectorised
        inside = (values[at] >= low) & (values[at] <= highs[at])
        first = min(first, size if inside else at)
    return first
