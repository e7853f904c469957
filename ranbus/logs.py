"""JSON-lines logs through structlog. No global set-up: the host program's own stays as it is."""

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


@contextmanager
def open_log(path: Path | None, echo: str = "warning", **context: object) -> Iterator[Log]:
    """A log that appends to `path`, and repeats lines from the level `echo` up on stderr."""
    file = path.open("a", encoding="utf-8") if path else None
    try:
        yield new_log(file, echo).bind(**context)
    finally:
        if file:
            with suppress(OSError):
                file.close()


def new_log(file: TextIO | None, echo: str) -> Log:
    """With no `file`, one that only echoes, and needs no closing."""
    processors: list[Any] = [
        partial(_echo, _LEVELS[echo]),
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.JSONRenderer(),
    ]
    kind = structlog.make_filtering_bound_logger(_LEVELS["info" if file else echo])
    return cast(Log, structlog.wrap_logger(_Sink(file), processors=processors, wrapper_class=kind))


class _Sink:
    def __init__(self, file: TextIO | None) -> None:
        self._file = file

    def info(self, line: str) -> None:
        # A full disk is reported where results are written; a log must not hide that error.
        with suppress(OSError):
            if self._file:
                print(line, file=self._file, flush=True)

    warning = error = info


def _echo(threshold: int, _: object, level: str, line: EventDict) -> EventDict:
    if _LEVELS[level] >= threshold:
        hidden = ("event", "traceback", "pid", "cluster", "engine")
        facts = [f"{key}={value}" for key, value in line.items() if key not in hidden]
        with suppress(OSError):  # nobody is reading any more
            print(printable(" ".join([f"{level}: {line['event']}", *facts])), file=sys.stderr)
    return line
