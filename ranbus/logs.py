"""JSON-lines logs through structlog. No global set-up: the host program's own stays as it is."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import structlog
from structlog.typing import EventDict, FilteringBoundLogger

from ranbus.text import printable

Log = FilteringBoundLogger
_LEVELS = {"info": 20, "warning": 30, "error": 40, "never": 100}


@contextmanager
def open_log(path: Path | None, echo: str = "warning", **context: object) -> Iterator[Log]:
    """A log that appends to `path`, and repeats lines from the level `echo` up on stderr."""
    file = path.open("a", encoding="utf-8") if path else None
    processors: list[Any] = [
        _echo(_LEVELS[echo]),
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.JSONRenderer(),
    ]
    try:
        yield structlog.wrap_logger(
            _Sink(file),
            processors=processors,
            wrapper_class=structlog.make_filtering_bound_logger(_LEVELS["info"]),
        ).bind(**context)
    finally:
        if file:
            with suppress(OSError):
                file.close()


class _Sink:
    def __init__(self, file: TextIO | None) -> None:
        self._file = file

    def info(self, line: str) -> None:
        # A full disk is reported where results are written; a log must not hide that error.
        with suppress(OSError):
            if self._file:
                print(line, file=self._file, flush=True)

    warning = error = info


def _echo(threshold: int) -> Callable[[object, str, EventDict], EventDict]:
    def echo(_: object, level: str, line: EventDict) -> EventDict:
        if _LEVELS[level] >= threshold:
            hidden = ("event", "traceback", "pid", "cluster")
            facts = [f"{key}={value}" for key, value in line.items() if key not in hidden]
            with suppress(OSError):  # nobody is reading any more
                print(printable(" ".join([f"{level}: {line['event']}", *facts])), file=sys.stderr)
        return line

    return echo
