"""How a scenario is to be run, as opposed to what it describes."""

import os
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ranbus import limits
from ranbus.errors import InputError
from ranbus.process.scheduling import is_crowded
from ranbus.run.plan import Plan
from ranbus.text import listed, suggestion
from ranbus.wire.address import Address
from ranbus.wire.keys import Credentials, Keyring, secret_path
from ranbus.wire.listener import check_exposure
from ranbus.wire.watched_keys import WatchedKeyring

_OF_ONE_SESSION = ("stepped", "interruptible")
_OF_A_SERVICE = ("every", "keep", "metrics")


@dataclass(frozen=True)
class RunOptions:
    """The options that say how to run a scenario: the engine, processes, address and keys.

    `ranbus.Session` describes them. With `remote`, only the broker is started, and agents dial in.
    A `stepped` session is one whose caller asks for each slot. It starts dead agents again.
    `every`, `keep` and `metrics` are the flags of ``ranbus broker`` that make it a service.
    """

    engine: str = "bus"
    processes: int | None = None
    start_method: str | None = None
    jobs: int = 1
    bind: str | None = None
    keys: str | None = None
    insecure: bool = False
    remote: bool = False
    stepped: bool = False
    interruptible: bool = False
    every: float | None = None
    keep: int | None = None
    metrics: str | None = None

    @property
    def address(self) -> Address | None:
        """The address on which the broker listens, or None if it is to choose a private one."""
        return Address.parse(self.bind) if self.bind else None

    @property
    def forks(self) -> bool:
        """Whether agents are forked from a warmed helper, as opposed to spawned."""
        default = "spawn" if sys.platform == "darwin" else "fork"  # macOS may not survive a fork
        return hasattr(os, "fork") and (self.start_method or default) == "fork"

    def crowds(self, plan: Plan) -> bool:
        """Return whether the run would start many more agent processes than there are cores."""
        return not self.remote and is_crowded(
            min(self.processes or limits.MVNOS, len(plan.learners))
        )

    def suited_to(self, plan: Plan) -> "RunOptions":
        """Return these options, with the engine "solve" if the plan's placement plays no rounds."""
        slicing = plan.scenario.slicing
        if slicing.plays_rounds or self.engine not in ("bus", "sim"):
            return self
        if self.bind or self.keys:
            cause = "plays no rounds, so it takes no address or keys"
            raise InputError(f'the placement "{slicing.placement}" {cause}')
        return replace(self, engine="solve")

    def keyring(self) -> Keyring | None:
        """Read and return the broker's keys, or None if the run uses no keys."""
        read = WatchedKeyring if self.every else Keyring.read
        return read(Path(self.keys)) if self.keys else None

    def secret_of(self, mvno: str) -> str | None:
        """Return the path of an MVNO's secret key, or None if the run uses no keys."""
        return str(secret_path(Path(self.keys), "mvno", mvno)) if self.keys else None

    def as_saved(self) -> dict[str, Any]:
        """Return the options that a run's summary keeps, so that resuming can use them again."""
        unsaved = _OF_ONE_SESSION + _OF_A_SERVICE * (not self.every)
        return {key: value for key, value in asdict(self).items() if key not in unsaved}

    def notes(self, plan: Plan) -> list[str]:
        """Return the plan's notes, and one for each option that has no effect on the plan."""
        alone = f"the {self.engine} engine starts no agent processes"
        unused = (
            ("processes", self.processes and self.engine != "bus", alone),
            ("start-method", self.start_method and self.engine != "bus", alone),
            ("jobs", self.jobs > 1 and len(plan.worlds) == 1, "there is only one cluster"),
            ("insecure", self.insecure and self.keys, "with --keys, only those are admitted"),
        )
        own = [f"--{option} has no effect: {why}" for option, given, why in unused if given]
        return [*plan.notes(solved=self.engine == "solve"), *own]

    def check(self, plan: Plan) -> None:
        """Raise `InputError` if the plan cannot be run this way."""
        for key, value, choices in (
            ("engine", self.engine, ("bus", "sim", "solve")),
            ("start method", self.start_method or "spawn", ("fork", "spawn")),
        ):
            if value not in choices:
                raise InputError(f"unknown {key} {value!r}; {suggestion(str(value), choices)}")
        if self.start_method == "fork" and not self.forks:
            raise InputError("this system cannot fork; use the start method spawn")
        if min(self.jobs, 1 if self.processes is None else self.processes) < 1:
            raise InputError("processes and jobs must be at least 1")
        if self.engine != "bus" and (self.bind or self.keys):
            raise InputError(
                f"the {self.engine} engine has no sockets, so it takes no address or keys"
            )
        if self.jobs > 1 and self.bind:
            raise InputError("parallel jobs cannot share one address; leave out --bind")
        if self.remote and len(plan.worlds) > 1:
            raise InputError("a broker serves one cluster; choose its sites with `box` or `count`")
        if not self.every and (self.keep or self.metrics):
            raise InputError("--keep and --metrics are for a service; add --every")
        if self.keys and self.processes:
            raise InputError("with keys each MVNO has its own connection; leave out --processes")
        keyring = self.keyring()
        check_exposure(self.address, keyring, insecure=self.insecure)
        if keyring and not self.every:
            self._check_keys(keyring, plan.scenario.mvno_names)

    def _check_keys(self, keyring: Keyring, mvnos: list[str]) -> None:
        """Check that every MVNO has a public key, and a secret one if its agent runs here."""
        known = {key.name for key in keyring.admitted.values() if key.role == "mvno"}
        if missing := [name for name in mvnos if name not in known]:
            raise InputError(f"{self.keys}: no public key for {listed(missing)}; see `ranbus keys`")
        for name in [] if self.remote else mvnos:
            Credentials.read(Path(str(self.secret_of(name))))
