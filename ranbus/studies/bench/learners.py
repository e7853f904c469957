"""Learners side by side: the same games for each, on clean and on bad links."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ranbus.errors import RunError
from ranbus.results.curves import GAP_FLOOR
from ranbus.results.store.columns import SETTLED
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.recording import Recording
from ranbus.run.session import Session
from ranbus.studies.bench.latency import PRICE_WEIGHTS, paper_setting
from ranbus.studies.student import student_95

LINKS = {"clean": {}, "bad": {"loss": 0.2, "delay_ms": 12.5, "jitter_ms": 12.5}}
FIGURES = ("rounds", "time_s", "messages", "misplaced")

Case = tuple[float, str, str]  # the largest price weight, the links, and the learner


@dataclass(frozen=True)
class Contest:
    """A benchmark that plays several learners on the same games, and compares them.

    Each game is played from a cold start, until it has settled or `most_rounds` are over.
    """

    mvnos: int
    rrhs: int
    games: int
    most_rounds: int
    mode: str
    engine: str

    def cases(self, learners: Sequence[str]) -> list[Case]:
        """Return each combination of price weight, links and learner to measure.

        A learner that cannot play raises `InputError` here, before any game is played.
        """
        for learner in learners:
            RunOptions(self.engine).check(self._plan((0.0, "clean", learner), 0))
        return list(product(PRICE_WEIGHTS, LINKS, learners))

    def measure(self, case: Case) -> dict[str, Any]:
        """Play every game of one case, and return its row of the table.

        The row has each figure's geometric mean and 95% interval, and each game's own figures.
        """
        games = [self._play(case, seed) for seed in range(self.games)]
        row: dict[str, Any] = dict(zip(("price_weight", "links", "learner"), case, strict=True))
        row |= {"mvnos": self.mvnos, "rrhs": self.rrhs, "mode": self.mode, "engine": self.engine}
        row["settled"] = sum(game["misplaced"] <= SETTLED for game in games)
        for key in FIGURES:
            mean, low, high = geometric_interval([game[key] for game in games])
            if high and key == "misplaced":  # a game ends when it has settled
                high = min(high, SETTLED if row["settled"] == self.games else 1.0)
            row |= {key: mean, f"{key}_low": low, f"{key}_high": high}
        return row | {"games": games}

    def _plan(self, case: Case, seed: int) -> Plan:
        """Return the plan of the game that a case plays under one seed."""
        weight, links, learner = case
        keys = {
            "seed": seed,
            "learner": learner,
            "network": LINKS[links],
            "bus": {"mode": self.mode},
        }
        until = {"stop_at_misplaced": SETTLED, "rounds_per_slot": self.most_rounds}
        return prepare(paper_setting(self.mvnos, self.rrhs, weight, **keys, **until))

    def _play(self, case: Case, seed: int) -> dict[str, Any]:
        """Play one game, and return its rounds, time, messages and final `misplaced`."""
        recording = Recording(self._plan(case, seed), RunOptions(self.engine), None)
        with Session.over(recording) as session:
            slot = session.step()
        if slot.misplaced is None or not all(slot.record.counted):
            raise RunError(f"{case[2]}, game {seed}: an agent was lost, or no solution certified")
        (row,) = session.run.slots.to_pylist()
        return {
            "seed": seed,
            "rounds": slot.rounds,
            "time_s": row["duration_s"],
            "messages": row["messages_in"] + row["messages_out"],
            "repeats": row["repeats_in"] + row["repeats_out"],
            "misplaced": slot.misplaced,
        }


def geometric_interval(values: Sequence[float]) -> tuple[float, float | None, float | None]:
    """Return the geometric mean and the ends of its 95% interval, which are None for one value.

    This is Student's interval of the logarithms, as these figures are positive and skewed.
    """
    logs = np.log(np.maximum(values, GAP_FLOOR))
    mean, count = float(logs.mean()), len(logs)
    if count < 2:
        return math.exp(mean), None, None
    half = student_95(count - 1) * float(logs.std(ddof=1)) / math.sqrt(count)
    return math.exp(mean), math.exp(mean - half), math.exp(mean + half)
