"""Tracks which MVNOs take part in the run.

A seat is *absent* until its agent says hello, and then *present*. It is *gone* once the agent
leaves or is evicted. It is present again when an evicted agent speaks, or a new one says hello.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ranbus.wire.messages import OPENING, Grant, Open, Round

NO_ROW = -1  # the index of a seat that takes no part in a service's current slot


@dataclass(slots=True)
class Seat:
    """One MVNO's place in the run, with what the broker knows about the agent that holds it.

    Attributes:
        index: the seat's row in the slot's arrays.
        number: what messages call the seat. Only in a service does it differ from `index`.
        session: the random name of the agent that holds the seat, or empty.
        route: the connection over which the agent last said hello.
        learner: the learner's name as the agent gave it, or empty.
        features: the features that the agent has announced.
        own_zones: whether the agent has zones of its own, in place of the public ones.
        scores: Algorithm 2's scores at the end of the seat's last slot, for an agent that restarts.
        known: whether the seat has ever been present.
        stuck: whether the agent was evicted while alive. Heartbeats alone do not readmit it.
        rejected: whether it is stuck for its dropped updates. Only a sound update readmits it.
        dropping: the slot, the value of `answered` and the time at which its updates began to be
            dropped.
        heard_at: the time of the agent's last message.
        answered: the newest round of this slot that the agent has answered.
        grant: the last grant of a service's agent, which it gets again if it says hello.
    """

    index: int
    name: str
    number: int = 0
    session: str = ""
    route: bytes | None = None
    learner: str = ""
    features: frozenset[str] = frozenset()
    own_zones: bool = False
    scores: bytes = b""
    present: bool = False
    known: bool = False
    stuck: bool = False
    rejected: bool = False
    dropping: tuple[int, int, float] | None = None
    heard_at: float = 0.0
    answered: int = OPENING - 1
    grant: Grant | None = None

    def dropped_since(self, slot: int) -> float | None:
        """Return when the seat's updates began to be dropped in `slot`.

        Return None if none was dropped, or if an update has been accepted since.
        """
        current = self.dropping and self.dropping[:2] == (slot, self.answered)
        return self.dropping[2] if self.dropping and current else None

    @property
    def state(self) -> str:
        """The seat's state for observers: "absent", "present" or "gone"."""
        return "present" if self.present else "gone" if self.known else "absent"


class Roster:
    """Holds all seats, in the fixed order in which loads are summed.

    Iterating over a roster gives only the present seats.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self.seats = [Seat(index, name, index) for index, name in enumerate(names)]
        self.by_name = {seat.name: seat for seat in self.seats}
        self.present: set[int] = set()

    def __iter__(self) -> Iterator[Seat]:
        return (self.seats[index] for index in sorted(self.present))

    def admit(self, seat: Seat) -> None:
        """Mark a seat as present, and clear the marks of an earlier eviction."""
        seat.present, seat.known, seat.stuck, seat.rejected = True, True, False, False
        if seat.index != NO_ROW:
            self.present.add(seat.index)

    def release(self, seat: Seat) -> None:
        """Mark a seat as not present."""
        seat.present = False
        self.present.discard(seat.index)

    def addressed(self, broadcast: Open | Round) -> Open | Round:
        """Return a broadcast that names seats by their rows as one that names their numbers."""
        return broadcast

    def name_at(self, route: bytes) -> str:
        """Return the name of an MVNO whose last hello came over `route`, or else ""."""
        return next((seat.name for seat in self.by_name.values() if seat.route == route), "")

    def missing(self) -> list[str]:
        """Return the names of the MVNOs that are not present."""
        return [seat.name for seat in self.seats if not seat.present]

    def unheard(self) -> list[str]:
        """Return the names of the MVNOs that have answered nothing in this slot."""
        return [seat.name for seat in self.seats if seat.answered < OPENING]

    def silent_since(self, moment: float) -> list[Seat]:
        """Return the present seats that have sent nothing since `moment`."""
        return [seat for seat in self.by_name.values() if seat.present and seat.heard_at < moment]

    def forgive(self, pause_s: float) -> None:
        """Take `pause_s` off each present seat's silence, as the broker itself was paused."""
        for seat in self:
            seat.heard_at += pause_s
