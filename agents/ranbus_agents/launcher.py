"""The process that starts a session's agent processes.

It loads the kernels once, then forks or spawns a child for each order. When a child exits, the
launcher reports that order's number, and the cause if the child did not play to the end. Every
process here watches the pipe from its parent, and exits when that closes.
"""

import os
import shutil
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ranbus.errors import InputError, RunError
from ranbus.logs import open_log
from ranbus.process.child import exit_cause, first_orders, follow_parent, reporter
from ranbus.process.fork import Fork
from ranbus.process.parent import ChildProcess
from ranbus.process.shipping import unpacked
from ranbus.wire.address import Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus.wire.plain import PlainDialer, dials_plainly
from ranbus_agents.host import Host
from ranbus_agents.snapshots import Snapshots
from ranbus_agents.warm_up import warm_up

Order = dict[str, Any]  # all that one process is told: `ranbus.run.engines.agents` writes it

_PLAYED_OUT = 86  # not 0, with which a learner could also end the process


def main() -> None:
    """Run as the launcher, or as one spawned agent process if the orders hold agents' specs."""
    plan = first_orders()
    spawned = "specs" in plan
    report = None if spawned else reporter()
    for name in plan["learners"]:
        warm_up(name, extended=plan["extended"])
    if report is None:
        reporter()  # so that what a learner prints goes to stderr
        _play(plan)
    orders = plan["orders"]
    children: dict[int, Fork | ChildProcess] = {
        number: _forked(orders, number) if plan["fork"] else _spawned(orders[number], plan)
        for number in range(len(orders))
    }
    orphaned = threading.Event()
    follow_parent(orphaned.set)
    while children and not orphaned.wait(0.02):
        for number, child in list(children.items()):
            if (status := child.poll()) is not None:
                del children[number]
                report([number, "" if status == _PLAYED_OUT else exit_cause(status)])
    for child in children.values():
        child.kill()
    for folder in plan["leftovers"] if orphaned.is_set() else ():
        shutil.rmtree(folder, ignore_errors=True)  # a killed session cannot remove them itself
    os._exit(0)


def _forked(orders: list[Order], number: int) -> Fork:
    """Fork a child that plays the agents of ``orders[number]``."""

    def play() -> None:
        order = orders[number]
        orders.clear()  # the child must not keep the other MVNOs' learners
        _play(order)

    return Fork(play)


def _spawned(order: Order, plan: Order) -> ChildProcess:
    """Start a fresh interpreter that plays the agents of one order."""
    child = ChildProcess(__spec__.name, own_group=False)
    child.instruct({**order, "learners": plan["learners"], "extended": plan["extended"]})
    return child


def _dialer(order: Order, mvnos: int) -> Dialer | PlainDialer:
    """Connect to the broker: by a plain socket for keyless ipc on Linux, or else by ZeroMQ."""
    address = Address.parse(order["address"])
    if dials_plainly(address, keyed=bool(order["key"])):
        return PlainDialer(address)
    credentials = Credentials.read(Path(order["key"])) if order["key"] else None
    return Dialer(address, credentials, mvnos, checked=False)


def _play(order: Order) -> NoReturn:
    """Play an order's agents until the run ends, then exit this process."""
    status = 1
    try:
        follow_parent()
        specs = unpacked(order["specs"])
        with (
            open_log(Path(order["log"]) if order["log"] else None, pid=os.getpid()) as log,
            _dialer(order, len(specs)) as dialer,
        ):
            log.info("started", mvnos=[spec.profile.name for spec in specs])
            snapshots = Snapshots(Path(order["snapshots"])) if order["snapshots"] else None
            Host(dialer, specs, log, snapshots).run()  # an agent that fails tells the broker itself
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
