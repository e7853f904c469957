"""The inputs of a broker: the run's rules, each slot's offer, and the state to start from.

Nothing here is private to an MVNO.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.wire import messages as wire


class SeatRules(NamedTuple):
    """The rules for one MVNO: when it moves, and which learner its agent is advised to play."""

    name: str
    schedule: str
    learner: str
    step: float
    step_decay: float


class ServiceRules(NamedTuple):
    """What a service has beyond other brokers.

    Attributes:
        every_s: the time between two ticks of its clock.
        seats: how many MVNOs can be seated at once.
        guest: the rules of any MVNO that the scenario does not list.
        names: the RRHs' names, as `Welcome` carries them.
    """

    every_s: float
    seats: int
    guest: SeatRules
    names: str


@dataclass(frozen=True)
class Rules:
    """The size, the mode and the timeouts of a run, as the broker needs them.

    docs/scenarios.md explains the fields that are scenario keys, under the same names.
    """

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
    sites: PublicSites | None = None  # only under coverage
    service: ServiceRules | None = None
    stop_at_move: float | None = None

    @cached_property
    def mvnos(self) -> tuple[str, ...]:
        """The MVNOs' names, in the order of their seats."""
        return tuple(seat.name for seat in self.seats)

    @cached_property
    def schedule(self) -> str:
        """The run's schedule: the first of "quote", "turns" and "simultaneous" that a seat has."""
        schedules = {seat.schedule for seat in self.all_kinds}
        return min(schedules, key=("quote", "turns", "simultaneous").index)

    @property
    def all_kinds(self) -> tuple[SeatRules, ...]:
        """The rules of every seat, and those of a service's guests."""
        return (*self.seats, self.service.guest) if self.service else self.seats

    def of(self, mvno: str) -> SeatRules:
        """Return the rules of an MVNO that has a seat, or that may join a service."""
        if self.service and mvno not in self._by_name:
            return self.service.guest._replace(name=mvno)
        return self._by_name[mvno]

    @cached_property
    def _by_name(self) -> dict[str, SeatRules]:
        return dict(zip(self.mvnos, self.seats, strict=True))

    @property
    def heartbeat_s(self) -> float:
        """The time between an agent's heartbeats, at most a second.

        An agent must miss at least ten to count as dead, so a lossy link does not get it evicted.
        """
        return min(self.dead_after_s / 10, 1.0)

    def needs(self, mvno: str) -> dict[str, str]:
        """Return the features that an MVNO's agent must announce, each mapped to the reason."""
        needed = {}
        if self.of(mvno).schedule != self.schedule:
            needed[wire.MIXED] = "some MVNOs take turns, while this one moves in every round"
        if self.schedule == "quote" and self.mode != "barrier":
            needed[wire.EVERY_QUOTE] = (
                f"the mode {self.mode!r} does not wait for answers to a quote"
            )
        if self.sites and self.sites.cells:
            needed[wire.OWN_ZONES] = "each MVNO works out the blocks that its users need"
        elif self.sites:
            needed[wire.COVERAGE] = "users can be served only by the RRHs in their reach"
        return needed


class Offer(NamedTuple):
    """The owner's offer in one slot: capacities ``N_r``, prices ``p_r``, and any public zones."""

    capacity: Floats
    price: Floats
    coverage: Coverage | None = None


class Start(NamedTuple):
    """A broker's starting state: the next slot to play, and how the previous one ended."""

    slot: int
    allocation: Floats
    congestion: Floats
    scores: list[bytes]  # one entry for each seat, empty unless the seat plays Algorithm 2
    mvnos: Sequence[str] = ()  # whose the rows and scores are, if a service is resumed

    @classmethod
    def afresh(cls, seats: int, rrhs: int) -> "Start":
        """Return the state before the first slot, in which nobody has any load."""
        return cls(0, np.zeros((seats, rrhs)), np.zeros(rrhs), [b""] * seats)
