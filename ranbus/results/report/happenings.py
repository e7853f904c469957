"""A run's events in words, and a record of the slots and names that a report's opening mentions."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from ranbus.results.run import Run
from ranbus.text import listed

Row = dict[str, Any]

# Each kind of event has the start of a sentence that lists some, and a clause for a single one.
CHANGES = {
    "flash-crowd": ("Flash crowds gathered", "a flash crowd gathered ({})"),
    "mvno-enters": ("MVNOs entered the market", "{} entered the market"),
    "mvno-leaves": ("MVNOs left the market", "{} left the market"),
    "price": ("Prices changed", "prices changed ({})"),
    "rrh-fails": ("RRHs failed", "{} failed"),
    "rrh-returns": ("RRHs returned", "{} returned"),
}
FAULTS = {
    "partition": ("MVNOs were cut off", "{} was cut off"),
    "crash": ("Agents crashed", "the agent of {} crashed"),
    "silence": ("Connections died", "the connection of {} died"),
    "evicted": ("The broker evicted", "{} was evicted"),
    "failed": ("Learners failed", "the learner of {} failed"),
    "left": ("Agents left", "the agent of {} left"),
}
_KINDS = CHANGES | FAULTS
_MOST_LISTED = 4


class Happenings:
    """Puts a run's places and events into words, and remembers those that it has mentioned.

    Attributes:
        slots: the slots that were mentioned, by cluster. Thinning must keep them.
        rrhs: the RRHs that were mentioned apart from any event.
    """

    def __init__(self, run: Run) -> None:
        self._clusters: int = run.about["clusters"]
        events = run.table("events", columns=["cluster", "slot", "kind", "subject"]).to_pylist()
        self._events = sorted(
            (event for event in events if event["kind"] in _KINDS), key=lambda event: event["slot"]
        )
        self.slots: dict[int, set[int]] = defaultdict(set)
        self.rrhs: set[str] = set()

    @property
    def any_failure(self) -> bool:
        """Return whether an RRH or an agent failed."""
        return any(event["kind"] in (*FAULTS, "rrh-fails") for event in self._events)

    def place(self, slot: int, clusters: Collection[int]) -> str:
        """Return a phrase that names a slot, and its clusters if the run has several."""
        for cluster in clusters:
            self.slots[cluster].add(slot)
        if self._clusters == 1:
            return f"slot {slot}"
        if len(clusters) == self._clusters:
            return f"slot {slot} of all clusters"
        noun = "clusters" if len(clusters) > 1 else "cluster"
        return f"slot {slot} of {noun} {listed(sorted(clusters), _MOST_LISTED)}"

    def sentences(self, kinds: Mapping[str, tuple[str, str]]) -> list[str]:
        """Return a sentence for each of the `kinds` of event that happened, the earliest first."""
        found: dict[str, dict[tuple[str, int], set[int]]] = defaultdict(lambda: defaultdict(set))
        for event in self._events:
            if event["kind"] in kinds:
                found[event["kind"]][event["subject"], event["slot"]].add(event["cluster"])
        sentences = []
        for kind, cases in found.items():
            first = list(cases.items())[:_MOST_LISTED]
            parts = [f"{who} in {self.place(slot, clusters)}" for (who, slot), clusters in first]
            if len(cases) > len(first):
                parts.append(f"and {len(cases) - len(first):,} more")
            sentences.append(f"{kinds[kind][0]}: {'; '.join(parts)}.")
        return sentences

    def causes(self, slot: int, clusters: Collection[int]) -> str:
        """Return a sentence on a slot's events, or else on the last change before it, or ""."""
        before = [
            event
            for event in self._events
            if event["cluster"] in clusters
            and (event["slot"] == slot or (event["slot"] < slot and event["kind"] in CHANGES))
        ]
        if not before:
            return ""
        last = [event for event in before if event["slot"] == before[-1]["slot"]]
        subjects: dict[str, dict[str, None]] = defaultdict(dict)
        for event in last:
            subjects[event["kind"]][event["subject"]] = None
        clauses = [
            _KINDS[kind][1].format(listed(who, _MOST_LISTED)) for kind, who in subjects.items()
        ]
        what = ", and ".join(clauses)
        if last[0]["slot"] == slot:
            return f" In that slot, {what}."
        where = self.place(last[0]["slot"], {event["cluster"] for event in last})
        return f" The last event before it was in {where}, when {what}."
