"""What a broker is told before a run. Nothing here is private to an MVNO."""

from dataclasses import dataclass
from typing import NamedTuple

from ranbus.model.arrays import Floats


@dataclass(frozen=True)
class Rules:
    """The shape and pace of a run; docs/scenarios.md explains each under the same name."""

    run: str
    mvnos: tuple[str, ...]
    rrhs: int
    slots: int
    rounds_per_slot: int
    quorum: int
    stop_at_gap: float | None = None
    seed: int = 0  # for learners' random numbers
    schedule: str = "simultaneous"
    learner: str = "exponential"
    step: float = 0.0
    step_decay: float = 0.0
    mode: str = "barrier"
    deadline_ms: float = 20.0
    period_ms: float = 5.0
    max_staleness: int = 50
    dead_after_s: float = 5.0
    answer_timeout_s: float = 600.0
    join_timeout_s: float = 60.0

    @property
    def heartbeat_s(self) -> float:
        """An agent is dead after ten missed heartbeats, so lossy links do not kill it."""
        return min(self.dead_after_s / 10, 1.0)


class Offer(NamedTuple):
    """What the owner has in one slot: ``N_r``, list prices, and ``Λ_r``."""

    capacity: Floats
    price: Floats
    resources: Floats
