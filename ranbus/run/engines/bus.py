"""The ``bus`` engine: the broker in this process, and agents in others, over ZeroMQ."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter, sleep

import zmq

from ranbus.errors import RunError
from ranbus.process.scheduling import without_preempting
from ranbus.run.engines.agents import LocalAgents
from ranbus.run.engines.base import Engine
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.referee import Referee
from ranbus.scenario.world import World
from ranbus.text import note
from ranbus.wire.listener import Sockets
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Listener, Output, Record
from ranbus_broker.rules import Start
from ranbus_broker.server import Server, warm_up

_IDLE_S, _JOINING_S = 0.1, 0.005  # between looks at the socket, while no slot is being played
_MOST_WAITING = 10_000  # records kept between slots, when peers can cause any number of them


class BusEngine(Engine):
    """Plays slots over real sockets, and starts the agents' processes unless they are remote.

    Between slots a thread answers agents and observers, however long the next step takes to come.
    `learners` has packed learners by MVNO, which the agents use in place of new ones.
    """

    _kind_of_broker = Broker

    def __init__(
        self,
        plan: Plan,
        world: World,
        start: Start,
        options: RunOptions,
        sockets: Sockets,
        run: str,
        logs: Path | None,
        learners: Mapping[str, str],
    ) -> None:
        super().__init__()
        self._sockets = sockets
        self._crowded, self._restarts_agents = options.crowds(plan), options.stepped
        with ExitStack() as stack:
            self.agents = None
            if not options.remote:
                with without_preempting(wanted=self._crowded):
                    self.agents = LocalAgents(plan, world, options, sockets.address, logs, learners)
                stack.callback(self.agents.close)
            rules = plan.rules(world, run)
            warm_up(rules, extended=world.is_extended)
            self._broker = self._kind_of_broker(rules, start, perf_counter(), sockets.feed_port)
            self._server = Server(self._broker, sockets, self.traffic, self._supervise)
            stack.pop_all()
        self._waiting: list[Record] = []  # the records that came between slots
        self._turn, self._closed = threading.Lock(), threading.Event()
        self._keeper = threading.Thread(target=self._serve_between_slots, daemon=True)
        self._keeper.start()

    def open(self, referee: Referee) -> None:
        terms = referee.terms
        if self.agents:
            self.agents.private.post(terms)
        with self._turn:
            if self.agents and self._restarts_agents:
                self._restart_the_dead(self.agents)
            self._broker.open_slot(terms.offer, referee.goal, perf_counter())

    def play(self, record: Listener) -> None:
        with self._turn, without_preempting(wanted=self._crowded):
            self._serve(record)

    def learners(self, slot: int) -> dict[str, str]:
        with self._turn:
            return self.agents.learners(slot) if self.agents else {}

    def kill(self) -> None:
        self._closed.set()
        try:
            self._keeper.join()
        finally:
            if self.agents:
                self.agents.close()

    def close(self, failure: str = "") -> None:
        self._closed.set()
        try:
            # The garbage collector may close a session from any thread, even from the keeper.
            if threading.current_thread() is not self._keeper:
                self._keeper.join()
                with suppress(zmq.ZMQError):
                    self._part(failure)
        finally:
            if self.agents:
                self.agents.close(gently=not failure)

    def _serve(self, record: Listener, gives_up: Callable[[], bool] = bool) -> None:
        """Pass on the records that came between slots, and run the broker while it is busy."""
        while self._waiting:
            record(self._waiting.pop(0))
        self._server.serve(record, gives_up)
        if self._broker.failure:
            raise RunError(self._broker.failure)

    def _part(self, failure: str) -> None:
        """Tell the agents that the run is over."""
        self._server.stop(failure)

    def _restart_the_dead(self, agents: LocalAgents) -> None:
        """Start the agents whose processes have died again, and wait until they have joined."""
        self._server.supervise(self._waiting.append)
        if not (dead := agents.dead()):
            return
        note(
            f"the agent of {name!r} {cause}, so it is started again; "
            "a learner of your own loses what it has learned"
            for name, cause in dead.items()
        )
        with without_preempting(wanted=self._crowded):
            agents.restart_the_dead()
        seats = self._broker.roster.by_name
        give_up_at = perf_counter() + self._broker.rules.join_timeout_s
        while perf_counter() < give_up_at and not all(
            seats[name].present or name in agents.dead() for name in dead
        ):
            sleep(_JOINING_S)
            self._server.catch_up(self._waiting.append)

    def _supervise(self, now: float) -> list[Output]:
        """Tell the broker of any agent process that has ended, and return the broker's outputs."""
        return self.agents.supervise(self._broker, now) if self.agents else []

    def _serve_between_slots(self) -> None:
        """Answer agents and observers whenever no slot is being played, until the engine closes."""
        while not self._closed.wait(_IDLE_S):
            if self._turn.acquire(blocking=False):
                try:
                    if not self._broker.busy:
                        self._server.catch_up(self._waiting.append)
                        del self._waiting[_MOST_WAITING:]
                except zmq.ZMQError:
                    return
                finally:
                    self._turn.release()
