"""Gathering what happens in one slot, and turning it into entries of the journal."""

import time
from array import array
from itertools import chain
from typing import Any

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.logs import Log
from ranbus.model.rates import PERCENTILES
from ranbus.model.regret import Regrets
from ranbus.results.store import columns, journal
from ranbus.results.store.base import Store
from ranbus.results.store.journal import Entry
from ranbus.run.plan import Plan
from ranbus.run.record.settling_times import SettlingTimes
from ranbus.run.record.shown_users import shown_users
from ranbus.run.record.timings import Timings
from ranbus.run.referee import Referee
from ranbus.run.slot import Slot
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, Dropped, Record, Refusal, RoundRecord

_CHUNK_VALUES = 200_000  # buffered before rounds go to the journal, which keeps memory flat
_ROUTINE = ("joined", "stale", "duplicate")  # logged, but not worth a warning
_KEPT_OF_A_ROUND = RoundRecord._fields.index("allocation")  # later fields would fill the memory


class SlotEntries:
    """Gathers one slot's rounds and events, and makes the slot's entries of the journal.

    Rounds go to the store in chunks, but they count only once the slot's `last` entry follows them.
    So a slot that is interrupted leaves nothing behind.

    Attributes:
        timings: the times of the slot's rounds and answers.
        moved_by_hand: whether a move came from `Session.step_round` and not from a learner.
        last: the entry that ends the slot. `finish` sets it.
        headline: what the log says of the slot. `finish` sets it.
        optimum_s: how long it took to find the slot's optimum. `finish` sets it.
    """

    last: Entry
    headline: dict[str, Any]
    optimum_s: float

    def __init__(
        self, plan: Plan, world: World, store: Store, log: Log, settling: SettlingTimes
    ) -> None:
        self._plan, self._world, self._store, self._log = plan, world, store, log
        self._settling, self.timings = settling, Timings(len(world.mvnos))
        self._chunk = _CHUNK_VALUES // (len(world.rrhs) + 3 * len(world.mvnos) + 20) + 1
        self._rounds: list[tuple[Any, ...]] = []
        self._staleness, self._opened_at = 0, time.time() if plan.every_s else None
        self._regrets: Regrets | None = None
        self.moved_by_hand = False

    def add_round(self, record: RoundRecord, referee: Referee) -> None:
        """Keep a finished round, with its distance from the equilibrium that the referee knows."""
        if len(self._rounds) == self._chunk:
            self._write_rounds()
        try:
            misplaced = referee.misplaced(record) if self._plan.private else np.nan
        except UncertifiedError:  # recorded as null, and the run says so
            misplaced = np.nan
        if self._plan.private:
            self._regrets = self._regrets or Regrets(referee.terms.game())
            self._regrets.add(record.allocation, record.congestion, record.held)
        self._rounds.append((*record[:_KEPT_OF_A_ROUND], misplaced))
        if self._settling.newcomers:
            self._settling.note_counted(record)

    def note(self, record: Record) -> None:
        """Log an agent's coming or going, a refusal, or dropped messages."""
        if isinstance(record, Attendance):
            kind, mvno, slot, number, detail = record
            is_raised = kind == "failed" and self._plan.private
            say = self._log.info if kind in _ROUTINE or is_raised else self._log.warning
            say(kind, mvno=mvno, slot=slot, round=number, **({"detail": detail} if detail else {}))
            self._settling.add(record)
        elif isinstance(record, Refusal):
            self._log.warning("refused", mvno=record.mvno or None, reason=record.reason)
        elif isinstance(record, Dropped):
            say = self._log.info if record.reason in _ROUTINE else self._log.warning
            say("dropped messages", reason=record.reason, in_this_slot=record.total)

    def finish(self, slot: Slot, traffic: dict[str, int]) -> None:
        """Make the `last` entry, from the finished slot and the counts of its messages."""
        self._write_rounds()
        record = slot.record
        of_rounds, of_agents = self.timings.figures()
        rounds_to, events = self._settling.finish(record)
        dropped = {f"dropped_{why}": record.dropped.get(why, 0) for why in columns.DROP_REASONS}
        measured = {
            "status": slot.status,
            "duration_s": record.duration_s,
            "max_staleness": self._staleness,
            "repeats_in": record.repeats_in,
            "repeats_out": record.repeats_out,
            "skipped_ticks": record.skipped_ticks,
            "opened_at": self._opened_at,
        }
        row = columns.SLOTS.values(slot, measured | of_rounds | rounds_to | traffic | dropped)
        learners = [name or None for name in record.learners]
        regret = self._regrets and self._regrets.shares()
        tables = {
            "rrhs": columns.RRHS.stored(slot, {}),
            "mvnos": columns.MVNOS.stored(
                slot, {"learner": learners, "regret": regret, **of_agents}
            ),
            "owners": columns.OWNERS.stored(slot, {}),
            "slices": columns.SLICES.stored(slot, {}),
            "positions": columns.POSITIONS.stored(
                slot, shown_users(slot, self._world, self._plan.slots)
            ),
            "slots": {name: [value] for name, value in row.items()},
        }
        if events:
            tables["events"] = columns.EVENTS.stored(slot, events)
        if slot.rates:
            rates = {
                "mvno": [name for name in slot.mvnos for _ in PERCENTILES],
                "percentile": np.tile(PERCENTILES, len(slot.mvnos)),
                "rate_mbps": slot.rates.percentiles(),
            }
            tables["rates"] = columns.RATES.stored(slot, rates)
        if scoring := [seat for seat, scores in enumerate(record.scores) if scores]:
            scores = {"seat": scoring, "score": b"".join(record.scores)}
            tables["scores"] = columns.SCORES.stored(slot, scores)
        self.last = Entry.of(journal.SLOT, slot.cluster, slot.number, tables)
        self.optimum_s = slot.solved.optimum_s if slot.solved else 0.0
        self.headline = {"slot": slot.number, "rounds": slot.rounds, "gap": slot.gap}

    def _write_rounds(self) -> None:
        """Add the rounds that are buffered to the store, as one entry."""
        if not self._rounds:
            return
        *fields, misplaced = zip(*self._rounds, strict=True)
        slots, numbers, gaps, exact, durations_s, staleness, available, vectors, replies = fields
        self._rounds = []
        congestion = np.array(vectors)
        self.timings.add(np.array(durations_s), np.fromiter(chain(*replies), np.float64))
        self._staleness = max(self._staleness, *staleness)
        self._settling.follow(numbers, gaps, misplaced)
        figures = {"round": numbers, "gap": gaps, "duration_s": durations_s, "exact": exact}
        figures |= {"staleness": staleness, "misplaced": misplaced}
        rounds: dict[str, Any] = {key: array("d", one).tobytes() for key, one in figures.items()}
        rounds["mean_congestion"] = congestion.sum(axis=1) / max(available[0], 1)
        by_rrh = {"round": rounds["round"], "congestion": congestion}
        tables = {
            "rounds": columns.ROUNDS.stored(None, rounds),
            "congestion": columns.CONGESTION.stored(None, by_rrh),
        }
        self._store.add(Entry.of(journal.ROUNDS, self._world.cluster, slots[0], tables))
