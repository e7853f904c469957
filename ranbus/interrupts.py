"""Noticing Ctrl-C for sure, and putting it off while something must not be cut in two."""

import signal
import sys
import threading
from types import FrameType
from typing import Any, Self

# No exception may be raised in or under these modules. Numba's and LLVM's compiled code calls the
# first four, and does not check for errors. This one would be left with its handlers half swapped.
_UNSAFE = ("numba.core.serialize", "numba.typed", "namedtuple_", "llvmlite.binding", __name__)


class Interrupts:
    """Watches for Ctrl-C within a ``with`` block, and ends the block with its `KeyboardInterrupt`.

    Python raises that exception wherever the program happens to be. Numba's code does not expect
    one while it converts a kernel's result, and then crashes or raises `SystemError`. So this class
    waits until that is over. It also remembers the interrupt, and raises it again at the end of the
    block, in case something swallowed it, as pyarrow does while it imports pandas.

    SIGTERM is treated alike, if the program has a handler that raises `KeyboardInterrupt` for it.
    This class does nothing unless it is `wanted` and in the main thread, which gets the signals.
    """

    def __init__(self, *, wanted: bool = True) -> None:
        self._wanted = wanted
        self._replaced: dict[int, Any] = {}  # by signal, the handler that ours stands in for
        self._interrupt: KeyboardInterrupt | None = None
        self._deferring = False
        self._report_unraisable = sys.unraisablehook

    def __enter__(self) -> Self:
        if self._wanted and threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM:
                handler = signal.getsignal(number)
                if callable(handler):  # or else the signal is ignored, or ends the process
                    self._replaced[number] = handler
                    signal.signal(number, self._handle)
            sys.unraisablehook = self._hide_once_interrupted
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._deferring = True
        for number, handler in self._replaced.items():
            signal.signal(number, handler)
        if sys.unraisablehook == self._hide_once_interrupted:
            sys.unraisablehook = self._report_unraisable
        if self._interrupt and not isinstance(error, KeyboardInterrupt):
            raise self._interrupt from None

    def check(self) -> None:
        """Raise an interrupt that was swallowed. A block that runs for long must call this."""
        if self._interrupt:
            raise self._interrupt

    def defer(self) -> None:
        """Raise an interrupt that was swallowed, and put off any later one until the block ends."""
        self._deferring = True
        self.check()

    def _hide_once_interrupted(self, unraisable: Any) -> None:
        """Print no traceback for a finalizer that was interrupted, or whose object was."""
        if not self._interrupt:
            self._report_unraisable(unraisable)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        """Call the program's own handler, and remember the interrupt if it raises one."""
        handler = self._replaced[number]
        while isinstance(outer := getattr(handler, "__self__", None), Interrupts):
            handler = outer._replaced[number]  # of nested blocks, the innermost decides
        try:
            handler(number, frame)
        except KeyboardInterrupt as interrupt:
            self._interrupt = interrupt
            if self._deferring:
                return
            if _is_safe(frame):
                raise
            sys.setprofile(self._raise_once_safe)

    def _raise_once_safe(self, frame: FrameType, _event: str, _argument: object) -> None:
        """Serve as a profiler, to raise the interrupt at the first call or return that is safe."""
        if self._deferring or _is_safe(frame):
            sys.setprofile(None)
            if self._interrupt and not self._deferring:
                raise self._interrupt


def noticed() -> KeyboardInterrupt | None:
    """Return the interrupt that an open `Interrupts` block has seen, or None if none has.

    Compiled code may turn an interrupt into another exception, as Cython does during an import.
    """
    for number in signal.SIGINT, signal.SIGTERM:
        handler: Any = signal.getsignal(number)
        while isinstance(block := getattr(handler, "__self__", None), Interrupts):
            if block._interrupt:
                return block._interrupt
            handler = block._replaced[number]
    return None


def _is_safe(frame: FrameType | None) -> bool:
    """Return whether an exception may be raised in this frame of Python code."""
    while frame:
        if str(frame.f_globals.get("__name__")).startswith(_UNSAFE):
            return False
        frame = frame.f_back
    return True
