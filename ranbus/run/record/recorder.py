"""Turning what happens in one cluster into entries of the journal."""

from array import array
from itertools import chain
from typing import Any

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.logs import Log
from ranbus.model.outcomes import slices_of
from ranbus.results.store.columns import DROP_REASONS
from ranbus.results.store.journal import CLUSTER, ROUNDS, SLOT, Entry
from ranbus.results.store.writer import Writer
from ranbus.run.metrics import slot_metrics
from ranbus.run.plan import Plan
from ranbus.run.record.settling_times import SettlingTimes
from ranbus.run.record.timings import Timings
from ranbus.run.referee import Referee
from ranbus.run.slot import Slot
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, Dropped, Record, Refusal, RoundRecord, Traffic

_CHUNK_VALUES = 200_000  # buffered before rounds go to the journal, which keeps memory flat
_SHOWN_USERS, _SHOWN_IN_ALL = 500, 1_000_000
_ROUTINE = ("joined", "stale", "duplicate")  # logged, but not worth a warning
_KEPT_OF_A_ROUND = RoundRecord._fields.index("allocation")  # the rest would fill the memory


class Recorder:
    """`totals` gathers the whole run's times. `counted` is the traffic of earlier slots."""

    def __init__(
        self,
        plan: Plan,
        world: World,
        writer: Writer,
        log: Log,
        totals: Timings,
        changes: SettlingTimes,
    ) -> None:
        self._plan, self._world, self._writer, self._log = plan, world, writer, log
        self._totals, self.changes, self.counted = totals, changes, Traffic()
        self._timings = Timings(len(world.mvnos))
        self._chunk = _CHUNK_VALUES // (len(world.rrhs) + 3 * len(world.mvnos) + 20) + 1
        self._shown = min(max(_SHOWN_IN_ALL // plan.scenario.slots, 10), _SHOWN_USERS)
        self._rounds: list[tuple[Any, ...]] = []
        self._staleness = 0
        self._described = False

    def add_round(self, record: RoundRecord, referee: Referee) -> None:
        """Take a finished round."""
        if len(self._rounds) == self._chunk:
            self._write_rounds()
        try:
            misplaced = referee.misplaced(record) if self._plan.private else np.nan
        except UncertifiedError:  # recorded as null, and the run says so
            misplaced = np.nan
        self._rounds.append((*record[:_KEPT_OF_A_ROUND], misplaced))
        if self.changes.newcomers:
            self.changes.note_counted(record)

    def note(self, record: Record) -> None:
        """Log what befell an agent or its messages."""
        if isinstance(record, Attendance):
            kind, mvno, slot, number, detail = record
            quiet = kind in _ROUTINE or (kind == "failed" and self._plan.private)  # that is raised
            say = self._log.info if quiet else self._log.warning
            say(kind, mvno=mvno, slot=slot, round=number, **({"detail": detail} if detail else {}))
            self.changes.add(record)
        elif isinstance(record, Refusal):
            self._log.warning("refused", mvno=record.mvno or None, reason=record.reason)
        elif isinstance(record, Dropped):
            say = self._log.info if record.reason in _ROUTINE else self._log.warning
            say("dropped messages", reason=record.reason, in_this_slot=record.total)

    def add_slot(self, slot: Slot, traffic: Traffic) -> None:
        """Take a finished slot, with the traffic so far."""
        self._write_rounds()
        record, offer = slot.record, slot.terms.offer
        of_rounds, of_agents = self._timings.figures()
        self._timings.drain_into(self._totals)
        rounds_to, events = self.changes.close(record)
        row = {**self._figures(slot, traffic), **of_rounds, **rounds_to}
        scoring = [seat for seat, scores in enumerate(record.scores) if scores]
        tables = {
            "rrhs": _as_bytes(
                capacity=offer.capacity,
                price=offer.price,
                congestion=record.congestion,
                users=slot.load,
            ),
            "mvnos": self._of_mvnos(slot) | _as_bytes(**of_agents),
            "slices": _as_bytes(
                users=record.allocation,
                resources=slices_of(record.allocation, self._world.resources),
                blocks=slot.blocks.astype(np.float64),
            ),
            "positions": self._of_positions(slot),
            **({"events": events} if events else {}),
            **({"scores": {"seat": scoring, "score": b"".join(record.scores)}} if scoring else {}),
            "slots": {key: [value] for key, value in row.items()},
        }
        self._write(SLOT, record.slot, tables)
        self._log.info("slot finished", slot=record.slot, rounds=record.rounds, gap=record.gap)
        self._staleness = 0

    def _figures(self, slot: Slot, traffic: Traffic) -> dict[str, Any]:
        try:
            metrics = slot_metrics(slot)
        except UncertifiedError:  # those that need a solution are null, and the run says so
            metrics = slot_metrics(slot, judged=False)
        counts, self.counted = traffic.since(self.counted), traffic.copy()
        return {
            "status": slot.status,
            **metrics,
            "duration_s": slot.record.duration_s,
            "max_staleness": self._staleness,
            **counts,
            "repeats_in": slot.record.repeats_in,
            "repeats_out": slot.record.repeats_out,
            **{f"dropped_{reason}": slot.record.dropped.get(reason, 0) for reason in DROP_REASONS},
        }

    def _of_mvnos(self, slot: Slot) -> dict[str, Any]:
        record, in_market = slot.record, self._world.in_market[slot.number].tolist()
        states = [
            "out" if not (inside or users) else "playing" if counted else "missing"
            for inside, users, counted in zip(
                in_market, slot.terms.private.users.tolist(), record.counted, strict=True
            )
        ]
        columns = {"state": states, "learner": [name or None for name in record.learners]}
        if not slot.solved:
            return columns | _as_bytes(users=record.allocation.sum(axis=1))
        game = slot.game
        return columns | _as_bytes(
            users=game.users,
            cost=slot.costs,
            price_weight=game.price_weight,
            unserved=slot.unserved,
            user_value=np.where(game.values < np.inf, game.values, np.nan),
        )

    def _of_positions(self, slot: Slot) -> dict[str, Any]:
        """A sample of the users, each with the share of those at its place who are unserved."""
        positions, _, _, zone_of = slot.terms.ground
        sample = slice(None, None, (len(positions) - 1) // self._shown + 1 or 1)
        users = positions[sample]
        unserved = np.full(len(users), 0.0 if slot.solved else np.nan)
        if slot.solved and slot.game.is_extended and len(users):
            by_zone = slot.game.unserved_by_zone(slot.record.allocation)
            unserved[:] = by_zone[0 if zone_of is None else zone_of[sample]]
        return _as_bytes(x_m=users[:, 0], y_m=users[:, 1], unserved=unserved)

    def _write_rounds(self) -> None:
        if not self._rounds:
            return
        *columns, misplaced = zip(*self._rounds, strict=True)
        slots, numbers, gaps, exact, durations_s, staleness, available, vectors, replies = columns
        self._rounds = []
        congestion = np.array(vectors)
        self._timings.add(np.array(durations_s), np.fromiter(chain(*replies), np.float64))
        self._staleness = max(self._staleness, *staleness)
        self.changes.follow(numbers, gaps, misplaced)
        figures = {"round": numbers, "gap": gaps, "duration_s": durations_s, "exact": exact}
        figures |= {"staleness": staleness, "misplaced": misplaced}
        rounds = {key: array("d", values).tobytes() for key, values in figures.items()}
        rounds |= _as_bytes(mean_congestion=congestion.sum(axis=1) / max(available[0], 1))
        tables = {
            "rounds": rounds,
            "congestion": {"round": rounds["round"], "congestion": congestion.tobytes()},
        }
        self._write(ROUNDS, slots[0], tables)

    def _write(self, kind: int, slot: int, tables: dict[str, Any]) -> None:
        world, layout = self._world, self._world.layout
        if not self._described:
            (x_m, y_m), (lat, lon) = layout.position_m.T, layout.lat_lon.T
            numbers = _as_bytes(
                resources=world.resources, blocks=world.blocks, x_m=x_m, y_m=y_m, lat=lat, lon=lon
            )
            fixed = {
                "mvnos": {"mvno": world.mvnos},
                "rrhs": {"rrh": layout.names, "class": layout.classes, **numbers},
            }
            self._writer.add(Entry.of(CLUSTER, world.cluster, slot, fixed))
            self._described = True
        self._writer.add(Entry.of(kind, world.cluster, slot, tables))


def _as_bytes(**columns: Any) -> dict[str, Any]:
    return {key: values.tobytes() for key, values in columns.items()}
