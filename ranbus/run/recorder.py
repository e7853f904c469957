"""Turning one cluster's broker records into rows of the run folder's tables."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ranbus.errors import RunError
from ranbus.logs import Log
from ranbus.model.totals import slices_of
from ranbus.results.tables import DROP_REASONS, GAP_COLUMNS
from ranbus.results.timing import Timings
from ranbus.results.writer import Writer
from ranbus.run.figures import played_game, slot_figures, slot_status
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus_broker.outputs import Dropped, Event, Record, RoundRecord, SlotRecord, Traffic

_CHUNK_VALUES = 400_000  # buffered before rounds go to disk, which keeps memory flat
_SHOWN_USERS = 500
_ROUTINE = ("joined", "stale", "duplicate")  # logged, but not worth a warning
_EVENT_KEYS = ("round", "kind", "subject", "detail", *GAP_COLUMNS)

Row = dict[str, Any]


class Recorder:
    """Call it with each record. `on_round` and `on_slot` hear of progress."""

    def __init__(
        self,
        plan: Plan,
        world: World,
        writer: Writer,
        log: Log,
        totals: Timings,
        on_round: Callable[[RoundRecord], None],
        on_slot: Callable[[Row], None],
    ) -> None:
        self._plan, self._world, self._writer, self._log = plan, world, writer, log
        self._totals, self._on_round, self._on_slot = totals, on_round, on_slot
        self.traffic = Traffic()
        self._counted = asdict(self.traffic)
        self._timings = Timings(len(world.mvnos))
        self._chunk = _CHUNK_VALUES // (len(world.rrhs) + 3 * len(world.mvnos) + 20) + 1
        self._rounds: list[RoundRecord] = []
        self._begin_slot()

    def __call__(self, record: Record) -> None:
        if type(record) is RoundRecord:
            if len(self._rounds) == self._chunk:
                self._write_rounds()
            self._rounds.append(record)
            self._on_round(record)
        elif isinstance(record, SlotRecord):
            self._write_slot(record)
        elif isinstance(record, Event):
            self._note(record)
        elif isinstance(record, Dropped):
            say = self._log.info if record.reason in _ROUTINE else self._log.warning
            say("dropped messages", reason=record.reason, in_this_slot=record.total)

    def _begin_slot(self) -> None:
        self._events: list[Row] = []
        self._start: Row = {"round": -1}  # the slot's own change, followed like an event's
        self._staleness = 0

    def _note(self, event: Event) -> None:
        kind, mvno, slot, number, detail = event
        if kind == "failed" and self._plan.private:
            self._log.info(kind, mvno=mvno, slot=slot, round=number, detail=detail)
            raise RunError(f"slot {slot}, round {number}: the agent of {mvno!r} failed: {detail}")
        say = self._log.info if kind in _ROUTINE else self._log.warning
        say(kind, mvno=mvno, slot=slot, round=number, **({"detail": detail} if detail else {}))
        if kind != "joined" or number:
            self._events.append({"round": number, "kind": kind, "subject": mvno, "detail": detail})

    def _stage(self, table: str, slot: int, columns: Row) -> None:
        self._writer.stage(table, self._world.cluster, slot, columns)

    def _write_rounds(self) -> None:
        slots, numbers, gaps, exact, durations_s, staleness, available, vectors, replies = zip(
            *self._rounds, strict=True
        )
        self._rounds = []
        rounds, gap, congestion = np.array(numbers), np.array(gaps), np.array(vectors)
        self._timings.add(np.array(durations_s), np.fromiter(chain(*replies), float).reshape(-1, 3))
        self._staleness = max(self._staleness, *staleness)
        for change in self._start, *self._events:
            # A newcomer is asked in the next round, and counted in the one after.
            felt = change["round"] + 1 + (change.get("kind") in ("joined", "returned"))
            for column, level in GAP_COLUMNS.items():
                reached = rounds[(gap <= level) & (rounds >= felt)]
                if len(reached):
                    change.setdefault(column, int(reached[0]) - change["round"])
        figures = {"gap": gap, "duration_s": durations_s, "exact": exact, "staleness": staleness}
        means = congestion.sum(axis=1) / max(available[0], 1)
        self._stage("rounds", slots[0], {"round": rounds, "mean_congestion": means, **figures})
        self._stage("congestion", slots[0], {"round": rounds, "congestion": congestion})

    def _write_slot(self, record: SlotRecord) -> None:
        world, slot = self._world, record.slot
        self._write_rounds()
        game = played_game(world, record) if self._plan.private else None
        self._write_rrhs(record)
        self._write_slices(record)
        state = np.where(
            world.in_market[slot], np.where(record.counted, "playing", "missing"), "out"
        )
        mvnos = {"mvno": world.mvnos, "state": state, "users": record.allocation.sum(axis=1)}
        if game:
            costs = game.costs(record.allocation)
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
            "status": slot_status(self._plan.scenario, record),
            **slot_figures(record, game),
            "duration_s": record.duration_s,
            **self._timings.of_rounds(),
            **{column: self._start.get(column) for column in GAP_COLUMNS},
            "max_staleness": self._staleness,
            **{key: total - counted[key] for key, total in self._counted.items()},
            **{f"dropped_{reason}": record.dropped.get(reason, 0) for reason in DROP_REASONS},
        }
        self._stage("slots", slot, {key: [value] for key, value in row.items()})
        self._writer.commit()
        self._timings.drain_into(self._totals)
        self._log.info("slot finished", slot=slot, rounds=record.rounds, gap=record.gap)
        self._begin_slot()
        self._on_slot({"cluster": world.cluster, "slot": slot, **row})

    def _faults(self, record: SlotRecord) -> list[Row]:
        """The scripted partitions and crashes that this slot reached."""
        return [
            {
                "round": outage.round,
                "kind": "crash" if outage.crash else "partition",
                "subject": self._world.mvnos[seat],
                "detail": f"scripted, for {outage.duration_ms:g} ms".replace("inf ms", "good"),
            }
            for seat, link in self._plan.links.items()
            for outage in link.get("outages", ())
            if outage.slot == record.slot and outage.round < record.rounds
        ]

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
