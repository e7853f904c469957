"""Child processes that cannot outlive their parent."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader, RawIOBase
from typing import IO, Any, cast

from ranbus.process.fork import PipedFork

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


class ChildProcess:
    """A child process that runs ``python -m module``, takes orders and sends reports.

    `ranbus.process.child` is the other side. The child is a fresh interpreter. It never imports the
    caller's script, which therefore needs no ``__main__`` guard, and no file in the working folder
    can shadow one of Python's modules.

    The child exits when its input closes, which happens on `close` or when this process dies. With
    `own_group`, the child's children end with it. With `fork`, the child is a copy of this process
    instead, and starts at once.
    """

    def __init__(self, module: str, *, own_group: bool = True, fork: bool = False) -> None:
        self._own_group = own_group and sys.platform != "win32"
        self._process = PipedFork(module, ONE_THREAD) if fork else _spawn(module, own_group)
        self._input = cast(IO[bytes], self._process.stdin)
        self._output = cast(RawIOBase, self._process.stdout)
        self._reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._talker: threading.Thread | None = None
        self._closing = threading.Lock()

    def __enter__(self) -> "ChildProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def ended(self) -> bool:
        """Whether the child and all of its children are gone."""
        return self._talker is not None and not self._talker.is_alive()

    @property
    def status(self) -> int:
        """The child's exit status. Read it after `close`, as it waits for the child to end."""
        return self._process.wait()

    def poll(self) -> int | None:
        """Return the child's exit status, or None if it is still running."""
        return self._process.poll()

    def kill(self) -> None:
        """Kill the child at once, but not its children."""
        self._process.kill()
        self._process.wait()

    def instruct(self, orders: Any) -> None:
        """Send orders to the child. The first call does not wait for the child to start."""
        line = json.dumps(orders, default=str).encode() + b"\n"
        if self._talker:
            self._write(line)
        else:
            self._talker = threading.Thread(target=self._talk, args=(line,), daemon=True)
            self._talker.start()

    def reports(self) -> Iterator[Any]:
        """Yield the reports that have arrived since the last call, without waiting."""
        while not self._reports.empty():
            if (report := self._reports.get()) is not None:
                yield report

    def next_report(self, wait_s: float) -> Any:
        """Wait for the child's next report and return it, or None if the child has ended.

        Raise `TimeoutError` if nothing arrives within `wait_s` seconds.
        """
        try:
            return self._reports.get(timeout=min(wait_s, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TimeoutError from None

    def close(self, grace_s: float = 0.0) -> None:
        """Give the child up to `grace_s` seconds to end by itself, then end it and its children."""
        with self._closing:
            if self._process.returncode is not None:
                return
            try:
                self._wait(grace_s)
                self._input.close()
                self._wait(1.0)
            finally:
                # Until it is waited for, the child's id, and so its group's, cannot be reused.
                with suppress(OSError):
                    if self._own_group:
                        os.killpg(self._process.pid, signal.SIGKILL)
                    else:
                        self._process.kill()
                self._process.wait()
                self._wait(1.0)
                self._output.close()

    def _wait(self, seconds: float) -> None:
        """Wait up to `seconds` for the child's output to close."""
        if self._talker:
            self._talker.join(seconds)

    def _write(self, line: bytes) -> None:
        """Write a whole line to the child's input. Do nothing if the child has ended."""
        with suppress(OSError, ValueError):  # the child has ended, which its output will show
            rest = memoryview(line)
            while rest:
                rest = rest[self._input.write(rest) :]

    def _talk(self, line: bytes) -> None:
        """Send the first orders, then queue each report, and None when the output closes."""
        self._write(line)
        with suppress(OSError, ValueError):
            for reply in BufferedReader(self._output):
                with suppress(ValueError):  # a line cut short, or printed as Python started
                    self._reports.put(json.loads(reply))
        self._reports.put(None)


def _spawn(module: str, own_group: bool) -> "subprocess.Popen[bytes]":
    """Start a fresh interpreter that runs `module`, with piped standard input and output."""
    # Pass on `sys.path`, so that the child can import any learner that this process can.
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ranbus.process.start", module],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        # Keep Ctrl-C from the child. POSIX heeds the first of these keywords, and Windows the
        # second.
        start_new_session=own_group,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) * own_group,
    )
