"""Standard output and error that survive their reader, as in ``ranbus run fig14 2>&1 | head``."""

import errno
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO


class Forgiving:
    """A stream that writes to nowhere once nobody reads it, and is `abandoned` from then on.

    With `any_error` it also outlasts a full disk, as progress and notes must not end a run.
    """

    def __init__(self, stream: TextIO, *, any_error: bool) -> None:
        self._stream, self._any_error, self.abandoned = stream, any_error, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *arguments: object) -> None:
        try:
            action(*arguments)
        except OSError as error:
            # Or Python would try again as it exits, and print that failure.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            self.abandoned = True
            closed = error.errno in (errno.EPIPE, errno.EINVAL)  # Windows gives the second
            if not (closed or self._any_error):
                raise OSError(error.errno, error.strerror, "standard output") from None


def forgive_closed_pipes(*, results_on_stdout: bool) -> None:
    """Replace this process's two streams. Only a program's entry point may do that."""
    for name in "stdout", "stderr":
        stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115, PTH123
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, Forgiving(stream, any_error=name == "stderr" or not results_on_stdout))
