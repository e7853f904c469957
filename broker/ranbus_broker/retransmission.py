"""Decides how long the broker waits for answers before it repeats a broadcast.

On clean links the wait is long, because a needless repeat only adds to a busy host's load. Once a
message has been lost, repeats follow each other faster than their answers can come back. A second
loss then costs a fraction of a round trip, and not a whole one.
"""

_CLEAN_MARGIN_S = 0.04
_CLEAN_AFTER_ROUNDS = 50
_SHORTEST_S = 0.001
# On lossy links, the waits before the first repeat and before later ones, in mean round trips.
_FIRST, _LATER = 0.5, 0.25
# After this many repeats, loss is not what delays the answer, so each wait grows by this factor.
_QUICK_REPEATS, _BACK_OFF = 8, 1.25


class RetransmissionTimer:
    """Computes the retransmission timeout of broadcasts from measured round trips.

    The caller appends to `round_trips_s` the round trip of each answer to a first broadcast. An
    answer to a repeat has no known round trip, and goes to `note_repeated`.
    """

    def __init__(self, *, eager: bool) -> None:
        """Start with no measurements. An `eager` timer treats every link as lossy."""
        self.round_trips_s: list[float] = []
        self._eager = eager
        self._mean_s = self._slowest_s = self._wait_s = 0.0
        self._lossy_rounds = self._repeats = 0

    def note_repeated(self, after_s: float, *, opening: bool) -> None:
        """Note that a seat answered a repeat, `after_s` after the first broadcast.

        This counts as a loss, and shortens the timeouts of the next rounds, unless the answer came
        so soon that the repeat may only have overtaken the first broadcast.
        """
        if after_s > 1.25 * max(self._slowest_s, *self.round_trips_s, 0.0):
            rounds = 3 if opening else _CLEAN_AFTER_ROUNDS  # a new subscriber misses an opening
            self._lossy_rounds = max(self._lossy_rounds, rounds)

    def first_wait_s(self) -> float:
        """Start timing a new broadcast, and return the wait until its first repeat."""
        self._measure()
        self._lossy_rounds, self._repeats = max(self._lossy_rounds - 1, 0), 0
        if (self._lossy_rounds or self._eager) and self._mean_s:
            self._wait_s = max(_FIRST * self._mean_s, _SHORTEST_S)
        else:
            self._wait_s = 2 * self._slowest_s + _CLEAN_MARGIN_S
        return self._wait_s

    def next_wait_s(self, longest_s: float) -> float:
        """Count a repeat, and return the wait until the next one, at most `longest_s`."""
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
        """Fold the new round trips into the moving mean and the decaying maximum."""
        if trips := self.round_trips_s:
            mean_s = sum(trips) / len(trips)
            self._mean_s = 0.75 * (self._mean_s or mean_s) + 0.25 * mean_s
            self._slowest_s = max(max(trips), 0.8 * self._slowest_s)
            trips.clear()
