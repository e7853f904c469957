"""A round on other buses: a vector out to every agent and one back, with nothing computed."""

import multiprocessing
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zmq

WARM_UP_ROUNDS = 50  # as for ranbus


def bare_round_ms(agents: int, rrhs: int, rounds: int, transport: str = "ipc") -> float:
    """The median round of a pyzmq PUB/PULL echo, over ipc or loopback tcp."""
    vector = np.ones(rrhs).tobytes()
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as feed,  # a PUB that tells when everyone has subscribed
        context.socket(zmq.PULL) as replies,
    ):
        feed.xpub_verbose = True
        feed.rcvtimeo = replies.rcvtimeo = 60_000
        for socket, name in (feed, "out"), (replies, "back"):
            socket.bind(f"ipc://{folder}/{name}" if transport == "ipc" else "tcp://127.0.0.1:*")

        def one_round() -> None:
            feed.send(vector)
            for _ in range(agents):
                replies.recv()

        with _processes(agents, _echo, feed.last_endpoint, replies.last_endpoint):
            for _ in range(agents):
                feed.recv()
            median_ms = _median_ms(one_round, rounds)
            feed.send(b"")
    return median_ms


def _echo(_: int, out: bytes, back: bytes) -> None:
    context = zmq.Context()
    feed, replies = context.socket(zmq.SUB), context.socket(zmq.PUSH)
    feed.subscribe(b"")
    feed.connect(out.decode())
    replies.connect(back.decode())
    while vector := feed.recv():
        replies.send(vector)


def helics_round_ms(agents: int, rrhs: int, rounds: int) -> float:
    """The median round of Python value federates on HELICS's ZeroMQ core, on loopback."""
    port = random.randrange(15_000, 30_000)  # HELICS needs a run of ports, below the ephemeral ones
    with _processes(agents, _helics_agent, port, WARM_UP_ROUNDS + rounds):
        import helics

        options = (
            f"-f {agents + 1} --local_interface=tcp://127.0.0.1 --port={port} --loglevel=error"
        )
        broker = helics.helicsCreateBroker("zmq", "", options)
        owner = _federate("owner", port)
        congestion = helics.helicsFederateRegisterGlobalPublication(
            owner, "out", helics.HELICS_DATA_TYPE_RAW, ""
        )
        replies = [
            helics.helicsFederateRegisterSubscription(owner, f"back{at}", "")
            for at in range(agents)
        ]
        helics.helicsFederateEnterExecutingMode(owner)
        vector, clock = np.ones(rrhs).tobytes(), iter(range(2, 10**9, 2))

        def one_round() -> None:
            helics.helicsPublicationPublishBytes(congestion, vector)
            helics.helicsFederateRequestTime(owner, next(clock))
            for reply in replies:
                assert len(helics.helicsInputGetBytes(reply)) == len(vector)

        median_ms = _median_ms(one_round, rounds)
        helics.helicsFederateDisconnect(owner)
        helics.helicsBrokerWaitForDisconnect(broker, 10_000)
        helics.helicsCloseLibrary()
    return median_ms


def _federate(name: str, port: int) -> Any:
    import helics

    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(
        info,
        f"--federates=1 --broker_address=tcp://127.0.0.1 --brokerport={port} "
        "--local_interface=tcp://127.0.0.1 --loglevel=error",
    )
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    return helics.helicsCreateValueFederate(name, info)


def _helics_agent(number: int, port: int, rounds: int) -> None:
    """The owner acts at even times and agents at odd ones, so a round is one time request each."""
    import helics

    agent = _federate(f"agent{number}", port)
    reply = helics.helicsFederateRegisterGlobalPublication(
        agent, f"back{number}", helics.HELICS_DATA_TYPE_RAW, ""
    )
    congestion = helics.helicsFederateRegisterSubscription(agent, "out", "")
    helics.helicsFederateEnterExecutingMode(agent)
    for step in range(rounds):
        helics.helicsFederateRequestTime(agent, 2 * step + 1)
        helics.helicsPublicationPublishBytes(reply, helics.helicsInputGetBytes(congestion))
    helics.helicsFederateDisconnect(agent)
    helics.helicsCloseLibrary()


def _median_ms(one_round: Callable[[], None], rounds: int) -> float:
    times = []
    for _ in range(WARM_UP_ROUNDS + rounds):
        started = time.perf_counter()
        one_round()
        times.append(time.perf_counter() - started)
    return 1e3 * statistics.median(times[WARM_UP_ROUNDS:])


@contextmanager
def _processes(count: int, target: Callable[..., None], *arguments: object) -> Iterator[None]:
    """Forked, as ranbus's agents are, from a server that has no threads."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["common", "ranbus.studies.bench.latency"])  # the scripts' own
    children = [
        context.Process(target=target, args=(at, *arguments), daemon=True) for at in range(count)
    ]
    try:
        for child in children:
            child.start()
        yield
        for child in children:
            child.join(5)
    finally:
        for child in children:
            if child.is_alive():
                child.kill()
