"""How long to wait for answers before a broadcast is repeated."""

_MARGIN_S = 0.002
_CLEAN_MARGIN_S = 0.04  # on a busy host a needless repeat would only add to the load
_CLEAN_AFTER_ROUNDS = 50


class RetransmissionTimer:
    """In a round, set `slowest_s` from first answers, and `lost` if only a repeat brought one."""

    def __init__(self) -> None:
        self.slowest_s, self.lost = 0.0, False
        self._round_trip_s = 0.0
        self._clean_rounds = _CLEAN_AFTER_ROUNDS

    def next_s(self) -> float:
        """Take in the last round, and return the wait for the next."""
        if self.slowest_s:
            self._round_trip_s = max(self.slowest_s, 0.8 * self._round_trip_s)
        self._clean_rounds = 0 if self.lost else self._clean_rounds + 1
        self.slowest_s, self.lost = 0.0, False
        if self._clean_rounds < _CLEAN_AFTER_ROUNDS:
            return 1.25 * self._round_trip_s + _MARGIN_S
        return 2 * self._round_trip_s + _CLEAN_MARGIN_S
