"""Why an update is dropped, in words. `Rounds.take` finds only that it is, as it must be quick."""

from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.model.zones import usable_rrhs
from ranbus.text import quoted
from ranbus.wire.messages import Update
from ranbus_broker.ledger import is_slope
from ranbus_broker.roster import Seat
from ranbus_broker.rounds import Rounds
from ranbus_broker.rules import Offer


class Flaw(NamedTuple):
    """`reason` is what it is counted under. A `routine` one also befalls a sound agent, if late."""

    reason: str
    field: str
    cause: str
    routine: bool = False


def flaw_of(update: Update, seat: Seat, rounds: Rounds) -> Flaw | None:
    """What is wrong with an update, if anything is. Its content counts before its timing."""
    capacity = rounds.offer.capacity
    current = (update.run, update.slot) == (rounds.opening.run, rounds.slot)
    return (
        _of_numbers(update)
        or _of_vector("allocation", update.allocation, len(capacity), 0.0, limits.MOST_USERS)
        or (_of_unavailable(update.allocation, rounds.offer) if current else None)
        or _of_scores(update.scores, len(capacity))
        or _of_slope(update.slope, len(capacity))
        or _of_timing(update, seat, rounds)
    )


def _of_numbers(update: Update) -> Flaw | None:
    for field, value, low, high in (
        ("gap", update.gap, 0, 1),
        ("compute_s", update.compute_s, 0, limits.COMPUTE_S),
        ("move", update.move, 1, 2**32 - 1),
    ):
        if not low <= value <= high:
            reason = "malformed" if np.isfinite(float(value)) else "non-finite"
            return Flaw(reason, field, f"is {value:g}, but must be from {low} to {high:,.0f}")
    return None


def _of_scores(scores: bytes, size: int) -> Flaw | None:
    return _of_vector("scores", scores, size, -limits.SCORE, limits.SCORE) if scores else None


def _of_slope(slope: bytes, size: int) -> Flaw | None:
    if not slope or is_slope(slope, size):
        return None
    cause = f"must be {size} group numbers from 0 to {size - 1}, then {size} elasticities from 0"
    return Flaw("malformed", "slope", cause)


def _of_vector(field: str, data: bytes, size: int, low: float, high: float) -> Flaw | None:
    if len(data) != 8 * size:
        return Flaw(
            "malformed", field, f"has {len(data)} bytes, but needs 8 for each of {size} RRHs"
        )
    values = np.frombuffer(data)
    good = (values >= low) & (values <= high)
    if good.all():
        return None
    at = int(np.argmin(good))
    reason = "negative" if values[at] < low else "infeasible"
    cause = f"is {values[at]:g} for RRH {at}, but must be from {low:g} to {high:.0e}"
    return Flaw(reason if np.isfinite(values[at]) else "non-finite", field, cause)


def _of_unavailable(allocation: bytes, offer: Offer) -> Flaw | None:
    usable = usable_rrhs(offer.capacity, offer.coverage)
    stranded = np.flatnonzero(np.frombuffer(allocation) * ~usable)
    if not len(stranded):
        return None
    cause = "which reaches nobody" if offer.capacity[stranded[0]] else "of no capacity"
    return Flaw("infeasible", "allocation", f"has users on RRH {stranded[0]}, {cause}")


def _of_timing(update: Update, seat: Seat, rounds: Rounds) -> Flaw | None:
    if update.run != rounds.opening.run:
        cause = f"is {quoted(update.run)}, but this run is {rounds.opening.run!r}"
        return Flaw("stale", "run", cause, routine=True)
    if update.slot != rounds.slot:
        cause = f"is {update.slot}, but the broker is at {rounds.slot}"
        return Flaw("stale", "slot", cause, routine=update.slot < rounds.slot)
    if not max(rounds.oldest, seat.answered + 1) <= update.round <= rounds.round:
        cause = f"is {update.round}, but the broker waits for an answer to {rounds.round}"
        return Flaw("stale", "round", cause, routine=update.round <= rounds.round)
    if update.move < (before := rounds.ledger.moves[seat.index]):
        return Flaw("stale", "move", f"is {update.move}, but was {before} before", routine=True)
    return None
