"""A broker and agents started apart: start order, keys, bad peers, other hosts and languages."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import ranbus
from ranbus.run.remote import own_agent
from ranbus.wire.address import Address
from ranbus.wire.codec import decode, encode
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials, create_key
from ranbus.wire.messages import Hello, Watch
from support import ROOT, WORKED_EQUILIBRIUM, logged, wait_for, worked_scenario, write_scenario

EXAMPLES = ROOT / "agents/examples"


def start_broker(commands, address, *extra, **keys):
    scenario = worked_scenario(**{"stop_at_gap": 1e-12, **keys})
    scenario["mvno"] = [{"name": "m0"}, {"name": "m1"}]  # the owner knows no more than this
    broker = commands.start(
        "broker", write_scenario(scenario), "--bind", address, "--out", "out", *extra
    )
    wait_for(lambda: logged("out", "listening") or broker.poll())
    return broker


def ends_at_the_equilibrium(commands, *processes):
    for process in processes:
        commands.finish(process)
    return np.allclose(ranbus.load("out").allocation(), WORKED_EQUILIBRIUM, atol=1e-3)


def make_keys(commands):
    commands.run("keys", "keys", "--broker", "--mvno", "m0", "--mvno", "m1", "--observer", "eye")


@pytest.mark.slow
def test_agents_may_start_first(commands, address):
    agents = commands.worked_agents(address, "--log", "agents.jsonl")
    wait_for(
        lambda: (
            Path("agents.jsonl").exists()
            and Path("agents.jsonl").read_text().count("dialling") == 2
        )
    )
    assert ends_at_the_equilibrium(commands, start_broker(commands, address), *agents)
    assert ranbus.load("out").mvnos["price_weight"].null_count == 2


@pytest.mark.slow
def test_agents_can_take_their_values_from_the_scenario(commands, address):
    agents = [
        commands.start("agent", address, "--name", f"mvno-{at}", "--scenario", "fig14")
        for at in range(3)
    ]
    for process in commands.start("broker", "fig14", "--bind", address, "--out", "out"), *agents:
        commands.finish(process)
    assert ranbus.load("out").slices.equals(ranbus.simulate("fig14", engine="sim").slices)


def test_nobody_waits_for_ever(commands, address):
    lonely = commands.worked_agent(f"{address}-nobody", 0, "--timeout", 1)
    assert (
        "in vain for m0, m1"
        in commands.finish(start_broker(commands, address, bus={"join_timeout_s": 1}), 1)[1]
    )
    assert "no word from the broker for 1 s" in commands.finish(lonely, 1)[1]


@pytest.mark.slow
def test_rubbish_is_counted_and_the_run_is_unharmed(commands, address):
    broker = start_broker(commands, address)
    with Dialer(Address.parse(address), None) as dialer:
        for _ in range(200):
            dialer.direct.send(b"\xc1 not msgpack")
        dialer.direct.send_multipart([encode(Hello("m0", "s")), b"second frame"])
        dialer.direct.send(bytes(20_000))
        dialer.direct.send(msgpack.packb([7, "hello"]))
        while dialer.direct.poll(20_000) and (refusal := decode(dialer.direct.recv())).retry:
            pass
        assert refusal.reason == "the broker speaks protocol version 1, the agent 7"
        dialer.direct.send(bytes(10**6))  # so large that ZeroMQ hangs up
    assert ends_at_the_equilibrium(commands, broker, *commands.worked_agents(address))
    (slot,) = ranbus.load("out").summary["slots"]
    assert [slot[f"dropped_{reason}"] for reason in ("malformed", "oversized", "version")] == [
        201,
        1,
        1,
    ]
    assert Path("out/logs/broker.jsonl").read_text().count("malformed") < 5


def test_an_agent_names_both_versions(commands, address):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as future:
        future.bind(address)
        agent = commands.worked_agent(address, 0)
        assert future.poll(60_000)
        future.send_multipart([future.recv(), msgpack.packb([9, "welcome"])])
        assert "version 9, this agent 1" in commands.finish(agent, 1)[1]


@pytest.mark.slow
def test_only_the_right_key_plays_an_mvno(commands, address):
    make_keys(commands)
    stranger = create_key(Path("other"), "mvno", "m0")
    create_key(Path("other"), "broker", "broker")
    broker = start_broker(commands, address, "--keys", "keys")
    attempts = {
        "needs a key": [],
        "does not know this key": ["--key", stranger, "--broker-key", "keys/broker.public"],
        "another broker key": [
            "--key",
            "keys/mvno-m0.secret",
            "--broker-key",
            "other/broker.public",
        ],
        "does not belong to 'm0'": ["--key", "keys/mvno-m1.secret"],
        "this key does not belong": ["--key", "keys/observer-eye.secret"],
    }
    started = {
        message: commands.worked_agent(address, 0, *extra) for message, extra in attempts.items()
    }
    for message, process in started.items():
        assert message in commands.finish(process, 1)[1]

    known = Credentials.read(Path("keys/observer-eye.secret"))
    unknown = Credentials.read(stranger, Path("keys/broker.public"))
    with (
        Dialer(Address.parse(address), known) as friend,
        Dialer(Address.parse(address), unknown) as foe,
    ):
        feeds = [dialer.socket(zmq.SUB) for dialer in (friend, foe)]
        for feed in feeds:
            feed.subscribe(b"")
            feed.connect(f"{address}.feed")
        foe.direct.send(encode(Watch()), zmq.DONTWAIT)
        agents = [
            commands.worked_agent(address, seat, "--key", f"keys/mvno-m{seat}.secret")
            for seat in (0, 1)
        ]
        assert ends_at_the_equilibrium(commands, broker, *agents)
        assert [bool(socket.poll(0)) for socket in (*feeds, foe.direct)] == [True, False, False]


@pytest.fixture
def two_hosts():
    """Two network namespaces joined by a veth pair, at 10.99.0.1 and 10.99.0.2."""
    names = [f"ranbus-{os.getpid()}-{side}" for side in "ab"]
    if (
        not shutil.which("ip")
        or subprocess.run(
            ["ip", "netns", "add", names[0]], capture_output=True, check=False
        ).returncode
    ):
        pytest.skip("needs iproute2, and the right to make network namespaces")
    try:
        steps = [
            f"netns add {names[1]}",
            f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}",
        ]
        for host, name in enumerate(names, 1):
            steps += [
                f"-n {name} address add 10.99.0.{host}/24 dev wire",
                f"-n {name} link set wire up",
            ]
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)
        yield [["ip", "netns", "exec", name, sys.executable, "-m", "ranbus"] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


@pytest.mark.slow
def test_a_run_with_keys_between_two_hosts(commands, two_hosts):
    make_keys(commands)
    owner, tenant = two_hosts
    scenario = write_scenario(worked_scenario(stop_at_gap=1e-12))
    serve = *owner, "broker", scenario, "--bind", "tcp://*:5790", "--out", "out"
    assert "--insecure" in commands.finish(commands.program(*serve), 2)[1]
    dial = *tenant, "agent", "tcp://10.99.0.1:5790", "--scenario", scenario, "--key"
    agents = [commands.program(*dial, f"keys/mvno-{name}.secret") for name in ("m0", "m1")]
    assert ends_at_the_equilibrium(commands, commands.program(*serve, "--keys", "keys"), *agents)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
@pytest.mark.skipif(
    not (EXAMPLES / "node_modules").is_dir(), reason="needs `npm install` in agents/examples"
)
@pytest.mark.parametrize(
    ("learner", "mode", "keyed"),
    [
        ("exponential", "barrier", False),
        ("newton", "barrier", True),
        ("newton", "free", False),
        ("best-response", "free", False),
    ],
)
def test_the_node_agent_joins_a_python_one(commands, learner, mode, keyed):
    make_keys(commands)
    broker = start_broker(
        commands,
        "tcp://127.0.0.1:0",
        *["--keys", "keys"] * keyed,
        slots=2,
        learner=learner,
        bus={"mode": mode},
    )
    address = ranbus.load("out").summary["address"]
    node = commands.program(
        "node",
        EXAMPLES / "agent.js",
        address,
        "m1",
        60,
        0.1,
        *["keys/mvno-m1.secret", "keys/broker.public"] * keyed,
    )
    python = commands.worked_agent(address, 0, *["--key", "keys/mvno-m0.secret"] * keyed)
    assert ends_at_the_equilibrium(commands, node, python, broker)


@pytest.mark.parametrize(
    ("key", "value"), [("rounds_per_slot", 5), ("stop_at_gap", 1e-3), ("stop_at_misplaced", 1e-3)]
)
def test_an_agent_says_that_the_broker_decides_when_a_slot_ends(capsys, key, value):
    own_agent("m0", {}, str(write_scenario(worked_scenario())), {key: value}, 60.0)
    assert f"`{key}` has no effect: the broker decides that" in capsys.readouterr().err
