"""JSON-lines logs through structlog, which leave the calling program's logging set-up alone."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO, cast

import structlog
from structlog.typing import EventDict, FilteringBoundLogger

from ranbus.text import printable

Log = FilteringBoundLogger
_LEVELS = {"info": 20, "warning": 30, "error": 40}
_LARGE_BYTES = 1 << 20


@contextmanager
def open_log(
    path: Path | None, echo: str = "warning", *, rolls_over: bool = False, **context: object
) -> Iterator[Log]:
    """Yield a log that appends to `path`, if there is one, and adds `context` to every line.

    Lines of the level `echo` or above are also printed on stderr. A log that `rolls_over` moves its
    lines to a second file when it grows large, in place of those that were there.
    """
    file = path.open("a", encoding="utf-8") if path else None
    try:
        yield new_log(file, echo, rolls_over=rolls_over).bind(**context)
    finally:
        if file:
            with suppress(OSError):
                file.close()


def new_log(file: TextIO | None, echo: str, *, rolls_over: bool = False) -> Log:
    """Return a log that writes to `file`, and prints lines of the level `echo` or above on stderr.

    With no `file` the log only prints, and needs no closing.
    """
    processors: list[Any] = [
        partial(_echo, _LEVELS[echo]),
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.JSONRenderer(),
    ]
    kind = structlog.make_filtering_bound_logger(_LEVELS["info" if file else echo])
    sink = _Sink(file, rolls_over)
    return cast(Log, structlog.wrap_logger(sink, processors=processors, wrapper_class=kind))


class _Sink:
    """The end of structlog's chain: writes each finished line to the file, if there is one."""

    def __init__(self, file: TextIO | None, rolls_over: bool) -> None:
        self._file, self._rolls_over = file, rolls_over

    def info(self, line: str) -> None:
        """Write a line to the file, and ignore any error in doing so."""
        # A full disk is reported where results are written; a log must not hide that error.
        with suppress(OSError):
            if self._file:
                print(line, file=self._file, flush=True)
                if self._rolls_over and self._file.tell() > _LARGE_BYTES:
                    shutil.copyfile(self._file.name, f"{self._file.name}.1")
                    self._file.truncate(0)

    warning = error = info


def _echo(threshold: int, _: object, level: str, line: EventDict) -> EventDict:
    """Print a short form of a log line on stderr if its level reaches `threshold`; pass it on."""
    if _LEVELS[level] >= threshold:
        hidden = ("event", "traceback", "pid", "cluster", "engine")
        facts = [f"{key}={value}" for key, value in line.items() if key not in hidden]
        with suppress(OSError):  # nobody is reading any more
            print(printable(" ".join([f"{level}: {line['event']}", *facts])), file=sys.stderr)
    return line
