"""Child processes that cannot outlive their launcher."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import IO, Any, cast

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


class Helper:
    """Runs ``python -m module``, gives it one line of JSON, and collects the lines that it prints.

    A fresh interpreter never imports the caller's script, so that needs no ``__main__`` guard.
    The helper's input stays open until `close`, or until this process dies; it exits then.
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
            start_new_session=True,  # Ctrl-C goes to the launcher alone
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._output = cast(IO[bytes], self._process.stdout)
        self.lines: deque[bytes] = deque()
        self._talker: threading.Thread | None = None

    def __enter__(self) -> "Helper":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def ended(self) -> bool:
        """Whether the helper and all its children are gone."""
        return self._talker is not None and not self._talker.is_alive()

    def instruct(self, orders: Any) -> None:
        """Hand over the orders, without waiting for the helper to start."""
        line = json.dumps(orders, default=str).encode() + b"\n"
        self._talker = threading.Thread(target=self._talk, args=(line,), daemon=True)
        self._talker.start()

    def close(self, grace_s: float = 0.0) -> None:
        """Wait up to `grace_s` for a natural end, then end the helper and its children."""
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

    def _talk(self, line: bytes) -> None:
        with suppress(OSError, ValueError):
            rest = memoryview(line)
            while rest:
                rest = rest[self._input.write(rest) :]
            for reply in self._output:
                self.lines.append(reply)
