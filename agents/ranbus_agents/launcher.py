"""The helper process that starts a run's agent processes: ``python -m ranbus_agents.launcher``.

It loads the kernels once, then forks or spawns a child for each order. As a child exits, it reports
that order's number, and what ended the child unless it played its part to the end. Every process
here watches the launcher's pipe.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ranbus.errors import InputError, RunError
from ranbus.logs import open_log
from ranbus.model.checks import within
from ranbus.process.affinity import keep_to_one_core
from ranbus.process.child import exit_cause, first_orders, follow_launcher, reporter
from ranbus.wire.address import Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus_agents.host import Host
from ranbus_agents.learners import BUILT_IN, Recipe
from ranbus_agents.learners.best_response import BestResponse
from ranbus_agents.slot_state import Carried, SlotState
from ranbus_agents.specification import AgentSpec

Order = dict[str, Any]  # address, key, log, rank and parts: all that one process is told
Child = Callable[[bool], int | None]  # gives its exit status, once it has one; True kills it first

_PLAYED_OUT = 86  # not 0, with which a learner could also end the process


def main() -> None:
    plan = first_orders()
    if "parts" in plan:  # this is a spawned child
        _warm_up(Recipe(**plan["parts"][0]["profile"]["learner"]))
        _play(plan)
    report = reporter()
    _warm_up(Recipe(**plan["learner"]))
    gc.freeze()  # or the children's collections would copy every page that they visit
    start = _fork if plan["fork"] else _spawn
    children = {number: start(plan["orders"], number) for number in range(len(plan["orders"]))}
    orphaned = threading.Event()
    follow_launcher(orphaned.set)
    while children and not orphaned.wait(0.02):
        for number, child in list(children.items()):
            if (status := child(False)) is not None:
                del children[number]
                report([number, "" if status == _PLAYED_OUT else exit_cause(status)])
    for child in children.values():
        child(True)
    if orphaned.is_set() and plan["leftovers"]:
        _tidy(plan["leftovers"])
    os._exit(0)


class _StandIn(BestResponse):
    """Uses the kernels as a user's learner would."""


def _warm_up(recipe: Recipe) -> None:
    """Play one round alone. A user's learner is left to the children, as it may start threads."""
    learner = recipe.make() if recipe.name in BUILT_IN else _StandIn()
    ones = np.frombuffer(np.ones(2).tobytes())
    within(ones, 0.0, 1.0)
    carried = Carried(ones.tobytes())
    state = SlotState(
        learner, 0, ones, ones, ones, 1.0, 1.0, carried, name="", seed=0, synchronous=True
    )
    state.answer(ones.tobytes(), ones, 1, True)


def _fork(orders: list[Order], number: int) -> Child:
    pid = os.fork()
    if not pid:
        order = orders[number]
        orders.clear()  # the other MVNOs' private values
        _play(order)

    def exited(kill: bool) -> int | None:
        if kill:
            os.kill(pid, signal.SIGKILL)
        ended, status = os.waitpid(pid, 0 if kill else os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if ended else None

    return exited


def _spawn(orders: list[Order], number: int) -> Child:
    """Like `_fork`, but with a fresh interpreter."""
    child = subprocess.Popen([sys.executable, "-P", "-m", __spec__.name], stdin=subprocess.PIPE)
    assert child.stdin
    child.stdin.write(json.dumps(orders[number]).encode() + b"\n")
    child.stdin.flush()

    def exited(kill: bool) -> int | None:
        if kill:
            child.kill()
            child.wait()
        return child.poll()

    return exited


def _tidy(folder: str) -> None:
    """Remove the private socket folder that a killed launcher could not."""
    with suppress(OSError):
        for name in "bus", "bus.feed":
            Path(folder, name).unlink(missing_ok=True)
        Path(folder).rmdir()


def _play(order: Order) -> NoReturn:
    status = 1
    try:
        keep_to_one_core(*order["rank"])
        follow_launcher()
        parts = [AgentSpec.from_data(data) for data in order["parts"]]
        credentials = Credentials.read(Path(order["key"])) if order["key"] else None
        with (
            open_log(Path(order["log"]) if order["log"] else None, pid=os.getpid()) as log,
            Dialer(
                Address.parse(order["address"]), credentials, len(parts), checked=False
            ) as dialer,
        ):
            log.info("started", mvnos=[part.profile.name for part in parts])
            Host(dialer, parts, log).run()  # an agent that fails tells the broker itself
        status = _PLAYED_OUT
    except (InputError, RunError, OSError) as error:
        print(f"agent: {error}", file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)


if __name__ == "__main__":
    main()
