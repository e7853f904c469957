"""What the broker's logic asks of whatever drives it: send this, record that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ranbus.model.arrays import Floats
from ranbus.wire.messages import Message

PROCESS_LOST = "its process "


class Send(NamedTuple):
    """Send a message to one peer, or with no `route` publish it to all."""

    message: Message
    route: bytes | None = None


class RoundRecord(NamedTuple):
    """A finished round. Unless `exact`, the gap is the largest of the MVNOs' latest reports."""

    slot: int
    round: int
    gap: float
    exact: bool
    duration_s: float
    staleness: int
    available: int  # RRHs with capacity
    congestion: Floats
    replies: list[float]  # seat, reply time, compute time; then the next answer's
    allocation: Floats
    held: list[int]  # each seat's move; 0 if its load is not in `allocation`


class SlotRecord(NamedTuple):
    """A finished slot. `counted` marks the seats whose load is in `allocation`."""

    slot: int
    allocation: Floats
    congestion: Floats
    counted: list[bool]
    gap: float
    rounds: int
    duration_s: float
    oscillating: bool
    dropped: dict[str, int]
    learners: list[str]
    scores: list[bytes]
    repeats_in: int = 0  # answers to repeated broadcasts
    repeats_out: int = 0


class Attendance(NamedTuple):
    """Something happened to an MVNO: joined, returned, left, failed, evicted or slow.

    One that joined in time for the start has no `detail`.
    """

    kind: str
    mvno: str
    slot: int
    round: int
    detail: str = ""

    @property
    def lost(self) -> bool:
        """Whether the agent's process is known to be gone."""
        return self.kind == "evicted" and self.detail.startswith(PROCESS_LOST)


class Dropped(NamedTuple):
    """How many messages were dropped for one reason so far in the slot. At most one a second."""

    reason: str
    total: int


class Refusal(NamedTuple):
    """Why a peer was refused, or its messages are dropped. It has been told. This comes once."""

    mvno: str
    reason: str


@dataclass(slots=True)
class Traffic:
    """Running totals that a driver keeps of the broker's messages. A broadcast counts once."""

    messages_in: int = 0
    bytes_in: int = 0
    messages_out: int = 0
    bytes_out: int = 0

    def copy(self) -> "Traffic":
        """The totals as they are now."""
        return Traffic(self.messages_in, self.bytes_in, self.messages_out, self.bytes_out)

    def since(self, earlier: "Traffic") -> dict[str, int]:
        """By how much each has grown."""
        return {key: getattr(self, key) - getattr(earlier, key) for key in self.__slots__}


Record = RoundRecord | SlotRecord | Attendance | Dropped | Refusal
Output = Send | Record
Listener = Callable[[Record], None]
