"""Making a sweep's runs in a child process, so that one which crashes or hangs costs only itself.

A Dask worker, or a thread of the command, runs this module, and so never a user's code. It imports
nothing heavy.
"""

import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ranbus.errors import RunError
from ranbus.process.child import exit_cause
from ranbus.process.fork import may_fork
from ranbus.process.parent import ChildProcess
from ranbus.version import VERSION

Chunk = tuple[int, range]  # a point's number, and some of its repeats
Row = dict[str, Any]

_CHILD = "ranbus.studies.sweep.child"
_LOADING_S = 600.0  # for a child to start, or to compile a kernel; neither counts against a run


@dataclass(frozen=True)
class Job:
    """A sweep in the form that is sent to workers.

    `sweep` is the packed sweep, and `key` is unique to this job. `pool` names the pool whose child
    processes run it, and `version` the release of ranbus that workers must have.
    """

    version: str
    pool: str
    key: str
    sweep: str
    timeout_s: float


def run_chunk(chunk: Chunk, job: Job) -> list[Row]:
    """Make a chunk's runs in a child process, and return their rows.

    A run whose process dies is retried once, in a new process. A run that times out, or dies again,
    gets a row with the error.
    """
    if job.version != VERSION:
        raise RunError(other_release("a worker", VERSION, job.version))
    (point, repeats), rows, crew = chunk, list[Row](), _crews[job.pool]
    left, crashed, in_batches = list(repeats), None, True
    while left:
        runner = crew.take()
        try:
            runner.run(job, point, left, rows, in_batches=in_batches)
        except _LostError as loss:
            if runner.batching:  # any run of the batch may be at fault, so redo them singly
                in_batches = False
            elif loss.timed_out or crashed == left[0]:
                rows.append({"point": point, "repeat": left.pop(0), "error": str(loss)})
            else:
                crashed = left[0]
        finally:
            crew.give_back(runner)
    return rows


def fork_children(pool: str, count: int) -> None:
    """Start a pool's first child processes by forking this one, if that is safe.

    This process must not have run any of a user's code yet.
    """
    if may_fork():
        import_module(_CHILD)  # loading a library may start a thread, so ask again afterwards
    with suppress(OSError):  # any that are lacking start in the usual way, when they are needed
        for _ in range(count if may_fork() else 0):
            _crews[pool].add(_Runner(fork=True))


def dismiss(pool: str) -> None:
    """End the child processes that a pool has in this process, whether or not they are busy."""
    _crews[pool].dismiss()


def other_release(who: str, theirs: object, ours: str) -> str:
    """Return the message that a worker or scheduler has a different release of ranbus."""
    return f"{who} has ranbus {theirs}, but this is {ours}; install the same release everywhere"


class _LostError(Exception):
    """A child process died or timed out before it finished a run."""

    def __init__(self, cause: str, *, timed_out: bool) -> None:
        super().__init__(cause)
        self.timed_out = timed_out


class _Runner:
    """The parent's handle on one child process, which runs `ranbus.studies.sweep.child`."""

    def __init__(self, *, fork: bool = False) -> None:
        self.process, self._key = ChildProcess(_CHILD, fork=fork), ""
        self.batching = False

    def run(
        self, job: Job, point: int, left: list[int], rows: list[Row], *, in_batches: bool
    ) -> None:
        """Have the child run the repeats in `left`. Raise `_LostError` if it dies or times out.

        As each repeat finishes, it is removed from `left`, and its rows are added to `rows`.
        """
        sweep = None if self._key == job.key else job.sweep
        self.process.instruct(
            {"sweep": sweep, "point": point, "repeats": left, "in_batches": in_batches}
        )
        self._key, self.batching = job.key, False
        wait_s, overdue = _LOADING_S, f"its process did not begin the run within {_LOADING_S:g} s"
        while left:
            try:
                report = self.process.next_report(wait_s)
            except TimeoutError:
                self.process.close()
                raise _LostError(overdue, timed_out=True) from None
            if report is None:
                self.process.close()
                raise _LostError(f"its process {exit_cause(self.process.status)}", timed_out=False)
            if "rows" in report:
                rows += report["rows"]
                del left[: report["count"]]
                self.batching = report["batching"]
            wait_s = job.timeout_s + _LOADING_S * report.get("compiling", False)
            overdue = f"it passed the time limit of {job.timeout_s:g} s (timeout_s)"


class _Crew:
    """The child processes that one pool has in this process: one for each working thread."""

    def __init__(self) -> None:
        self._lock, self._dismissed = threading.Lock(), False
        self._all: list[_Runner] = []
        self._idle: list[_Runner] = []

    def add(self, runner: _Runner) -> None:
        """Add a child that is already started to the idle ones."""
        with self._lock:
            self._all.append(runner)
            self._idle.append(runner)

    def take(self) -> _Runner:
        """Return an idle child, or start a new one. Raise `RunError` after `dismiss`."""
        with self._lock:
            if self._dismissed:
                raise RunError("the sweep was stopped")
            for runner in [runner for runner in self._idle if runner.process.ended]:
                runner.process.close()
                self._idle.remove(runner)
                self._all.remove(runner)
            if self._idle:
                return self._idle.pop()
            self._all.append(_Runner())
            return self._all[-1]

    def give_back(self, runner: _Runner) -> None:
        """Mark a child as idle again."""
        with self._lock:
            self._idle.append(runner)

    def dismiss(self) -> None:
        """End every child, and refuse to start more."""
        with self._lock:
            self._dismissed = True
            for runner in self._all:
                runner.process.close()


_crews: dict[str, _Crew] = defaultdict(_Crew)
