"""The changes in one cluster's slots, and how many rounds the MVNOs took to follow each."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from ranbus.results.store.columns import GAP_COLUMNS, SETTLED
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus_agents.link import Outage
from ranbus_broker.outputs import Attendance, RoundRecord, SlotRecord

Row = dict[str, Any]

_ROUNDS_TO = (*GAP_COLUMNS, "rounds_to_settle")
_EVENT_KEYS = ("round", "kind", "subject", "detail", *_ROUNDS_TO)


class SettlingTimes:
    """In a resumed run, `rounds_before` is the number of rounds in the last finished slot."""

    def __init__(self, plan: Plan, world: World, rounds_before: int) -> None:
        self._mvnos = world.mvnos
        self._scripted: dict[int, list[tuple[str, str]]] = {}
        for slot, kind, subject in world.happenings:
            self._scripted.setdefault(slot, []).append((kind, subject))
        self._outages = [
            (seat, one) for seat, link in plan.links.items() for one in link.get("outages", ())
        ]
        self.rounds_before, self._just_resumed = rounds_before, rounds_before > 0
        self.newcomers: list[tuple[int, Row]] = []  # seats whose load is yet to be counted
        self._begin_slot()

    def add(self, event: Attendance) -> None:
        """Follow an MVNO's coming or going, unless it merely joined in time."""
        if event.kind != "joined" or event.detail:
            row: Row = {"round": event.round, "kind": event.kind, "subject": event.mvno}
            row |= {"detail": event.detail, "felt": event.round + 1}
            self._events.append(row)
            if event.kind in ("joined", "returned"):
                row["felt"] = math.inf
                self.newcomers.append((self._mvnos.index(event.mvno), row))

    def note_counted(self, record: RoundRecord) -> None:
        """Until a newcomer's load is in, a round's figures are those of the game without it."""
        for seat, row in self.newcomers:
            if record.held[seat] and record.round > row["round"]:
                row["felt"] = record.round
        self.newcomers = [pair for pair in self.newcomers if pair[1]["felt"] == math.inf]

    def follow(
        self, numbers: Sequence[int], gaps: Sequence[float], misplaced: Sequence[float]
    ) -> None:
        """Note the first of these rounds at which each level was reached after each change."""
        levels = [(column, gaps, level) for column, level in GAP_COLUMNS.items()]
        for column, values, level in *levels, ("rounds_to_settle", misplaced, SETTLED):
            for change in self._start, *self._events:
                skipped = max(change["felt"] - numbers[0], 0)
                if column not in change and skipped < len(numbers):
                    for at in range(skipped, len(numbers)):
                        if values[at] <= level:
                            change[column] = numbers[at] - change["round"]
                            break

    def close(self, record: SlotRecord) -> tuple[Row, dict[str, list[Any]]]:
        """The slot's own rounds to each level, and the columns of its events if it had any."""
        own = {column: self._start.get(column) for column in _ROUNDS_TO}
        scripted = [
            {**own, "round": 0, "kind": kind, "subject": subject, "detail": ""}
            for kind, subject in self._scripted.get(record.slot, ())
        ]
        events = sorted(scripted + self._faults(record) + self._events, key=itemgetter("round"))
        self.rounds_before, self._just_resumed = record.rounds, False
        self._begin_slot()
        return own, {key: [row.get(key) for row in events] for key in _EVENT_KEYS if events}

    def _begin_slot(self) -> None:
        self._events: list[Row] = []
        # A change is `felt` from some round on. The slot's own is followed like an event's.
        self._start: Row = {"round": -1, "felt": 0}
        self.newcomers = []

    def _faults(self, record: SlotRecord) -> list[Row]:
        """The scripted faults that began in this slot."""
        return [
            {
                "round": outage.round if outage.slot == record.slot else 0,
                "kind": outage.kind,
                "subject": self._mvnos[seat],
                "detail": f"scripted, for {outage.duration_ms:g} ms".replace("inf ms", "good"),
            }
            for seat, outage in self._outages
            if self._began(outage, record)
        ]

    def _began(self, outage: Outage, record: SlotRecord) -> bool:
        if outage.slot == record.slot:
            return outage.round < record.rounds
        put_off = (
            record.rounds and outage.slot == record.slot - 1 and outage.round >= self.rounds_before
        )
        # An agent that starts anew keeps, of earlier slots' faults, only those that never end.
        return bool(put_off) and (outage.duration_ms == math.inf or not self._just_resumed)
