"""What a broker is told. Nothing here is private to an MVNO."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.zones import Coverage
from ranbus.wire import messages as wire


class SeatRules(NamedTuple):
    """When one MVNO moves, and the learner that its agent is advised to play."""

    name: str
    schedule: str
    learner: str
    step: float
    step_decay: float


@dataclass(frozen=True)
class Rules:
    """The shape and pace of a run; docs/scenarios.md explains each under the same name."""

    run: str
    seats: tuple[SeatRules, ...]
    rrhs: int
    slots: int
    rounds_per_slot: int
    stop_at_gap: float | None
    seed: int  # for learners' random numbers
    mode: str
    deadline_ms: float
    period_ms: float
    max_staleness: int
    quorum: int
    dead_after_s: float
    answer_timeout_s: float
    join_timeout_s: float
    coverage: bool = False

    @cached_property
    def mvnos(self) -> tuple[str, ...]:
        """The seats' names."""
        return tuple(seat.name for seat in self.seats)

    @cached_property
    def schedule(self) -> str:
        """What the broker must do for the seats: quote, give turns, or neither."""
        return min(
            {seat.schedule for seat in self.seats}, key=("quote", "turns", "simultaneous").index
        )

    @property
    def heartbeat_s(self) -> float:
        """An agent is dead after ten missed heartbeats, so lossy links do not kill it."""
        return min(self.dead_after_s / 10, 1.0)

    def needs(self, seat: int) -> dict[str, str]:
        """The features that a seat's agent must announce, each with the reason."""
        needed = {}
        if self.seats[seat].schedule != self.schedule:
            needed[wire.MIXED] = "some MVNOs take turns, while this one moves in every round"
        if self.schedule == "quote" and self.mode != "barrier":
            needed[wire.EVERY_QUOTE] = (
                f"the mode {self.mode!r} does not wait for answers to a quote"
            )
        if self.coverage:
            needed[wire.COVERAGE] = "users can be served only by the RRHs in their reach"
        return needed


class Offer(NamedTuple):
    """What the owner has in one slot: ``N_r``, ``p_r``, and any zones."""

    capacity: Floats
    price: Floats
    coverage: Coverage | None = None


class Start(NamedTuple):
    """The slot that is to be played next, and how the one before ended."""

    slot: int
    allocation: Floats
    congestion: Floats
    scores: list[bytes]  # by seat; empty unless it plays Algorithm 2

    @classmethod
    def afresh(cls, seats: int, rrhs: int) -> "Start":
        """Before the first slot."""
        return cls(0, np.zeros((seats, rrhs)), np.zeros(rrhs), [b""] * seats)
