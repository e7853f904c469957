"""Counting dropped messages, and keeping the broker from repeating itself."""

import math
from collections import Counter

from ranbus_broker.outputs import Dropped, Output


class Journal:
    """Appends its notices to `out`."""

    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self._dropped: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}

    def due(self, topic: str, now: float, every_s: float) -> bool:
        """Whether it is time to speak of `topic` again."""
        if now < self._quiet_until.get(topic, -math.inf):
            return False
        self._quiet_until[topic] = now + every_s
        return True

    def drop(self, reason: str, now: float) -> None:
        """Count a dropped message, and say so at most once a second for each reason."""
        self._dropped[reason] += 1
        if self.due(f"dropped {reason}", now, 1.0):
            self._out.append(Dropped(reason, self._dropped[reason]))

    def take_counts(self) -> dict[str, int]:
        """The counts by reason since the last call."""
        counts, self._dropped = self._dropped, Counter()
        return dict(counts)
