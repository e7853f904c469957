"""The ``bus`` engine: the broker in this process, and agents in others, over ZeroMQ."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ranbus.errors import RunError
from ranbus.process.parent import ChildProcess
from ranbus.run.options import RunOptions
from ranbus.run.plan import NO_PAST, Past, Plan
from ranbus.scenario.world import World
from ranbus.text import file_stems, listed
from ranbus.wire.listener import Listener
from ranbus_agents.learners import BUILT_IN
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Output, Record, Traffic
from ranbus_broker.server import Server, warm_up

_EXIT_GRACE_S = 0.5


def play(
    plan: Plan,
    world: World,
    setup: RunOptions,
    listener: Listener,
    run: str,
    record: Callable[[Record], None],
    traffic: Traffic,
    past: Past = NO_PAST,
    logs: Path | None = None,
) -> None:
    """Run one cluster to its end. However that comes, no agent process is left."""
    with ExitStack() as stack:
        groups = _groups(world, setup)
        helper = (
            None if setup.remote else stack.enter_context(ChildProcess("ranbus_agents.launcher"))
        )
        if helper:
            helper.instruct(_orders(plan, world, setup, listener, groups, logs))
        warm_up(plan.schedule)
        broker = plan.broker(world, run, perf_counter(), past, listener.feed_port)
        supervise = _supervisor(helper, broker, groups) if helper else None
        Server(broker, listener, traffic, record).serve(supervise)
        if helper:
            helper.close(_EXIT_GRACE_S)
    if broker.failure:
        raise RunError(broker.failure)


def _groups(world: World, setup: RunOptions) -> list[list[int]]:
    """The seats that each process plays."""
    seats = np.arange(len(world.mvnos))
    return [
        part.tolist()
        for part in np.array_split(seats, min(setup.processes or len(seats), len(seats)))
    ]


def _orders(
    plan: Plan,
    world: World,
    setup: RunOptions,
    listener: Listener,
    groups: list[list[int]],
    logs: Path | None,
) -> dict[str, Any]:
    address, stems, orders = listener.address.dialled, file_stems(world.mvnos), []
    for number, seats in enumerate(groups):
        name = world.mvnos[seats[0]]
        stem = f"agent-{stems[seats[0]]}" if len(seats) == 1 else f"agents-{number}"
        orders.append(
            {
                "address": str(address),
                "key": setup.secret_of(name),
                "log": logs and logs.absolute() / f"{stem}.jsonl",
                "rank": (number, len(groups) if plan.learner.name in BUILT_IN else 1),
                "parts": [plan.part(world, seat).to_data() for seat in seats],
            }
        )
    return {
        "fork": setup.forks,
        "learner": asdict(plan.learner),
        "leftovers": Path(address.place).parent
        if address.port is None and not setup.bind
        else None,
        "orders": orders,
    }


def _supervisor(
    helper: ChildProcess, broker: Broker, groups: list[list[int]]
) -> Callable[[float], list[Output]]:
    def supervise(now: float) -> list[Output]:
        outputs = []
        for number, cause in helper.reports():
            for name in (broker.rules.mvnos[seat] for seat in groups[number]):
                outputs += broker.lose(name, cause, now) if cause else broker.excuse(name, now)
                deaths.extend([f"that of {name!r} {cause}"] * bool(cause))
        # One more call lets the agents' last messages in, which may say why they ended.
        if helper.ended and next(calls_since_end):
            outputs += broker.abort(
                f"every agent process has ended; {listed(deaths, 5) or 'see the logs'}", now
            )
        return outputs

    calls_since_end, deaths = count(), list[str]()
    return supervise
