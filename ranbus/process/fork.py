"""Children that are copies of their parent, and so share its memory and import nothing again."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from importlib import import_module
from io import FileIO
from pathlib import Path
from typing import ClassVar
from weakref import WeakSet


class Fork:
    """A forked child process that runs `main`. It has some of `subprocess.Popen`'s methods."""

    def __init__(self, main: Callable[[], object]) -> None:
        self.returncode: int | None = None
        gc.freeze()  # or garbage collection in the child would copy every page that it visits
        self.pid = os.fork()
        if not self.pid:
            try:
                main()
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)  # the child must never return into its parent's code

    def poll(self) -> int | None:
        """Return the child's exit status, or None if it is still running."""
        if self.returncode is None:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None
        return self.returncode

    def wait(self) -> int:
        """Wait for the child to end, and return its exit status."""
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.returncode

    def kill(self) -> None:
        """Kill the child, and wait for it to end."""
        if self.returncode is None:
            os.kill(self.pid, signal.SIGKILL)
        self.wait()


class PipedFork(Fork):
    """A forked child that runs a module's `main` as if it were a new program.

    The child has a process group of its own, and pipes for its standard input and output.
    """

    _all: ClassVar["WeakSet[PipedFork]"] = WeakSet()

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        main = import_module(module).main

        def as_a_new_program() -> None:
            os.setsid()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            os.environ.update(environment)
            for number, pipe in enumerate((orders, reports)):
                os.dup2(pipe.fileno(), number)
                pipe.close()
            for fork in self._all:  # or an input would stay open when the parent is gone
                fork.stdin.close()
                fork.stdout.close()
            main()

        orders, self.stdin = _pipe()
        self.stdout, reports = _pipe()
        self._all.add(self)
        with orders, reports:
            super().__init__(as_a_new_program)


def avoid_idle_threads() -> None:
    """Ask libraries not to start threads as they load. Call this before NumPy or pyarrow loads.

    Such threads compete with agents, and rule out a fork. A user's own settings are kept.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")  # pyarrow's jemalloc


def may_fork() -> bool:
    """Return whether this process can safely start a `PipedFork`.

    That needs Linux, all three standard streams, and a single thread, counting those of compiled
    libraries. OpenBLAS must also be held to one thread, as it is in a child that is not forked.
    """
    if sys.platform != "linux" or not all((sys.stdin, sys.__stdout__, sys.__stderr__)):
        return False
    try:
        threads = len(list(Path("/proc/self/task").iterdir()))
    except OSError:  # without /proc, there is no telling
        return False
    return threads == 1 and os.environ.get("OPENBLAS_NUM_THREADS") == "1"


def _pipe() -> tuple[FileIO, FileIO]:
    reading, writing = os.pipe()
    return FileIO(reading), FileIO(writing, "w")
