"""Connections that die in silence, tunnels, and agents of another run, over real TCP."""

import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest
import zmq

import ranbus
from ranbus.wire.address import Address
from ranbus.wire.codec import decode, encode
from ranbus.wire.dialer import Dialer
from ranbus.wire.messages import Alive, Hello, Open, Refuse, Update, Welcome
from relay import Relay
from support import (
    GATE,
    ROOT,
    events_of,
    finished_slots,
    logged,
    wait_for,
    worked_scenario,
    write_scenario,
)

# A slot cannot open while the file gate-N exists. Nobody is to be evicted, however busy the host.
GATED = {"rounds_per_slot": 5, "pricing": {"policy": "gate:Gate"}, "bus": {"dead_after_s": 30}}


@pytest.fixture
def relay():
    with Relay() as started:
        yield started


def start_gated(commands, relay, **keys):
    Path("gate.py").write_text(GATE)
    Path("gate-2").touch()
    scenario = write_scenario(worked_scenario(6, **{**GATED, **keys}))
    return commands.start("broker", scenario, "--bind", relay.broker, "--out", "out")


def is_unbroken():
    run = ranbus.load("out")
    unbroken = ranbus.simulate("scenario.toml", engine="sim")
    return len(run.summary["slots"]) == 6 and run.slices.equals(unbroken.slices)


@pytest.mark.slow
def test_a_broker_whose_host_lost_power_resumes_with_the_same_agents(commands, relay):
    broker = start_gated(commands, relay, learner="algorithm-2")
    agents = commands.worked_agents(relay.address)
    wait_for(lambda: finished_slots("out") == 2)
    relay.silence()
    broker.kill()
    commands.finish(broker, -9)
    Path("gate-2").unlink()
    commands.run("broker", "--resume", "out")
    for agent in agents:
        commands.finish(agent)
    assert is_unbroken()


@pytest.mark.parametrize(
    ("name", "direction"), [("direct", "up"), ("direct", "down"), ("feed", "down")]
)
@pytest.mark.slow
def test_one_connection_dies_in_one_direction(commands, relay, name, direction):
    broker = start_gated(commands, relay)
    agents = commands.worked_agents(relay.address)
    wait_for(lambda: finished_slots("out") == 2)
    relay.silence([name], [direction])
    Path("gate-2").unlink()
    for process in broker, *agents:
        commands.finish(process)
    assert is_unbroken()


@pytest.mark.skipif(
    not (ROOT / "agents/examples/node_modules").is_dir(), reason="needs `npm install` there"
)
@pytest.mark.slow
def test_the_node_agent_connects_anew_too(commands, relay):
    broker = start_gated(commands, relay, learner="newton")
    node = commands.program("node", ROOT / "agents/examples/agent.js", relay.address, "m1", 60, 0.1)
    python = commands.worked_agent(relay.address, 0)
    wait_for(lambda: finished_slots("out") == 2)
    relay.silence()
    Path("gate-2").unlink()
    for process in broker, node, python:
        commands.finish(process)
    assert set(ranbus.load("out").mvnos["state"].to_pylist()) == {"playing"}


@pytest.mark.slow
def test_a_learner_that_computes_for_long_keeps_its_seat_as_its_connections_die(commands, relay):
    # Free rounds of 1 ms pile up broadcasts past any queue's bound, which must abort nothing.
    Path("mine.py").write_text(
        "import os, time\nfrom ranbus_agents import Learner\nclass Mine(Learner):\n"
        "    def step(self, view):\n"
        "        if view.name == 'm1' and not view.steps:\n"
        "            time.sleep(4), open('busy', 'w'), time.sleep(12)\n"
        "        return view.best_response()\n"
    )
    bus = {"mode": "free", "period_ms": 1, "max_staleness": 100_000, "dead_after_s": 9}
    scenario = write_scenario(worked_scenario(rounds_per_slot=2500, bus=bus))
    broker = commands.start("broker", scenario, "--bind", relay.broker, "--out", "out")
    agents = commands.worked_agents(relay.address, "--learner", "mine:Mine")
    wait_for(Path("busy").exists)
    relay.silence()
    for process in broker, *agents:
        commands.finish(process)
    assert {kind for kind, _ in events_of(ranbus.load("out"))} <= {"slow"}


@pytest.mark.slow
def test_an_agent_behind_a_tunnel_waits_for_its_broker(commands, relay):
    agents = commands.worked_agents(relay.address)
    impatient = commands.worked_agent(relay.address, 0, "--timeout", 3)
    _, err = commands.finish(impatient, 1)
    assert "no word from the broker for 3 s; something there accepts and closes" in err
    assert relay.turned_away > 10
    broker = start_gated(commands, relay)
    Path("gate-2").unlink()
    for process in broker, *agents:
        commands.finish(process)
    assert is_unbroken()


@pytest.mark.slow
def test_agents_of_a_killed_run_are_turned_away_by_the_next(commands, relay):
    broker = start_gated(commands, relay)
    strays = commands.worked_agents(relay.address)
    wait_for(lambda: finished_slots("out") == 2)
    broker.kill()
    commands.finish(broker, -9)
    shutil.rmtree("out")
    broker = start_gated(commands, relay)
    Path("gate-2").unlink()
    for stray in strays:
        assert "another run has taken the broker's address" in commands.finish(stray, 1)[1]
    for process in broker, *commands.worked_agents(relay.address):
        commands.finish(process)
    assert is_unbroken()
    assert not events_of(ranbus.load("out"))


@pytest.mark.slow
def test_an_agent_in_another_language_is_told_what_is_wrong_once(commands, address):
    scenario = worked_scenario(2, rounds_per_slot=3, bus={"dead_after_s": 3})
    broker = commands.start("broker", write_scenario(scenario), "--bind", address, "--out", "out")
    sound, told, run = commands.worked_agent(address, 0), [], None
    with Dialer(Address.parse(address), None) as dialer:
        while broker.poll() is None:
            dialer.direct.send(encode(Hello("m1", "s")), zmq.DONTWAIT)
            while dialer.direct.poll(100):
                message = decode(dialer.direct.recv())
                told += [message.reason] if isinstance(message, Refuse) else []
                run = message.run if isinstance(message, Welcome) else run
                if isinstance(message, Open):
                    update = Update(
                        run, "m1", "s", message.slot, -1, 1, bytes(24), 100.0, 0.0, False
                    )
                    dialer.direct.send(encode(update))
                    dialer.direct.send(
                        msgpack.packb([1, "update", *update[:6], [0, 0, 60], 1, 0, False])
                    )
                    dialer.direct.send(encode(Alive("m1", "s")))
    assert told == [
        "its updates are dropped: gap is 100, but must be from 0 to 1",
        "a message is dropped: in `update`, allocation must be a bin, not [0, 0, 60]",
    ]
    commands.finish(sound)
    _, err = commands.finish(broker)
    log = [json.loads(line) for line in Path("out/logs/broker.jsonl").read_text().splitlines()]
    refusals = [(line["mvno"], line["reason"]) for line in log if line["event"] == "refused"]
    assert refusals == [("m1", reason) for reason in told]
    run = ranbus.load("out")
    assert [kind for kind, _ in events_of(run) if kind != "slow"] == ["evicted"]
    assert "'m1' in slot 0 (and 1 more)" in run.summary["message"]
    assert run.summary["message"] in err


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="needs IPv6 on loopback")
@pytest.mark.slow
def test_watching_a_folder_bound_to_every_ipv6_address_and_a_name_with_only_one(commands):
    Path("hosts").write_text("::1 six.test\n")
    alone = "unshare", "--net", "--mount", "sh", "-ec"
    prepare = "ip link set lo up; mount --bind hosts /etc/hosts"
    if not shutil.which("unshare") or subprocess.run([*alone, prepare], check=False).returncode:
        pytest.skip("needs the right to make namespaces")
    command = f"{sys.executable} -m ranbus"
    scenario = write_scenario(worked_scenario(rounds_per_slot=3))
    script = f"""{prepare}
        {command} broker {scenario} --bind 'tcp://[::]:5790' --insecure --out out >&2 & broker=$!
        until grep -qs listening out/logs/broker.jsonl; do kill -0 $broker; sleep 0.1; done
        {command} watch out --once
        {command} agent tcp://six.test:5790 --name m0 --users 5 &
        {command} agent tcp://six.test:5790 --name m1 --users 5
        wait $broker"""
    assert commands.finish(commands.program(*alone, script))[0].startswith("lobby (barrier)")
    assert logged("out", "slot finished")
