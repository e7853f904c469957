"""How long to wait for answers before a broadcast is repeated.

On clean links the wait is long, as a needless repeat only adds to a busy host's load. Once a
message has been lost, repeats follow each other faster than their answers can come back, so that a
second loss costs a part of a round trip and not a whole one.
"""

_CLEAN_MARGIN_S = 0.04
_CLEAN_AFTER_ROUNDS = 50
_SHORTEST_S = 0.001
_FIRST, _LATER = 0.5, 0.25  # waits after a loss, in mean round trips
_QUICK_REPEATS, _BACK_OFF = 8, 1.25  # after so many, it is not loss that holds the answer up


class RetransmissionTimer:
    """Give it the `round_trips_s` of first answers. An answer to a repeat has no known one."""

    def __init__(self, *, eager: bool) -> None:
        """An `eager` one takes every link for a lossy one."""
        self.round_trips_s: list[float] = []
        self._eager = eager
        self._mean_s = self._slowest_s = self._wait_s = 0.0
        self._lossy_rounds = self._repeats = 0

    def note_repeated(self, after_s: float, *, opening: bool) -> None:
        """An answer to a repeat came first. If that was soon, it may only have overtaken."""
        if after_s > 1.25 * max(self._slowest_s, *self.round_trips_s, 0.0):
            rounds = 3 if opening else _CLEAN_AFTER_ROUNDS  # a new subscriber misses an opening
            self._lossy_rounds = max(self._lossy_rounds, rounds)

    def first_wait_s(self) -> float:
        """From a new broadcast until its first repeat."""
        self._measure()
        self._lossy_rounds, self._repeats = max(self._lossy_rounds - 1, 0), 0
        if (self._lossy_rounds or self._eager) and self._mean_s:
            self._wait_s = max(_FIRST * self._mean_s, _SHORTEST_S)
        else:
            self._wait_s = 2 * self._slowest_s + _CLEAN_MARGIN_S
        return self._wait_s

    def next_wait_s(self, longest_s: float) -> float:
        """From a repeat until the next."""
        if not self._mean_s:
            self._measure()
        self._repeats += 1
        if self._mean_s and self._repeats <= _QUICK_REPEATS:
            self._wait_s = max(_LATER * self._mean_s, _SHORTEST_S)
        else:
            self._wait_s *= _BACK_OFF
        self._wait_s = min(self._wait_s, longest_s)
        return self._wait_s

    def _measure(self) -> None:
        if trips := self.round_trips_s:
            mean_s = sum(trips) / len(trips)
            self._mean_s = 0.75 * (self._mean_s or mean_s) + 0.25 * mean_s
            self._slowest_s = max(max(trips), 0.8 * self._slowest_s)
            trips.clear()
