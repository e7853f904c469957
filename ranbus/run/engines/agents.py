"""A session's own agent processes: starting them, watching them, and copying their learners."""

import shutil
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ranbus.errors import RunError
from ranbus.process.parent import ChildProcess
from ranbus.process.shipping import packed
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus.text import file_stems, listed
from ranbus.wire.address import Address
from ranbus_agents.learners import BUILT_IN
from ranbus_agents.private_sources import Board
from ranbus_agents.snapshots import Snapshots
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Output

_EXIT_GRACE_S = 0.5
_SNAPSHOT_S = 60.0


class LocalAgents:
    """The agent processes of one cluster, which a launcher process starts.

    They read their private values from `board`, which is a file that only this user can read.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        options: RunOptions,
        address: Address,
        logs: Path | None,
        learners: Mapping[str, str],
    ) -> None:
        self._names, self._folder = world.mvnos, Path(tempfile.mkdtemp(prefix="ranbus-"))
        self._launcher: ChildProcess | None = None
        self._snapshots: dict[int, Snapshots] = {}
        self._deaths: list[str] = []
        self._calls_since_end = 0
        seats = np.arange(len(world.mvnos))
        parts = np.array_split(seats, min(options.processes or len(seats), len(seats)))
        self._groups: list[list[int]] = [part.tolist() for part in parts]
        self.board = Board(world.private.at(0))
        try:
            self.board = Board(world.private.at(0), self._folder / "board")
            orders = self._orders(plan, world, options, address, logs, learners)
            self._launcher = ChildProcess("ranbus_agents.launcher")
            self._launcher.instruct(orders)
        except BaseException:
            self.close()
            raise

    def supervise(self, broker: Broker, now: float) -> list[Output]:
        """Tell the broker of agent processes that have ended, and return the broker's outputs."""
        assert self._launcher
        outputs = []
        for number, cause in self._launcher.reports():
            self._snapshots.pop(number, None)
            for name in (self._names[seat] for seat in self._groups[number]):
                outputs += broker.lose(name, cause, now) if cause else broker.excuse(name, now)
                self._deaths += [f"that of {name!r} {cause}"] * bool(cause)
        self._calls_since_end += self._launcher.ended
        # Waiting for one more call lets the agents' last messages in, which may give the cause.
        if self._calls_since_end > 1:
            causes = listed(self._deaths, 5) or "see the logs"
            outputs += broker.stop(now, f"every agent process has ended; {causes}")
        return outputs

    def learners(self, slot: int) -> dict[str, str]:
        """Fetch the users' own learners as they were before `slot` began, packed and by MVNO."""
        for snapshots in list(self._snapshots.values()):
            snapshots.ask(slot)
        found: dict[int, dict[str, str]] = {}
        give_up_at = time.monotonic() + _SNAPSHOT_S
        while missing := {at: one for at, one in self._snapshots.copy().items() if at not in found}:
            if time.monotonic() > give_up_at:
                names = listed(self._names[self._groups[number][0]] for number in missing)
                raise RunError(f"no copy came of the learner of {names}")
            time.sleep(0.01)
            found |= {at: some for at, one in missing.items() if (some := one.take()) is not None}
        return {name: learner for some in found.values() for name, learner in some.items()}

    def close(self, *, gently: bool = False) -> None:
        """End all the processes. With `gently`, they first get a moment to end by themselves."""
        try:
            if self._launcher:
                self._launcher.close(_EXIT_GRACE_S * gently)
        finally:
            self.board.close()
            shutil.rmtree(self._folder, ignore_errors=True)

    def _orders(
        self,
        plan: Plan,
        world: World,
        options: RunOptions,
        address: Address,
        logs: Path | None,
        learners: Mapping[str, str],
    ) -> dict[str, Any]:
        """Return what the launcher is told, with an order for each process that it is to start."""
        stems, orders = file_stems(world.mvnos), []
        names = {recipe.name for recipe in plan.learners}
        for number, seats in enumerate(self._groups):
            stem = f"agent-{stems[seats[0]]}" if len(seats) == 1 else f"agents-{number}"
            specs = [
                plan.agent(
                    world,
                    seat,
                    self.board.row(seat),
                    learners.get(world.mvnos[seat]),
                    rewindable=options.interruptible,
                )
                for seat in seats
            ]
            if any(plan.learners[seat].name not in BUILT_IN for seat in seats):
                self._snapshots[number] = Snapshots(self._folder / f"learners-{number}")
            orders.append(
                {
                    "address": str(address.dialled),
                    "key": options.secret_of(world.mvnos[seats[0]]),
                    "log": logs and logs.absolute() / f"{stem}.jsonl",
                    "specs": packed(specs, plan.classes.values()),
                    "snapshots": self._snapshots[number].file
                    if number in self._snapshots
                    else None,
                }
            )
        private_socket = address.port is None and not options.bind
        return {
            "fork": options.forks,
            "learners": sorted(names),
            "extended": world.is_extended,
            "leftovers": [self._folder, *[Path(address.place).parent] * private_socket],
            "orders": orders,
        }
