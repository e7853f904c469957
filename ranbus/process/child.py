"""The child's side of the pipes between a ranbus process and its parent.

A child reads orders from standard input and writes reports to standard output, both as lines of
JSON. The parent keeps the input open, so the end of the input means that the parent is gone.
"""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ranbus.process.streams import forgive_closed_pipes


def first_orders() -> Any:
    """Set this process up as a child, then wait for the parent's first orders and return them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    forgive_closed_pipes(results_on_stdout=False)
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        os._exit(1)
    return json.loads(line)


def reporter() -> Callable[[Any], None]:
    """Return a function that sends a value to the parent, and redirect all printing to stderr."""
    pipe = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)

    def report(value: Any) -> None:
        with suppress(OSError):
            pipe.write(json.dumps(value) + "\n")

    return report


def follow_parent(
    gone: Callable[[], object] = lambda: os._exit(1),
    ordered: Callable[[Any], object] = lambda _: None,
) -> None:
    """Start a thread that calls `ordered` with each further order, and `gone` if the parent goes.

    Load the kernels first. On Windows, loading a library that uses Fortran's runtime, as numba does
    if SciPy is there, hangs while another thread reads a piped input (numpy 24290).
    """

    def listen() -> None:
        # Avoid sys.stdin: this thread would be holding its lock if a user's code forked.
        for line in open(0, "rb", closefd=False):  # noqa: SIM115
            if line.endswith(b"\n"):
                ordered(json.loads(line))
        gone()

    threading.Thread(target=listen, daemon=True).start()


def exit_cause(status: int) -> str:
    """Return a phrase for a process's exit status, such as "was killed by SIGSEGV"."""
    if status >= 0:
        return f"exited with status {status}"
    names = {int(known): known.name for known in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"
