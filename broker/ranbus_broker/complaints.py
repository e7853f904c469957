"""Tells a peer and the log why the peer's messages are dropped, once for each cause."""

from ranbus import limits
from ranbus.text import quoted
from ranbus.wire.messages import Alive, Leave, Refuse, Update
from ranbus_broker.drops import DropCounts
from ranbus_broker.flaws import Flaw
from ranbus_broker.roster import Seat
from ranbus_broker.rounds import Rounds

_ANONYMOUS_S = 2.0


class Complaints:
    """Words the explanations of dropped messages, and decides when each is due.

    A message that may only be late is explained once such drops have gone on for `persists_s`.
    """

    def __init__(self, drops: DropCounts, persists_s: float) -> None:
        self._drops, self._persists_s = drops, persists_s

    def of_frame(self, cause: str, mvno: str, route: bytes, now: float) -> None:
        """Explain a frame that was dropped because it is no valid message from an agent.

        With no `mvno` the sender may not be an agent, so the fault must first last for two seconds.
        """
        refusal = Refuse(mvno[: limits.NAME_LENGTH], "", f"a message is dropped: {cause}", True)
        topic = route, cause.partition(", not ")[0]  # the value may differ each time
        self._drops.explain(topic, refusal, route, now, 0.0 if mvno else _ANONYMOUS_S)

    def of_speaker(
        self, message: Update | Alive | Leave, reason: str, route: bytes, now: float
    ) -> None:
        """Explain a message that was dropped for its MVNO, its key or its session.

        A stale session is routine while a broker resumes, so it is explained only if it persists.
        """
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
        """Explain why a seat's update was dropped.

        Return the cause if the agent should be evicted: the flaw is its own fault, and its updates
        have been dropped for `persists_s`. Otherwise return None.
        """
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
