"""Lines of JSON on standard input and output, by which another program drives a command."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from pydantic_core import to_json

from ranbus.errors import InputError
from ranbus.mailbox import Mailbox

_LAST_LINES_S = 1.0  # how long an ending command waits for its reader


def take_stdout() -> int:
    """Return a file descriptor for the real stdout, which from now on carries only answers.

    Anything else that is printed, even by compiled code, goes to stderr.
    """
    sys.stdout.flush()
    answers = os.dup(1)
    os.dup2(2, 1)
    return answers


def as_line(content: Any) -> bytes:
    """Return a value as one line of JSON, with null for NaN."""
    return to_json(content, inf_nan_mode="null") + b"\n"


def write_line(descriptor: int, line: bytes) -> None:
    """Write a whole line, or nothing if the reader has gone."""
    with suppress(BrokenPipeError):
        while line:
            line = line[os.write(descriptor, line) :]


def as_error(error: Exception) -> dict[str, str]:
    """Return the answer to a line that was refused."""
    return {"error": str(error).encode(errors="backslashreplace").decode()}


def lines_in(stream: IO[bytes], longest: int) -> Iterator[bytes | InputError]:
    """Yield each line as it arrives, or an error in place of one longer than `longest` bytes."""
    while line := stream.readline(longest + 1):
        too_long = len(line) > longest
        while len(line) > longest and not line.endswith(b"\n"):
            line = stream.readline(longest + 1)
        yield (
            InputError(f"the line is longer than the limit of {longest:,} bytes")
            if too_long
            else line
        )


@contextmanager
def in_the_background(
    take: Callable[[bytes], None], longest: int, answers: int
) -> Iterator[Callable[[Any], None]]:
    """Pass each line of stdin to `take`, and yield a function that writes a line to `answers`.

    Threads do both, so neither a silent writer nor a stalled reader holds the caller up. A line on
    which `take` raises `InputError` is answered with the error. Blank lines are skipped.
    """
    waiting = Mailbox[Any]("lines")

    def read() -> None:
        # Avoid sys.stdin: Python would abort if it ended while this thread held that one's lock.
        with suppress(OSError):  # there is no stdin
            for line in lines_in(open(0, "rb", closefd=False), longest):  # noqa: SIM115
                try:
                    if isinstance(line, InputError):
                        raise line
                    if line.strip():
                        take(line)
                except InputError as error:
                    waiting.put(as_error(error))

    def write() -> None:
        for content in waiting:
            write_line(answers, as_line(content))

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    threading.Thread(target=read, daemon=True).start()
    try:
        yield waiting.put
    finally:
        waiting.close()
        writer.join(_LAST_LINES_S)
