"""Starting the engine of each cluster in turn, and making sure that it is closed again."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from ranbus.process.scheduling import without_preempting
from ranbus.run.engines.base import Engine
from ranbus.run.engines.bus import BusEngine
from ranbus.run.engines.service import ServiceEngine
from ranbus.run.engines.sim import SimEngine
from ranbus.run.engines.solve import SolveEngine
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.scenario.world import World
from ranbus.wire.listener import Sockets, listen
from ranbus_broker.rules import Start


class Engines:
    """Owns a session's running engine, and the sockets that its engines on the bus use in turn."""

    def __init__(self, plan: Plan, options: RunOptions) -> None:
        self._plan, self._options = plan, options
        self._running: Engine | None = None
        self._sockets: Sockets | None = None
        self._listening = ExitStack()

    @property
    def address(self) -> str | None:
        """The address at which the broker listens, or None if the session has no sockets."""
        return str(self._sockets.address) if self._sockets else None

    def listen(self) -> None:
        """Bind the broker's sockets, if the session is on the bus."""
        plan, options = self._plan, self._options
        if options.engine == "bus":
            rrhs, mvnos = max(len(world.rrhs) for world in plan.worlds), plan.seats
            with without_preempting(wanted=options.crowds(plan)):
                bound = listen(
                    options.address, mvnos, rrhs, options.keyring(), insecure=options.insecure
                )
                self._sockets = self._listening.enter_context(bound)

    def start(
        self,
        world: World,
        start: Start,
        learners: Mapping[str, str],
        run: str | None,
        logs: Path | None,
    ) -> Engine:
        """Start and return an engine with new agents, which plays a cluster from `start` on.

        Args:
            learners: packed learners by MVNO, which agents on the bus use in place of new ones.
            run: the name of the run in the broker's messages, or None if nothing is recorded.
            logs: the folder for the logs of agent processes.
        """
        plan, options = self._plan, self._options
        if self._sockets:
            run = run or f"unrecorded-{world.cluster}.1"
            self._running = (ServiceEngine if plan.every_s else BusEngine)(
                plan, world, start, options, self._sockets, run, logs, learners
            )
        elif options.engine == "solve":
            self._running = SolveEngine(plan.scenario.slicing.placement)
        else:
            self._running = SimEngine(plan, world, start, counted=bool(run))
        return self._running

    def stop(self, failure: str = "") -> None:
        """End the running engine's agents, and tell them of any failure."""
        engine, self._running = self._running, None
        if engine:
            engine.close(failure)

    def abandon(self) -> None:
        """Kill the agents of an engine that was interrupted, and bind new sockets.

        The old sockets may hold those agents' messages, or half of a message of the broker's.
        """
        engine, self._running = self._running, None
        with self._listening:
            if engine:
                engine.kill()
        self.listen()

    def close(self, failure: str = "") -> None:
        """End any agents, and close the sockets."""
        with self._listening:
            self.stop(failure)
