"""Settling times: how many rounds the MVNOs took to converge after each change in a slot."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from ranbus.results.store.columns import EVENTS, GAP_COLUMNS, SETTLED
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus_agents.link import Outage
from ranbus_broker.outputs import Attendance, RoundRecord, SlotRecord

Row = dict[str, Any]

_ROUNDS_TO = (*GAP_COLUMNS, "rounds_to_settle")


class SettlingTimes:
    """Counts the rounds from each change in one slot until each level of convergence is reached.

    A change is the slot's opening, or an MVNO's coming or going. Its `felt` is the first round
    whose figures include it. `rounds_before` is the number of rounds in the last slot. Together
    with `agents_are_new`, it tells whether a scripted fault was put off until this slot.
    """

    def __init__(
        self, plan: Plan, world: World, rounds_before: int, *, agents_are_new: bool
    ) -> None:
        self._world, self._links = world, plan.links
        self._rounds_before, self._just_resumed = (
            rounds_before,
            agents_are_new and rounds_before > 0,
        )
        self._opening: Row = {"round": -1, "felt": 0}
        self._events: list[Row] = []
        self.newcomers: list[tuple[int, Row]] = []  # seats whose load is yet to be counted

    def add(self, event: Attendance) -> None:
        """Start counting from an MVNO's coming or going. Joining in time is not a change."""
        if event.kind != "joined" or event.detail:
            row: Row = {"round": event.round, "kind": event.kind, "subject": event.mvno}
            row |= {"detail": event.detail, "felt": event.round + 1}
            self._events.append(row)
            if event.kind in ("joined", "returned"):
                row["felt"] = math.inf
            if row["felt"] == math.inf and event.mvno in self._world.mvnos:  # or in a later slot
                self.newcomers.append((self._world.mvnos.index(event.mvno), row))

    def note_counted(self, record: RoundRecord) -> None:
        """Mark each newcomer as felt from this round on, if the round includes its load."""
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
            for change in self._opening, *self._events:
                skipped = max(change["felt"] - numbers[0], 0)
                if column not in change and skipped < len(numbers):
                    for at in range(skipped, len(numbers)):
                        if values[at] <= level:
                            change[column] = numbers[at] - change["round"]
                            break

    def finish(self, record: SlotRecord) -> tuple[Row, dict[str, list[Any]]]:
        """Return the rounds from the slot's opening to each level, and its events by column."""
        rounds_to = {column: self._opening.get(column) for column in _ROUNDS_TO}
        scripted = [
            {**rounds_to, "round": 0, "kind": kind, "subject": subject, "detail": ""}
            for kind, subject in self._world.happenings.get(self._world.scripted(record.slot), ())
        ]
        events = sorted(scripted + self._faults(record) + self._events, key=itemgetter("round"))
        names = [column.name for column in EVENTS if column.is_measured] if events else []
        return rounds_to, {
            name: [row.get(name) if name in _ROUNDS_TO else row[name] for row in events]
            for name in names
        }

    def _faults(self, record: SlotRecord) -> list[Row]:
        """Return a row for each scripted fault that began in this slot."""
        return [
            {
                "round": outage.round if outage.slot == record.slot else 0,
                "kind": outage.kind,
                "subject": self._world.mvnos[seat],
                "detail": f"scripted, for {outage.duration_ms:g} ms".replace("inf ms", "good"),
            }
            for seat, link in self._links.items()
            for outage in link.get("outages", ())
            if self._began(outage, record)
        ]

    def _began(self, outage: Outage, record: SlotRecord) -> bool:
        """Return whether a scripted fault began in this slot.

        A fault whose round never came in its own slot is put off to the next. But an agent that
        starts anew keeps only those faults of earlier slots that never end.
        """
        if outage.slot == record.slot:
            return outage.round < record.rounds
        is_of_last_slot = record.rounds > 0 and outage.slot == record.slot - 1
        put_off = is_of_last_slot and outage.round >= self._rounds_before
        return put_off and (outage.duration_ms == math.inf or not self._just_resumed)
