"""Running a sweep's chunks: on Dask, or one at a time here if they are being timed."""

import logging
import os
import pickle
import queue
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from ranbus.errors import InputError, RunError
from ranbus.run.processes import ONE_THREAD
from ranbus.run.sweep.spec import Sweep
from ranbus.run.sweep.trials import Row, run_trials

Chunk = tuple[int, range]  # a point's number, and some of its repeats

_PATIENCE_S = 60.0  # with no worker at all


class Pool:
    """Connects on first use, to `scheduler` or else to a new local cluster on loopback."""

    def __init__(self, scheduler: str | None = None, workers: int | None = None) -> None:
        if scheduler and workers:
            raise InputError("a scheduler brings its own workers; leave out --workers")
        self._scheduler, self._workers = scheduler, workers or os.cpu_count() or 1
        self._stack = ExitStack()
        self._client: Any = None

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect, and stop a local cluster."""
        self._stack.close()
        self._client = None

    def run(self, sweep: Sweep, chunks: Sequence[Chunk]) -> Iterator[tuple[Chunk, list[Row] | str]]:
        """Each chunk as it finishes, with its rows, or else why no worker could run it."""
        if sweep.spec.timed:
            yield from _one_at_a_time(sweep, chunks)
        elif chunks:
            yield from self._on_dask(sweep, chunks)

    def _on_dask(
        self, sweep: Sweep, chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, list[Row] | str]]:
        client = self._client = self._client or self._connect()
        # A task and not a scatter, so that Dask can make it again when its worker is lost.
        shared = client.submit(pickle.loads, pickle.dumps(sweep), pure=False)
        futures = client.map(_run_chunk, chunks, sweep=shared, pure=False)
        pending = dict(zip(futures, chunks, strict=True))
        del futures
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in pending:
            future.add_done_callback(finished.put)
        staffed_at = time.monotonic()
        while pending:
            try:
                future = finished.get(timeout=1.0)
                outcome = future.result(timeout=_PATIENCE_S)
            except queue.Empty:
                staffed_at = self._check_staffed(staffed_at)
                continue
            except TimeoutError:  # its worker was lost with the result, which is being made again
                staffed_at = self._check_staffed(staffed_at)
                finished.put(future)
                continue
            except Exception as error:  # such as a point that kills every worker it is given to
                self._check_staffed(time.monotonic())
                outcome = f"{type(error).__name__}: {error}"
            staffed_at = time.monotonic()
            yield pending.pop(future), outcome

    def _check_staffed(self, staffed_at: float) -> float:
        again = "finished runs are kept, so run the same command again"
        if self._client.status != "running":
            raise RunError(f"the Dask scheduler is gone; {again}")
        if self._client.nthreads():
            return time.monotonic()
        if time.monotonic() > staffed_at + _PATIENCE_S:
            raise RunError(f"the Dask scheduler has had no worker for {_PATIENCE_S:g} s; {again}")
        return staffed_at

    def _connect(self) -> Any:
        try:
            import dask
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError(
                "sweeps need Dask: pip install 'dask[distributed]', or ranbus's extra `sweep`"
            ) from None
        if self._scheduler:
            try:
                return self._stack.enter_context(
                    Client(self._scheduler, timeout=15, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {self._scheduler}: {error}"
                ) from None
        # Dask's profiler would take a tenth of each worker's time.
        self._stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        cluster = LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # even with no dashboard, it would bind everywhere
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            env=ONE_THREAD,
        )
        self._stack.enter_context(cluster)
        client = self._stack.enter_context(Client(cluster, set_as_default=False))
        client.run(_ignore_ctrl_c)
        return client


def _ignore_ctrl_c() -> None:
    """It reaches the terminal's whole process group, but is the client's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_chunk(chunk: Chunk, sweep: Sweep) -> list[Row]:
    return run_trials(sweep, *chunk)


def _one_at_a_time(sweep: Sweep, chunks: Sequence[Chunk]) -> Iterator[tuple[Chunk, list[Row]]]:
    warm = set()
    for chunk in chunks:
        point = sweep.points[chunk[0]]
        kind = point.method, point.labels.get("case"), point.values.get("learner")
        if kind not in warm and point.method != "bus":  # the first call loads kernels
            warm.add(kind)
            _run_chunk(chunk, sweep)
        yield chunk, _run_chunk(chunk, sweep)
