"""Child processes that cannot outlive their launcher."""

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

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


class ChildProcess:
    """Runs ``python -m module``, which follows `ranbus.process.child`: it takes orders, and reports.

    A fresh interpreter never imports the caller's script, so that needs no ``__main__`` guard, nor
    a file in the working folder in place of one of Python's own. The helper's input stays open
    until `close`, or until this process dies; it exits then.
    """

    def __init__(self, module: str) -> None:
        # The caller's own path, so that a learner which imports here imports there too.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
            # Ctrl-C goes to the launcher alone. Each system heeds one of these two.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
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
        """Whether the helper and all its children are gone."""
        return self._talker is not None and not self._talker.is_alive()

    @property
    def status(self) -> int:
        """Its exit status, once it is closed."""
        return self._process.wait()

    def instruct(self, orders: Any) -> None:
        """Hand over orders. The first do not wait for the helper to start."""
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
        """Wait for one; None if the helper has ended, and `TimeoutError` if it is silent."""
        try:
            return self._reports.get(timeout=min(wait_s, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TimeoutError from None

    def close(self, grace_s: float = 0.0) -> None:
        """Wait up to `grace_s` for a natural end, then end the helper and its children."""
        with self._closing:
            if self._process.returncode is not None:
                return
            try:
                self._wait(grace_s)
                self._input.close()
                self._wait(1.0)
            finally:
                # Until it is waited for, the helper's id, and so its group's, cannot be reused.
                with suppress(OSError):
                    if sys.platform == "win32":
                        self._process.kill()
                    else:
                        os.killpg(self._process.pid, signal.SIGKILL)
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
