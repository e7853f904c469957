"""The clock by which a service opens its slots."""


class Clock:
    """Ticks every `every_s` seconds from `first_at`. Each tick counts from that, so none drifts."""

    def __init__(self, every_s: float, first_at: float) -> None:
        self._every_s, self._first_at = every_s, first_at
        self._next = self._skipped = 0

    @property
    def next_at(self) -> float:
        """The time of the first tick that has been neither taken nor skipped."""
        return self._first_at + self._next * self._every_s

    def take(self, now: float) -> int | None:
        """Take a tick if one is due, and return how many were skipped since the last; else None.

        A tick that is over half a period old is skipped, so that every slot has at least that long.
        """
        if now < self.next_at:
            return None
        nearest = max(int((now - self._first_at) / self._every_s + 0.5), self._next)
        self._skipped, self._next = self._skipped + nearest - self._next, nearest
        if now < self.next_at:
            return None
        skipped, self._skipped, self._next = self._skipped, 0, self._next + 1
        return skipped
