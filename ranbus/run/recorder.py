"""Turning one cluster's broker records into rows of the run folder's tables."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.logs import Log
from ranbus.model.outcomes import slices_of
from ranbus.results.tables import DROP_REASONS, GAP_COLUMNS, SETTLED
from ranbus.results.timing import Timings
from ranbus.results.writer import Writer
from ranbus.run.metrics import slot_metrics, slot_status
from ranbus.run.plan import Plan
from ranbus.run.verdict import lost_agents, raise_if_failed
from ranbus.scenario.world import World
from ranbus_agents.link import Outage
from ranbus_broker.outputs import (
    Attendance,
    Dropped,
    Record,
    Refusal,
    RoundRecord,
    SlotRecord,
    Traffic,
)

_CHUNK_VALUES = 400_000  # buffered before rounds go to disk, which keeps memory flat
_SHOWN_USERS = 500
_ROUTINE = ("joined", "stale", "duplicate")  # logged, but not worth a warning
_ROUNDS_TO = (*GAP_COLUMNS, "rounds_to_settle")
_EVENT_KEYS = ("round", "kind", "subject", "detail", *_ROUNDS_TO)
_KEPT_OF_A_ROUND = RoundRecord._fields.index("offer")  # the rest would fill the memory

Row = dict[str, Any]


class Recorder:
    """Call it with each record. `on_round` and `on_slot` hear of progress.

    In a resumed run, `rounds_before` is the number of rounds in the last finished slot.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        writer: Writer,
        log: Log,
        totals: Timings,
        on_round: Callable[[RoundRecord], None],
        on_slot: Callable[[Row], None],
        rounds_before: int = 0,
    ) -> None:
        self._plan, self._world, self._writer, self._log = plan, world, writer, log
        self._totals, self._on_round, self._on_slot = totals, on_round, on_slot
        self.traffic = Traffic()
        self._counted = asdict(self.traffic)
        self._timings = Timings(len(world.mvnos))
        self._chunk = _CHUNK_VALUES // (len(world.rrhs) + 3 * len(world.mvnos) + 20) + 1
        self._rounds: list[tuple[Any, ...]] = []
        self._referee = plan.referee(world) if plan.private else None
        self._latest: dict[str, Attendance] = {}  # of each MVNO's comings and goings
        self._rounds_before, self._just_resumed = rounds_before, rounds_before > 0
        self._begin_slot()

    def __call__(self, record: Record) -> None:
        if type(record) is RoundRecord:
            if len(self._rounds) == self._chunk:
                self._write_rounds()
            self._rounds.append((*record[:_KEPT_OF_A_ROUND], self._misplaced(record)))
            if self._newcomers:
                self._note_counted(record)
            self._on_round(record)
        elif isinstance(record, SlotRecord):
            self._write_slot(record)
        elif isinstance(record, Attendance):
            self._note(record)
        elif isinstance(record, Refusal):
            self._log.warning("refused", mvno=record.mvno or None, reason=record.reason)
        elif isinstance(record, Dropped):
            say = self._log.info if record.reason in _ROUTINE else self._log.warning
            say("dropped messages", reason=record.reason, in_this_slot=record.total)

    def _misplaced(self, record: RoundRecord) -> float:
        try:
            return self._referee.misplaced(record) if self._referee else np.nan
        except UncertifiedError:  # recorded as null, and the run says so
            return np.nan

    def _begin_slot(self) -> None:
        self._events: list[Row] = []
        # A change is `felt` from some round on. The slot's own is followed like an event's.
        self._start: Row = {"round": -1, "felt": 0}
        self._newcomers: list[tuple[int, Row]] = []  # seats whose load is yet to be counted
        self._staleness = 0

    def _note(self, event: Attendance) -> None:
        kind, mvno, slot, number, detail = event
        if kind == "failed" and self._plan.private:
            self._log.info(kind, mvno=mvno, slot=slot, round=number, detail=detail)
            raise_if_failed(event)
        say = self._log.info if kind in _ROUTINE else self._log.warning
        say(kind, mvno=mvno, slot=slot, round=number, **({"detail": detail} if detail else {}))
        if kind != "slow":
            self._latest[mvno] = event
        if kind != "joined" or detail:
            row: Row = {"round": number, "kind": kind, "subject": mvno, "detail": detail}
            self._events.append(row)
            row["felt"] = number + 1
            if kind in ("joined", "returned"):
                row["felt"] = np.inf
                self._newcomers.append((self._world.mvnos.index(mvno), row))

    def _note_counted(self, record: RoundRecord) -> None:
        """Until a newcomer's load is in, a round's figures are those of the game without it."""
        for seat, row in self._newcomers:
            if record.held[seat] and record.round > row["round"]:
                row["felt"] = record.round
        self._newcomers = [pair for pair in self._newcomers if pair[1]["felt"] == np.inf]

    def _stage(self, table: str, slot: int, columns: Row) -> None:
        self._writer.stage(table, self._world.cluster, slot, columns)

    def _write_rounds(self) -> None:
        *columns, shares = zip(*self._rounds, strict=True)
        slots, numbers, gaps, exact, durations_s, staleness, available, vectors, replies = columns
        self._rounds = []
        rounds, gap, congestion = np.array(numbers), np.array(gaps), np.array(vectors)
        self._timings.add(np.array(durations_s), np.fromiter(chain(*replies), float).reshape(-1, 3))
        self._staleness = max(self._staleness, *staleness)
        misplaced = np.array(shares)
        close = {column: gap <= level for column, level in GAP_COLUMNS.items()}
        close["rounds_to_settle"] = misplaced <= SETTLED
        for change in self._start, *self._events:
            for column in _ROUNDS_TO:
                reached = rounds[close[column] & (rounds >= change["felt"])]
                if len(reached):
                    change.setdefault(column, int(reached[0]) - change["round"])
        figures = {"gap": gap, "duration_s": durations_s, "exact": exact, "staleness": staleness}
        figures["misplaced"] = misplaced
        means = congestion.sum(axis=1) / max(available[0], 1)
        self._stage("rounds", slots[0], {"round": rounds, "mean_congestion": means, **figures})
        self._stage("congestion", slots[0], {"round": rounds, "congestion": congestion})

    def _write_slot(self, record: SlotRecord) -> None:
        world, slot = self._world, record.slot
        self._write_rounds()
        solved = self._referee.of_slot(record) if self._referee else None
        try:
            figures = slot_metrics(record, solved)
        except UncertifiedError:  # those that need a solution are null, and the run says so
            figures = slot_metrics(record, None)
        self._write_rrhs(record)
        self._write_slices(record)
        self._write_scores(record)
        state = np.where(
            world.in_market[slot], np.where(record.counted, "playing", "missing"), "out"
        )
        mvnos = {"mvno": world.mvnos, "state": state, "users": record.allocation.sum(axis=1)}
        mvnos["learner"] = [name or None for name in record.learners]
        if solved:
            game, costs = solved.game, solved.game.costs(record.allocation)
            figures["cost"] = float(costs.sum())
            mvnos |= {"users": game.users, "cost": costs, "price_weight": game.price_weight}
        self._stage("mvnos", slot, {**mvnos, **self._timings.of_agents()})
        scripted = [
            {**self._start, "round": 0, "kind": kind, "subject": subject, "detail": ""}
            for when, kind, subject in world.happenings
            if when == slot
        ]
        events = sorted(scripted + self._faults(record) + self._events, key=itemgetter("round"))
        self._stage("events", slot, {key: [row.get(key) for row in events] for key in _EVENT_KEYS})

        counted, self._counted = self._counted, asdict(self.traffic)
        row = {
            "status": self._status(record, figures["misplaced"]),
            **figures,
            "duration_s": record.duration_s,
            **self._timings.of_rounds(),
            **{column: self._start.get(column) for column in _ROUNDS_TO},
            "max_staleness": self._staleness,
            **{key: total - counted[key] for key, total in self._counted.items()},
            **{f"dropped_{reason}": record.dropped.get(reason, 0) for reason in DROP_REASONS},
        }
        self._stage("slots", slot, {key: [value] for key, value in row.items()})
        self._writer.commit()
        self._timings.drain_into(self._totals)
        self._log.info("slot finished", slot=slot, rounds=record.rounds, gap=record.gap)
        self._begin_slot()
        self._rounds_before, self._just_resumed = record.rounds, False
        self._on_slot({"cluster": world.cluster, "slot": slot, **row})

    def _status(self, record: SlotRecord, misplaced: float | None) -> str:
        last = record.slot == self._plan.scenario.slots - 1
        if lost_agents(self._plan, self._latest.values(), at_the_end=last):
            return "incomplete"
        return slot_status(self._plan.scenario, record, misplaced)

    def _faults(self, record: SlotRecord) -> list[Row]:
        """The scripted faults that began in this slot."""
        return [
            {
                "round": outage.round if outage.slot == record.slot else 0,
                "kind": outage.kind,
                "subject": self._world.mvnos[seat],
                "detail": f"scripted, for {outage.duration_ms:g} ms".replace("inf ms", "good"),
            }
            for seat, link in self._plan.links.items()
            for outage in link.get("outages", ())
            if self._began(outage, record)
        ]

    def _began(self, outage: Outage, record: SlotRecord) -> bool:
        if outage.slot == record.slot:
            return outage.round < record.rounds
        put_off = outage.slot == record.slot - 1 and outage.round >= self._rounds_before
        # An agent that starts anew keeps, of earlier slots' faults, only those that never end.
        return put_off and (outage.duration_ms == np.inf or not self._just_resumed)

    def _write_rrhs(self, record: SlotRecord) -> None:
        layout = self._world.layout
        columns = {
            "rrh": layout.names,
            "capacity": record.capacity,
            "price": record.price,
            "congestion": record.congestion,
            "users": record.allocation.sum(axis=0),
            "resources": record.resources,
            "class": layout.classes,
            **dict(zip(("x_m", "y_m"), layout.position_m.T, strict=True)),
            **dict(zip(("lat", "lon"), layout.lat_lon.T, strict=True)),
        }
        self._stage("rrhs", record.slot, columns)
        users = self._world.positions(record.slot)
        users = users[:: (len(users) - 1) // _SHOWN_USERS + 1 or 1]
        self._stage("positions", record.slot, {"x_m": users[:, 0], "y_m": users[:, 1]})

    def _write_slices(self, record: SlotRecord) -> None:
        used = np.nonzero(record.allocation)
        columns = {
            "mvno": np.array(self._world.mvnos, dtype=object)[used[0]],
            "rrh": np.array(self._world.rrhs, dtype=object)[used[1]],
            "users": record.allocation[used],
            "resources": slices_of(record.allocation, record.resources)[used],
        }
        self._stage("slices", record.slot, columns)

    def _write_scores(self, record: SlotRecord) -> None:
        world = self._world
        scoring = [name for name, saved in zip(world.mvnos, record.scores, strict=True) if saved]
        columns = {
            "mvno": np.repeat(np.array(scoring, dtype=object), len(world.rrhs)),
            "rrh": world.rrhs * len(scoring),
            "score": np.frombuffer(b"".join(record.scores)),
        }
        self._stage("scores", record.slot, columns)
