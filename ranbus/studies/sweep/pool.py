"""Sharing out a sweep's chunks over this machine's cores or Dask's workers.

The chunks of a timed sweep run one after another.
"""

import pickle
import pkgutil
import queue
import secrets
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from typing import Any

from ranbus.errors import InputError, RunError
from ranbus.process.cores import usable_cores
from ranbus.process.shipping import packed
from ranbus.studies.sweep.isolation import (
    Chunk,
    Job,
    Row,
    dismiss,
    fork_children,
    other_release,
    run_chunk,
)
from ranbus.studies.sweep.spec import Sweep
from ranbus.version import VERSION

_PATIENCE_S = 60.0  # how long to wait while the scheduler has no worker at all


class Pool:
    """The workers that run sweeps: local processes, or those of a Dask `scheduler`.

    It connects to the scheduler on first use. With `fork`, local workers are forked at once, which
    saves their start-up time. That is only for a command that has loaded no sweep yet.
    """

    def __init__(
        self, scheduler: str | None = None, workers: int | None = None, *, fork: bool = False
    ) -> None:
        if scheduler and workers:
            raise InputError("a scheduler brings its own workers; leave out --workers")
        self._scheduler, self._workers = scheduler, workers or usable_cores()
        self._stack, self._name = ExitStack(), secrets.token_hex(8)
        self._client: Any = None
        if fork and not scheduler:
            fork_children(self._name, min(self._workers, usable_cores()))

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End this pool's processes, and disconnect."""
        dismiss(self._name)
        if self._client and self._client.status == "running":
            with suppress(Exception):  # Dask's children also end by themselves when idle
                self._client.run(dismiss, self._name, on_error="ignore")
        self._stack.close()
        self._client, self._name = None, secrets.token_hex(8)

    def run(self, sweep: Sweep, chunks: Sequence[Chunk]) -> Iterator[tuple[Chunk, list[Row] | str]]:
        """Run the chunks, and yield each with its rows as it finishes.

        If no worker could run a chunk, the reason comes in place of its rows.
        """
        job = Job(
            VERSION,
            self._name,
            secrets.token_hex(8),
            packed(sweep, sweep.classes),
            sweep.spec.timeout_s,
        )
        if sweep.spec.timed:
            yield from ((chunk, run_chunk(chunk, job)) for chunk in chunks)
        elif self._scheduler and chunks:
            yield from self._on_dask(job, chunks)
        else:  # each thread only waits for its own child process
            threads = ThreadPoolExecutor(self._workers)
            self._stack.callback(threads.shutdown, cancel_futures=True)
            pending = {threads.submit(run_chunk, chunk, job): chunk for chunk in chunks}
            yield from ((pending.pop(done), done.result()) for done in as_completed(pending))

    def _on_dask(
        self, job: Job, chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, list[Row] | str]]:
        """Run the chunks on Dask's workers, and yield each as it finishes, as `run` does."""
        client = self._client = self._client or self._connect()
        # A task and not a scatter, so that Dask can make it again when its worker is lost.
        shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)
        futures = client.map(run_chunk, chunks, job=shared, pure=False)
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
            except Exception as error:  # a worker that joined late may be of another release
                self._check_staffed(time.monotonic())
                _check_releases(client)
                outcome = f"{type(error).__name__}: {error}"
            staffed_at = time.monotonic()
            yield pending.pop(future), outcome

    def _check_staffed(self, staffed_at: float) -> float:
        """Return when the scheduler was last seen with a worker, given the last such time.

        Raise `RunError` if the scheduler is gone, or has had no worker for too long.
        """
        again = "finished runs are kept, so run the same command again"
        if self._client.status != "running":
            raise RunError(f"the Dask scheduler is gone; {again}")
        if self._client.nthreads():
            return time.monotonic()
        if time.monotonic() > staffed_at + _PATIENCE_S:
            raise RunError(f"the Dask scheduler has had no worker for {_PATIENCE_S:g} s; {again}")
        return staffed_at

    def _connect(self) -> Any:
        """Connect to the Dask scheduler, check its release of ranbus, and return the client."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a scheduler needs Dask: pip install 'dask[distributed]', or ranbus's extra `sweep`"
            ) from None
        try:
            client = Client(self._scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {self._scheduler}: {error}"
            ) from None
        _check_releases(self._stack.enter_context(client))
        return client


def _check_releases(client: Any) -> None:
    """Raise `InputError` unless the scheduler and every worker have this release of ranbus.

    They are asked through a function of the standard library, as they may have no ranbus at all.
    """
    question = pkgutil.resolve_name, "ranbus:__version__"
    answers = {
        f"the worker at {at}": v for at, v in client.run(*question, on_error="return").items()
    }
    try:
        answers["the Dask scheduler"] = client.run_on_scheduler(*question)
    except ImportError as error:
        answers["the Dask scheduler"] = error
    for who, version in answers.items():
        if isinstance(version, ImportError):
            raise InputError(f"{who} has no ranbus; the scheduler and every worker need it")
        if isinstance(version, str) and version != VERSION:
            raise InputError(other_release(who, version, VERSION))
