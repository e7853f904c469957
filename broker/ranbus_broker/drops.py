"""Counts and explains dropped messages, with rate limits that keep the log short."""

import math
from collections import Counter

from ranbus.wire.messages import Refuse
from ranbus_broker.outputs import Dropped, Output, Refusal, Send

_REMEMBERED = 20_000  # the most topics kept; peers choose them, so their number needs a bound
_LOGGED_A_SECOND = 200


class DropCounts:
    """Counts dropped messages by reason, and appends rate-limited notices of them to `out`."""

    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self._dropped: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}
        self._first_seen: dict[object, float] = {}
        self._logged = 0

    def due(self, topic: str, now: float, every_s: float) -> bool:
        """Return whether `topic` may be reported, and if so silence the topic for `every_s`."""
        if now < self._quiet_until.get(topic, -math.inf):
            return False
        self._quiet_until[topic] = now + every_s
        return True

    def drop(self, reason: str, now: float) -> None:
        """Count a dropped message, and output a notice at most once a second for each reason."""
        self._dropped[reason] += 1
        if self.due(f"dropped {reason}", now, 1.0):
            self._out.append(Dropped(reason, self._dropped[reason]))

    def explain(
        self, topic: object, refusal: Refuse, route: bytes | None, now: float, after_s: float = 0.0
    ) -> None:
        """Log a refusal, and send it to `route` unless that is None.

        This happens once for each `topic`: at the first call that comes at least `after_s` after
        the topic was first seen. The log takes a limited number of refusals a second.
        """
        if len(self._first_seen) > _REMEMBERED:
            self._first_seen.clear()
        if now < self._first_seen.setdefault(topic, now) + after_s:
            return
        self._first_seen[topic] = math.inf
        if route is not None:
            self._out.append(Send(refusal, route))
        self._logged = 1 if self.due("refusals", now, 1.0) else self._logged + 1
        if self._logged <= _LOGGED_A_SECOND:
            self._out.append(Refusal(refusal.mvno, refusal.reason))

    def take_counts(self) -> dict[str, int]:
        """Return the number of drops by reason, and reset the counts."""
        counts, self._dropped = self._dropped, Counter()
        return dict(counts)
