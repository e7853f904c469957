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
    """Runs ``python -m module``, which takes orders and reports as `ranbus.process.child` says.

    A fresh interpreter never imports the caller's script, so that needs no ``__main__`` guard, nor
    a file in the working folder in place of one of Python's own. The child's input stays open
    until `close`, or until this process dies; it exits then. With its `own_group`, its children
    end with it. With `fork` it is a copy of this process instead, which starts at once.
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
        """Whether it and all its children are gone."""
        return self._talker is not None and not self._talker.is_alive()

    @property
    def status(self) -> int:
        """Its exit status, once it is closed."""
        return self._process.wait()

    def poll(self) -> int | None:
        """Its exit status, if it has one yet."""
        return self._process.poll()

    def kill(self) -> None:
        """End it at once, and it alone."""
        self._process.kill()
        self._process.wait()

    def instruct(self, orders: Any) -> None:
        """Hand over orders. The first do not wait for the child to start."""
        line = json.dumps(orders, default=str).encode() + b"\n"
        if self._talker:
            self._write(line)
        else:
            self._talker = threading.Thread(target=self._talk, args=(line,), daemon=True)
            self._talker.start()

    def reports(self) -> Iterator[Any]:
        """Those that have come since the last call."""
        while not self._reports.empty():
            if (report := self._reports.get()) is not None:
                yield report

    def next_report(self, wait_s: float) -> Any:
        """Wait for one; None if the child has ended, and `TimeoutError` if it is silent."""
        try:
            return self._reports.get(timeout=min(wait_s, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TimeoutError from None

    def close(self, grace_s: float = 0.0) -> None:
        """Wait up to `grace_s` for a natural end, then end it and its children."""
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
        if self._talker:
            self._talker.join(seconds)

    def _write(self, line: bytes) -> None:
        with suppress(OSError, ValueError):  # it has ended, which its output will show
            rest = memoryview(line)
            while rest:
                rest = rest[self._input.write(rest) :]

    def _talk(self, line: bytes) -> None:
        self._write(line)
        with suppress(OSError, ValueError):
            for reply in BufferedReader(self._output):
                with suppress(ValueError):  # cut short, or printed as Python started
                    self._reports.put(json.loads(reply))
        self._reports.put(None)


def _spawn(module: str, own_group: bool) -> "subprocess.Popen[bytes]":
    # The caller's own path, so that a learner which imports here imports there too.
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ranbus.process.start", module],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        # Ctrl-C goes to the parent alone. Each system heeds one of these two.
        start_new_session=own_group,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) * own_group,
    )
