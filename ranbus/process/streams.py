"""Standard output and error that survive their reader, as in ``ranbus run fig14 2>&1 | head``."""

import errno
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO


class Forgiving:
    """A wrapper for an output stream, which discards what is written once the reader has gone.

    `abandoned` is true from then on. With `any_error` it also ignores other errors, such as a full
    disk, because progress and notes must not end a run.
    """

    def __init__(self, stream: TextIO, *, any_error: bool) -> None:
        self._stream, self._any_error, self.abandoned = stream, any_error, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write the text, or discard it if the stream is abandoned, and return its length."""
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        """Flush the stream, ignoring the same errors as `write`."""
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *arguments: object) -> None:
        """Do a write or a flush. If it fails, point the stream at the null device."""
        try:
            action(*arguments)
        except OSError as error:
            # Without this, Python would flush again as it exits, and print that failure.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            self.abandoned = True
            closed = error.errno in (errno.EPIPE, errno.EINVAL)  # Windows gives the second
            if not (closed or self._any_error):
                raise OSError(error.errno, error.strerror, "standard output") from None


def forgive_closed_pipes(*, results_on_stdout: bool) -> None:
    """Wrap this process's stdout and stderr in `Forgiving`. Only an entry point may call this.

    With `results_on_stdout`, an error on stdout other than a closed pipe is still raised.
    """
    for name in "stdout", "stderr":
        stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115, PTH123
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, Forgiving(stream, any_error=name == "stderr" or not results_on_stdout))
