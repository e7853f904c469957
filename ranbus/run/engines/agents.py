"""A session's own agent processes: starting them, watching them, and copying their learners."""

import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ranbus.errors import RunError
from ranbus.process.parent import ChildProcess
from ranbus.process.shipping import packed
from ranbus.run.engines.posting import Pigeonholes
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus.text import file_stems, listed
from ranbus.wire.address import Address
from ranbus_agents.learners import BUILT_IN
from ranbus_agents.snapshots import Snapshots
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Output

_EXIT_GRACE_S = 0.5
_SNAPSHOT_S = 60.0


class LocalAgents:
    """The agent processes of one cluster, which a launcher process starts.

    They read their values and zones from `private`, whose files only this user can read.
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
        # Each launcher, with the numbers of the groups of seats whose processes it started.
        self._launchers: list[tuple[ChildProcess, list[int]]] = []
        self._snapshots: dict[int, Snapshots] = {}
        self._given_learners = learners
        self._ended: dict[int, str] = {}  # by group, what ended its process; "" if it played out
        self._unreported: list[int] = []  # the groups whose end the broker has yet to be told of
        self._calls_since_end = 0
        seats = np.arange(len(world.mvnos))
        parts = np.array_split(seats, min(options.processes or len(seats), len(seats)))
        self._groups: list[list[int]] = [part.tolist() for part in parts]
        self.private = Pigeonholes(world)
        try:
            self.private = Pigeonholes(world, self._folder)
            self._launch_plan = self._orders(plan, world, options, address, logs, learners)
            self._launch(list(range(len(self._groups))))
        except BaseException:
            self.close()
            raise

    def supervise(self, broker: Broker, now: float) -> list[Output]:
        """Tell the broker of agent processes that have ended, and return the broker's outputs."""
        self._collect_reports()
        outputs = []
        while self._unreported:
            cause = self._ended[number := self._unreported.pop(0)]
            for name in self._names_in(number):
                outputs += broker.lose(name, cause, now) if cause else broker.excuse(name, now)
        self._calls_since_end += broker.busy and all(one.ended for one, _ in self._launchers)
        # Waiting for one more call lets the agents' last messages in, which may give the cause.
        if self._calls_since_end > 1:
            deaths = (f"that of {name!r} {cause}" for name, cause in self.dead().items())
            causes = listed(deaths, 5) or "see the logs"
            outputs += broker.stop(now, f"every agent process has ended; {causes}")
        return outputs

    def dead(self) -> dict[str, str]:
        """Return the MVNOs whose process has died, each with words such as "was killed by …"."""
        ended = self._ended.items()
        return {name: cause for number, cause in ended if cause for name in self._names_in(number)}

    def restart_the_dead(self) -> None:
        """Start a new process in place of each one that has died."""
        numbers = [number for number, cause in self._ended.items() if cause]
        for number in numbers:
            del self._ended[number]
        for launcher, _ in self._launchers:
            if launcher.ended:
                launcher.close()
        self._launchers = [pair for pair in self._launchers if not pair[0].ended]
        self._calls_since_end = 0
        self._launch(numbers)

    def learners(self, slot: int) -> dict[str, str]:
        """Fetch the users' own learners as they were before `slot` began, packed and by MVNO."""
        for snapshots in self._snapshots.values():
            snapshots.ask(slot)
        found = dict(self._given_learners)  # an agent that has yet to join has made no learner
        awaited, give_up_at = set(self._snapshots), time.monotonic() + _SNAPSHOT_S
        while awaited := awaited - self._ended.keys():
            if time.monotonic() > give_up_at:
                names = listed(self._names_in(number)[0] for number in awaited)
                raise RunError(f"no copy came of the learner of {names}")
            time.sleep(0.01)
            self._collect_reports()
            for number in list(awaited):
                if (learners := self._snapshots[number].take()) is not None:
                    found |= learners
                    awaited.remove(number)
        return found

    def close(self, *, gently: bool = False) -> None:
        """End all the processes. With `gently`, they first get a moment to end by themselves."""
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
            stack.callback(self.private.close)
            for launcher, _ in self._launchers:
                stack.callback(launcher.close, _EXIT_GRACE_S * gently)

    def _launch(self, numbers: list[int]) -> None:
        """Start a launcher, which starts a process for each of these groups of seats."""
        launcher = ChildProcess("ranbus_agents.launcher")
        self._launchers.append((launcher, numbers))
        launcher.instruct(
            self._launch_plan | {"orders": [self._launch_plan["orders"][at] for at in numbers]}
        )

    def _collect_reports(self) -> None:
        """Note each process of which a launcher has reported that it has ended."""
        for launcher, numbers in self._launchers:
            for at, cause in launcher.reports():
                self._ended[numbers[at]] = cause
                self._unreported.append(numbers[at])

    def _names_in(self, group: int) -> list[str]:
        """Return the names of the MVNOs that one process hosts."""
        return [self._names[seat] for seat in self._groups[group]]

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
                    *self.private.of(seat),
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
