"""Who is in the run. A seat is *absent* until its agent says hello, then *present*, and *gone*
once the agent leaves or is evicted. A gone agent that speaks again is present again."""

from collections.abc import Iterator
from dataclasses import dataclass

from ranbus.wire.messages import OPENING


@dataclass(slots=True)
class Seat:
    """One MVNO's place. `session` names the agent that holds it."""

    index: int
    name: str
    session: str = ""
    route: bytes | None = None  # of its last hello
    learner: str = ""  # as its agent names it, if it does
    scores: bytes = b""  # as its last slot ended; kept for an agent that starts anew
    present: bool = False
    known: bool = False  # was present at some time
    stuck: bool = False  # alive but not answering, so heartbeats alone do not bring it back
    rejected: bool = False  # stuck as its updates are dropped, so only a sound one brings it back
    # While all its answers are dropped: the slot, its last round that was taken, and since when.
    dropping: tuple[int, int, float] | None = None
    heard_at: float = 0.0
    answered: int = OPENING - 1  # the newest round of this slot that it answered

    def dropped_since(self, slot: int) -> float | None:
        """When its answers began to be dropped, if none has been taken since."""
        current = self.dropping and self.dropping[:2] == (slot, self.answered)
        return self.dropping[2] if self.dropping and current else None

    @property
    def state(self) -> str:
        """absent, present or gone."""
        return "present" if self.present else "gone" if self.known else "absent"


class Roster:
    """The seats, in the fixed order in which loads are summed."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.seats = [Seat(index, name) for index, name in enumerate(names)]
        self.by_name = {seat.name: seat for seat in self.seats}
        self.present: set[int] = set()

    def __iter__(self) -> Iterator[Seat]:
        return (self.seats[index] for index in sorted(self.present))

    def admit(self, seat: Seat) -> None:
        """Count a seat in."""
        seat.present, seat.known, seat.stuck, seat.rejected = True, True, False, False
        self.present.add(seat.index)

    def release(self, seat: Seat) -> None:
        """Count a seat out."""
        seat.present = False
        self.present.discard(seat.index)

    def name_at(self, route: bytes) -> str:
        """The MVNO that last said hello over a connection, if any did."""
        return next((seat.name for seat in self.seats if seat.route == route), "")

    def missing(self) -> list[str]:
        """The names of those not present."""
        return [seat.name for seat in self.seats if not seat.present]

    def unheard(self) -> list[str]:
        """The names of those that have answered nothing in this slot."""
        return [seat.name for seat in self.seats if seat.answered < OPENING]

    def silent_since(self, moment: float) -> list[Seat]:
        """Present seats not heard from since `moment`."""
        return [seat for seat in self if seat.heard_at < moment]

    def forgive(self, pause_s: float) -> None:
        """Do not hold the broker's own pause against anyone."""
        for seat in self:
            seat.heard_at += pause_s
