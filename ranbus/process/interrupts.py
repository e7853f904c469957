"""Noticing Ctrl-C for sure, and putting it off while something must not be cut in two."""

import signal
import threading
from types import FrameType
from typing import Any, Self


class Interrupts:
    """Watches for Ctrl-C within a ``with`` block, and ends the block with its `KeyboardInterrupt`.

    Python raises that exception wherever the program happens to be. Within a compiled kernel it
    becomes a `SystemError`, and numba's compiler or a user's learner may swallow it. So this class
    remembers the interrupt, and raises it again in place of whatever came of it.

    It does nothing unless it is `wanted` and in the main thread, which alone gets signals.
    """

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted
        self._handler: Any = None  # the program's own, while ours stands in for it
        self._interrupt: KeyboardInterrupt | None = None
        self._deferring = False

    def __enter__(self) -> Self:
        if self._wanted and threading.current_thread() is threading.main_thread():
            handler = signal.getsignal(signal.SIGINT)
            if callable(handler):  # or else the signal is ignored, or ends the process
                self._handler = handler
                signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._handler:
            self._deferring = True
            signal.signal(signal.SIGINT, self._handler)
        if self._interrupt and not isinstance(error, KeyboardInterrupt):
            raise self._interrupt from None

    def defer(self) -> None:
        """Raise an interrupt that was swallowed, and put off any later one until the block ends."""
        self._deferring = True
        if self._interrupt:
            raise self._interrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        """Call the program's own handler, and remember the interrupt if it raises one."""
        try:
            self._handler(number, frame)
        except KeyboardInterrupt as interrupt:
            self._interrupt = interrupt
            if not self._deferring:
                raise
