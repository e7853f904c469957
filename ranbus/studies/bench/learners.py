"""Learners side by side: the same games for each, on clean and on bad links."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from ranbus.errors import InputError, RunError
from ranbus.model.regret import Regrets
from ranbus.results.curves import GAP_FLOOR
from ranbus.results.store.columns import SETTLED
from ranbus.run.cluster import terms_of
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.recording import Recording
from ranbus.run.session import Session
from ranbus.studies.bench.latency import PRICE_WEIGHTS, paper_setting
from ranbus.studies.student import student_95
from ranbus.text import listed, suggestion
from ranbus_agents.learners import BUILT_IN, WITH_A_STEP
from ranbus_broker.outputs import RoundRecord

LINKS = {"clean": {}, "bad": {"loss": 0.2, "delay_ms": 12.5, "jitter_ms": 12.5}}
FIGURES = ("rounds", "time_s", "messages", "misplaced", "regret")
LEAST_REGRET = 1e-12  # stands for any less, or none, in a geometric mean

_POINTS = 60  # of a curve by round

# The largest price weight, the links and the learner. The first is None, and the second "given",
# if the user has set those keys.
Case = tuple[float | None, str, str]


@dataclass(frozen=True)
class Contest:
    """A benchmark that plays several learners on the same games, and compares them.

    Each game is played from a cold start, until `misplaced` is down to `level` or `most_rounds` are
    over. `values` replace keys of the scenario, and `options` has keywords by learner.
    """

    mvnos: int
    rrhs: int
    games: int
    most_rounds: int
    mode: str
    engine: str
    level: float = SETTLED
    values: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def cases(self, learners: Sequence[str]) -> list[Case]:
        """Return each combination of price weight, links and learner to measure.

        A learner that cannot play raises `InputError` here, before any game is played.
        """
        for key in filter(self._is_set, ("learner", "mvnos.learner", "slots", "clusters")):
            raise InputError(f"`{key}` cannot be set: each learner plays one slot of one cluster")
        if self._is_set("stop_at_misplaced"):
            raise InputError("give the level at which a game has settled with --settle-at")
        for name in self.options.keys() - learners:
            raise InputError(f"--option: {name!r} does not play; {suggestion(name, learners)}")
        weights = [None] if self._is_set("mvnos.price_weight") else PRICE_WEIGHTS
        cases = list(product(weights, ["given"] if self._is_set("network") else LINKS, learners))
        for case in cases[: len(learners)]:
            RunOptions(self.engine).check(plan := self._plan(case, 0))
            if not plan.scenario.slicing.plays_rounds:
                raise InputError("learners place users only if `slicing.placement` is the game")
        return cases

    def notes(self, learners: Sequence[str]) -> list[str]:
        """Return notes on keys that have no effect on any learner, or that some are spared."""
        plans = [self._plan((PRICE_WEIGHTS[0], "clean", name), 0) for name in learners]
        first, *others = (plan.notes(self.values) for plan in plans)
        notes = [text for text in first if all(text in one for one in others)]
        if spared := listed(name for name in learners if self._sees_all(name)):
            notes.append(
                f"built-in learners need the congestion, so full feedback goes to {spared}"
            )
        return notes

    def measure(self, case: Case) -> dict[str, Any]:
        """Play every game of one case, and return its row of the table.

        The row has each figure's geometric mean and 95% interval, each game's own figures, and the
        median curves `by_round`.
        """
        games = [self._play(case, game) for game in range(self.games)]
        row: dict[str, Any] = dict(zip(("price_weight", "links", "learner"), case, strict=True))
        plan = self._plan(case, 0)
        scenario, world = plan.scenario, plan.worlds[0]
        row |= {"mvnos": len(world.mvnos), "rrhs": len(world.rrhs), "mode": scenario.bus.mode}
        row |= {"engine": self.engine, "level": (level := scenario.stop_at_misplaced or 0.0)}
        row |= {"set": dict(self.values), "options": dict(self.options.get(case[2], {}))}
        row["settled"] = sum(game["misplaced"] <= level for game in games)
        for key in FIGURES:
            least = LEAST_REGRET if key == "regret" else GAP_FLOOR
            mean, low, high = geometric_interval([max(game[key], least) for game in games])
            if high and key == "misplaced":  # a game ends when it has settled
                high = min(high, level if row["settled"] == self.games else 1.0)
            row |= {key: mean, f"{key}_low": low, f"{key}_high": high}
        return row | {"by_round": _medians([game.pop("curve") for game in games]), "games": games}

    def _is_set(self, table: str) -> bool:
        """Return whether the user has set a key, or any key within it."""
        return any(f"{key}.".startswith(f"{table}.") for key in self.values)

    def _sees_all(self, learner: str) -> bool:
        """Return whether a learner is spared the feedback "bandit", under which it cannot play."""
        return learner in BUILT_IN and self.values.get("mvnos.feedback") == "bandit"

    def _plan(self, case: Case, game: int) -> Plan:
        """Return the plan of one of a case's games."""
        weight, links, learner = case
        keys = {"learner": learner, "network": LINKS.get(links, {}), "bus": {"mode": self.mode}}
        until = {"stop_at_misplaced": self.level, "rounds_per_slot": self.most_rounds}
        scenario = paper_setting(self.mvnos, self.rrhs, weight or PRICE_WEIGHTS[0], **keys, **until)
        values, options = dict(self.values), self.options.get(learner, {})
        if type(first := values.get("seed", 0)) is int:
            values["seed"] = first + game
        if self._sees_all(learner):
            values["mvnos.feedback"] = "full"
        for key, value in options.items():
            is_a_step = learner in WITH_A_STEP and key in ("step", "step_decay")
            if learner in BUILT_IN and not is_a_step:
                raise InputError(f"--option: {learner} has no option {key!r}")
            values[key if is_a_step else f"learner_options.{key}"] = value
        return prepare(scenario, values)

    def _play(self, case: Case, game: int) -> dict[str, Any]:
        """Play one game, and return its figures, with a `curve` of some of them by round."""
        plan = self._plan(case, game)
        terms, _ = terms_of(plan, plan.worlds[0], 0, {})
        priced = terms.game()
        priced.price = plan.price_setter(plan.worlds[0]).open(0, *terms.offer[:2], None, terms.game)
        regrets = Regrets(priced)
        sampled = set(np.geomspace(1, plan.scenario.rounds_per_slot, _POINTS).round().tolist())
        regret_at: dict[int, float] = {}

        def follow(record: RoundRecord) -> None:
            regrets.add(record.allocation, record.congestion, record.held)
            if record.round + 1 in sampled:
                regret_at[record.round + 1] = float(np.fmax.reduce(regrets.shares(), initial=0.0))

        with Session.over(Recording(plan, RunOptions(self.engine), None)) as session:
            session.watch(follow)
            slot = session.step()
        if slot.misplaced is None or not all(slot.record.counted):
            raise RunError(f"{case[2]}, game {game}: an agent was lost, or no solution certified")
        (row,), misplaced = session.run.slots.to_pylist(), session.run.rounds["misplaced"]
        return {
            "seed": plan.scenario.seed,
            "rounds": slot.rounds,
            "time_s": row["duration_s"],
            "messages": row["messages_in"] + row["messages_out"],
            "repeats": row["repeats_in"] + row["repeats_out"],
            "misplaced": slot.misplaced,
            "regret": float(session.run.mvnos["regret"].to_numpy().max()),
            "curve": {at: (misplaced[at - 1].as_py(), one) for at, one in regret_at.items()},
        }


def ranked(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows of one setting, the best first.

    Learners that settled in more games come first. Among those that always settled the quicker
    wins, and among the others the one that ended nearer the equilibrium.
    """

    def place(row: dict[str, Any]) -> tuple[int, float]:
        always = row["settled"] == len(row["games"])
        return -row["settled"], row["rounds" if always else "misplaced"]

    return sorted(rows, key=place)


def setting_of(row: Mapping[str, Any]) -> str:
    """Return the words for a row's price weights and links."""
    weight = "π as given" if row["price_weight"] is None else f"π up to {row['price_weight']:g}"
    return f"{weight}, {row['links']} links"


def _medians(curves: Sequence[Mapping[int, tuple[float, float]]]) -> dict[str, list[float]]:
    """Return the median `misplaced` and regret by round, while half of the games go on.

    A game that has ended keeps its last values.
    """
    rounds = list(sorted(curves, key=len)[len(curves) // 2])
    values = [[one.get(at) or one[max(one)] for at in rounds] for one in curves]
    misplaced, regret = np.median(values, axis=0).T.tolist()
    return {"rounds": list(rounds), "misplaced": misplaced, "regret": regret}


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
