"""Telling a peer, and the log, why its messages are dropped: once, and not each round."""

from ranbus import limits
from ranbus.text import quoted
from ranbus.wire.messages import Alive, Leave, Refuse, Update
from ranbus_broker.drops import DropCounts
from ranbus_broker.flaws import Flaw
from ranbus_broker.roster import Seat
from ranbus_broker.rounds import Rounds

_ANONYMOUS_S = 2.0


class Complaints:
    """What may only be late is explained once it has gone on for `persists_s`."""

    def __init__(self, drops: DropCounts, persists_s: float) -> None:
        self._drops, self._persists_s = drops, persists_s

    def of_frame(self, cause: str, mvno: str, route: bytes, now: float) -> None:
        """One that is no message. With no `mvno` it may be from no agent, so it must persist."""
        refusal = Refuse(mvno[: limits.NAME_LENGTH], "", f"a message is dropped: {cause}", True)
        topic = route, cause.partition(", not ")[0]  # the value may differ each time
        self._drops.explain(topic, refusal, route, now, 0.0 if mvno else _ANONYMOUS_S)

    def of_speaker(
        self, message: Update | Alive | Leave, reason: str, route: bytes, now: float
    ) -> None:
        """A message that speaks for no seat. A stale session is routine, as a broker resumes."""
        name, session = (text[: limits.NAME_LENGTH] for text in (message.mvno, message.session))
        if reason == "stale":
            cause, after_s = "session is not the one that was welcomed", self._persists_s
        else:
            cause, after_s = f"mvno {quoted(name)} is unknown, or not this key's owner", 0.0
        refusal = Refuse(name, session, f"a message is dropped: {cause}", True)
        self._drops.explain((name, session, reason), refusal, route, now, after_s)

    def of_update(
        self, flaw: Flaw, seat: Seat, rounds: Rounds, route: bytes, now: float
    ) -> str | None:
        """A dropped update. Returns the cause if it is the agent's own fault, and persists."""
        if flaw.routine and seat.index not in rounds.waiting:
            return None
        since = seat.dropped_since(rounds.slot)
        if since is None:
            seat.dropping, since = (rounds.slot, seat.answered, now), now
        persists = now - since >= self._persists_s
        cause = f"its updates are dropped: {flaw.field} {flaw.cause}"
        if persists or not flaw.routine:
            refusal = Refuse(seat.name, seat.session, cause, True)
            self._drops.explain((seat.name, seat.session, flaw.field), refusal, route, now)
        return cause if persists and not flaw.routine else None
