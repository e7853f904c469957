"""The outputs of the broker's logic: messages for its driver to send, and records to keep."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ranbus.model.arrays import Floats
from ranbus.wire.messages import Message

PROCESS_LOST = "its process "  # starts the detail of an eviction whose agent is known to be dead


class Send(NamedTuple):
    """A request to send a message to the peer at `route`, or to broadcast it if `route` is None."""

    message: Message
    route: bytes | None = None


class RoundRecord(NamedTuple):
    """The record of a finished round.

    If `exact`, the gap is that of `allocation`. Otherwise it is the largest of the MVNOs' latest
    reports, which may be about earlier rounds.
    """

    slot: int
    round: int
    gap: float
    exact: bool
    duration_s: float
    staleness: int  # by how many rounds the slowest present seat is behind
    available: int  # the number of RRHs that have capacity
    congestion: Floats
    replies: list[float]  # three numbers for each answer: its seat, reply time and compute time
    allocation: Floats
    held: list[int]  # each seat's move; 0 if its load is not in `allocation`


class SlotRecord(NamedTuple):
    """The record of a finished slot. `counted` marks the seats whose load is in `allocation`."""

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
    repeats_out: int = 0  # broadcasts and welcomes that were sent again
    at_rest: bool = False  # whether it ended with every MVNO's last move within `stop_at_move`
    late: bool = False  # in a service: whether the next tick came first
    skipped_ticks: int | None = None  # in a service: the ticks that were missed just before it


class Attendance(NamedTuple):
    """The record of a change in an MVNO's attendance.

    `kind` is "joined", "returned", "left", "failed", "evicted" or "slow". An MVNO that joined in
    time for the start has no `detail`.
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
    """A notice of how many messages have been dropped for one reason so far in the slot.

    The broker outputs at most one a second for each reason.
    """

    reason: str
    total: int


class Refusal(NamedTuple):
    """A notice for the log of why a peer was refused, or why its messages are dropped.

    The peer has been told too. The broker outputs each notice once.
    """

    mvno: str
    reason: str


@dataclass(slots=True)
class Traffic:
    """Running totals of the broker's messages and bytes. A broadcast counts as one message."""

    messages_in: int = 0
    bytes_in: int = 0
    messages_out: int = 0
    bytes_out: int = 0

    def copy(self) -> "Traffic":
        """Return a snapshot of the totals."""
        return Traffic(self.messages_in, self.bytes_in, self.messages_out, self.bytes_out)

    def since(self, earlier: "Traffic") -> dict[str, int]:
        """Return by how much each total has grown since the snapshot `earlier`."""
        return {key: getattr(self, key) - getattr(earlier, key) for key in self.__slots__}


Record = RoundRecord | SlotRecord | Attendance | Dropped | Refusal
Output = Send | Record
Listener = Callable[[Record], None]
