"""A service with real processes, sockets, keys and signals."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq

import ranbus
import ranbus_agents
from ranbus.cli.export import export
from ranbus.results.report.data import page_data
from ranbus.wire.address import Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials, create_key
from support import ROOT, WORKED, finished_slots, wait_for, worked_scenario, write_scenario

pytestmark = pytest.mark.slow

MARKET = worked_scenario(mvno=[], learner="newton")
OWN = {"alpha": (120, 0.02), "beta": (60, 0.1), "gamma": (90, 0.05)}


class Talker:
    """A process with `--live`, whose lines of output are collected by a thread."""

    def __init__(self, process):
        self.process, self.lines = process, []
        stdout, process.stdout = process.stdout, None
        threading.Thread(target=self._read, args=[stdout], daemon=True).start()

    def _read(self, stdout):
        with stdout:
            for line in stdout:
                self.lines.append(json.loads(line))

    def say(self, **values):
        print(json.dumps(values), file=self.process.stdin, flush=True)

    def slot(self, number):
        """Wait for the first line of this slot or a later one."""
        return wait_for(lambda: [one for one in self.lines if one.get("slot", -1) >= number])[0]

    def errors(self):
        return [one["error"] for one in self.lines if "error" in one]


def broker(commands, address, every, *more, scenario=MARKET, **options):
    words = write_scenario(scenario), "--bind", address, "--every", every, "--out", "run"
    return commands.start("broker", *words, *more, **options)


def live_agent(commands, address, name, *more):
    own = "--users", OWN[name][0], "--price-weight", OWN[name][1]
    words = "agent", address, "--name", name, "--live", *own, *more
    return Talker(commands.start(*words, stdin=subprocess.PIPE))


def equilibrium(own, price=WORKED["price"]):
    return ranbus.equilibrium(
        ranbus.Game(WORKED["capacity"], price, *zip(*own, strict=True))
    ).allocation


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=5) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""
    except OSError:
        return 0, ""


def test_a_market_with_keys_through_joins_demand_revocation_and_restarts(commands, capsys):
    for role, name in ("broker", "broker"), ("mvno", "alpha"), ("mvno", "beta"):
        create_key(Path("keys"), role, name)
    words = "--keys", "keys", "--live", "--keep", 20
    owner = Talker(broker(commands, "tcp://127.0.0.1:0", 0.25, *words, stdin=subprocess.PIPE))
    assert owner.slot(0)["mvnos"] == []
    address, own, agents = ranbus.load("run").about["address"], dict(OWN), {}

    def check(price=WORKED["price"]):
        """The third slot from now, at the latest, must grant the equilibrium of those present."""
        third = finished_slots("run") + 2
        grants = [agent.slot(third) for agent in agents.values()]
        assert {(one["slot"], one["status"]) for one in grants} == {(third, "completed")}
        expected = equilibrium([own[name] for name in agents], price)
        assert [one["allocation"] for one in grants] == pytest.approx(expected, abs=1e-5)
        assert np.sum([one["blocks"] for one in grants], axis=0).tolist() == [100] * 3
        assert [one["bill"] for one in grants] == pytest.approx(expected @ price)
        assert list(grants[0]) == [
            "slot",
            "status",
            "rrhs",
            "allocation",
            "blocks",
            "congestion",
            "bill",
        ]
        assert grants[0]["rrhs"] == ["r0", "r1", "r2"]

    def join(name):
        agents[name] = live_agent(commands, address, name, "--key", f"keys/mvno-{name}.secret")
        agents[name].slot(0)
        check()

    join("alpha")
    join("beta")
    Path("keys/half-copied.public").write_text("{")
    create_key(Path("keys"), "mvno", "gamma")
    join("gamma")

    agents["alpha"].say(users=300)
    agents["alpha"].say(users=-1, price_weight=9)
    own["alpha"] = 300, 0.02
    check()
    assert agents["alpha"].errors() == ["users is -1, but must be from 0 to 1e+15"]

    with Dialer(Address.parse(address), Credentials.read(Path("keys/mvno-beta.secret"))) as dialer:
        ports = {
            one.laddr.port
            for one in psutil.Process(owner.process.pid).net_connections()
            if one.status == "LISTEN"
        }
        feed = dialer.socket(zmq.SUB)
        feed.connect(f"tcp://127.0.0.1:{(ports - {dialer.address.port}).pop()}")
        assert feed.poll(5000)
        Path("keys/mvno-beta.public").unlink()
        revoked = agents.pop("beta")
        check()
        assert "this key has been revoked" in commands.finish(revoked.process, 1)[1]
        while feed.poll(0):
            feed.recv()
        assert not feed.poll(700)  # its listening connection has been cut too

    owner.say(price={"r2": 30})
    owner.say(users=5)
    check([10, 12, 30])
    assert "each agent sets its own" in owner.errors()[0]
    Path("keys/half-copied.public").unlink()

    for ending, status in (signal.SIGTERM, 0), (signal.SIGKILL, -9):
        owner.process.send_signal(ending)
        commands.finish(owner.process, status)
        played = finished_slots("run")
        owner = Talker(commands.start("broker", "--resume", "run", "--live", stdin=subprocess.PIPE))
        assert owner.slot(0)["slot"] == played
        assert owner.lines[0]["mvnos"] == ["alpha", "gamma"]
        check([10, 12, 30])

    export(Path("run"), Path("cells"), form="3gpp")
    assert "unsettled" not in capsys.readouterr().err

    owner.process.terminate()
    commands.finish(owner.process)
    Path("keys/mvno-gamma.public").unlink()
    owner = Talker(commands.start("broker", "--resume", "run", "--live", stdin=subprocess.PIPE))
    assert "does not know this key" in commands.finish(agents.pop("gamma").process, 1)[1]
    check([10, 12, 30])

    owner.process.send_signal(signal.SIGINT)
    commands.finish(owner.process, 130)
    for agent in agents.values():
        commands.finish(agent.process)
        slots = [one["slot"] for one in agent.lines if "slot" in one]
        assert slots == sorted(set(slots))


def test_a_running_service_keeps_time_is_watched_and_bounds_its_folder(commands, address):
    Path("creeping.py").write_text(
        "class Creeping:\n"
        "    calls = 0\n"
        "    def prices(self, market):\n"
        "        self.calls += 1\n"
        "        return self.calls\n"
    )
    scenario = {**MARKET, "pricing": {"policy": "creeping:Creeping"}, "mvno": [{"name": "alpha"}]}
    process = broker(
        commands, address, 0.02, "--keep", 40, "--live", scenario=scenario, stdin=subprocess.DEVNULL
    )
    deaf = commands.start(
        "agent", address, "--name", "deaf", "--users", 60, "--live", stdin=subprocess.DEVNULL
    )
    with ranbus_agents.connect(address, name="alpha", users=120, price_weight=0.02) as agent:
        wait_for(lambda: finished_slots("run") > 600)  # by now both pipes are full
        agent.set(users=30)
        newest = finished_slots("run")
        grant = next(one for one in agent if one.slot > newest + 2 and one.status == "completed")
        assert grant.allocation == pytest.approx(equilibrium([(30, 0.02), (60, 0)], 1)[0], abs=1e-5)
        with pytest.raises(ranbus.InputError, match="did you mean 'users'"):
            agent.set(user=3)

        status = json.loads(commands.run("watch", "run", "--once", "--json")[0])
        assert (status["slots"], status["finished"] in ("completed", "late")) == (None, True)
        assert status["gap"] < 1e-9 or status["finished"] == "late"
        commands.run("report", "run")
        commands.run("export", "run")
        assert (
            "does not list deaf"
            in commands.run("export", "run", "--format", "3gpp", "--out", "x")[1]
        )
        assert "that are kept" in commands.run("export", "run", "--slot", 1, status=2)[1]
        for _ in range(50):  # while parts are being deleted
            run = ranbus.load("run")
            numbers = run.slots["slot"].to_pylist()
            assert numbers == list(range(run.first_slot, run.finished[0]))
            assert run.rrhs["slot"].to_pylist()[::3] == numbers
            assert 40 <= len(numbers) < 200
            time.sleep(0.02)
        slots = run.slots.to_pandas()
        ticks = (slots.skipped_ticks + 1).cumsum()
        assert np.polyfit(ticks, slots.opened_at, 1)[0] == pytest.approx(0.02, rel=0.05)
        assert f"covers slots {numbers[0]:,} to" in page_data([run])["runs"][0]["story"][0]
        assert len(list(Path("run/slices").iterdir())) < 8

        process.kill()
        process.communicate()
        played = finished_slots("run")
        process = commands.start("broker", "--resume", "run")
        grant = next(one for one in agent if one.slot >= played and one.status == "completed")
        assert grant.bill == pytest.approx(30 * (grant.slot + 1))  # the policy has counted on
    deaf.terminate()
    commands.finish(deaf, 130)
    process.terminate()
    assert "ranbus broker --resume run" in commands.finish(process)[0]


def test_live_positions_and_rates_under_3gpp(commands, address):
    rrhs = [{"name": name, "x_m": x, "y_m": 0} for name, x in (("west", 0), ("east", 3000))]
    scenario = {"rrh": rrhs, "radio": {"model": "uma", "sectors": 1}, "learner": "newton"}
    process = broker(commands, address, 0.1, scenario=scenario)
    with ranbus_agents.connect(address, name="a", users=4, positions=[[40, 0]]) as agent:

        def needs(**values):
            agent.set(**values)
            newest = finished_slots("run")
            return next(
                one for one in agent if one.slot > newest and one.status != "missing"
            ).allocation

        west, east = needs()
        assert (west > 0, east) == (True, 0)
        assert needs(rate_mbps=3) == pytest.approx([3 * west, 0])
        assert (needs(positions=[[2960, 0]]) > 0).tolist() == [False, True]
        Path("both.csv").write_text("x_m,y_m\n40,0\n2960,0\n")
        assert needs(positions="both.csv", rate_mbps=None)[0] == pytest.approx(west / 2)
        for wrong in [[9e6, 0]], [[1, 2, 3]], [["a", "b"]], [], "nowhere.csv", {"kind": "x"}, 5:
            with pytest.raises(ranbus.InputError):
                agent.set(positions=wrong, users=99)
        assert needs(positions=None) == pytest.approx([west, 0])
        process.send_signal(signal.SIGINT)
        assert all(one.rrhs == ["west", "east"] for one in agent)
    commands.finish(process, 130)


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Prometheus")
def test_prometheus_scrapes_it(commands, address):
    ours, theirs = free_port(), free_port()
    process = broker(commands, address, 0.1, "--metrics", f"127.0.0.1:{ours}")
    shutil.copy(ROOT / "deploy/alerts.yml", ".")
    config = (ROOT / "deploy/prometheus.yml").read_text().replace("9464", str(ours))
    Path("prometheus.yml").write_text(config.replace(": 5s", ": 1s"))
    commands.finish(commands.program("promtool", "check", "config", ROOT / "deploy/prometheus.yml"))
    own = "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"
    commands.program("prometheus", *own, f"--web.listen-address=127.0.0.1:{theirs}")

    def query(text):
        status, body = get(theirs, f"/api/v1/query?query={urllib.parse.quote(text)}")
        return (
            [float(one["value"][1]) for one in json.loads(body)["data"]["result"]]
            if status == 200
            else []
        )

    with ranbus_agents.connect(address, name="secret-name", users=35):
        assert wait_for(lambda: query('ranbus_congestion{rrh="r1"} > 0')) == pytest.approx([0.1])
        assert query("ranbus_slots_total")[0] > 0
        assert query("ranbus_mvnos") == [1]
        _, text = get(ours, "/metrics")
    assert "secret-name" not in text
    lint = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=False)
    assert lint.returncode == 0
    assert (get(ours, "/healthz"), get(ours, "/")[0]) == ((200, "ok\n"), 404)
    process.terminate()
    commands.finish(process)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_the_unit_is_sound_and_its_command_starts_and_resumes(commands, address):
    unit = ROOT / "deploy/ranbus-broker.service"
    assert commands.finish(commands.program("systemd-analyze", "verify", unit)) == ("", "")
    script = unit.read_text().replace("\\\n", "").split("'")[1].replace("/etc/ranbus/", "")
    script = script.replace("tcp://0.0.0.0:5790", address).replace(":9464", ":0")
    write_scenario(MARKET, "market.toml")
    create_key(Path("keys"), "broker", "broker")
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for start in 1, 2:
        before, process = finished_slots("market"), commands.program("sh", "-c", script, env=env)
        wait_for(lambda before=before: finished_slots("market") > before)
        process.terminate()
        assert "metrics: http://127.0.0.1:" in commands.finish(process)[1]
        assert ranbus.load("market").about["starts"] == start


def test_the_node_agent_prints_its_grants_and_the_bridge_follows_them(commands, address):
    examples = ROOT / "agents/examples"
    if not (shutil.which("node") and (examples / "node_modules").is_dir()):
        pytest.skip("needs Node.js, and `npm install` in agents/examples")
    scenario = {**MARKET, "learner": "exponential", "radio": {"blocks": 51}}
    owner = Talker(
        broker(commands, address, 0.2, "--live", scenario=scenario, stdin=subprocess.DEVNULL)
    )
    agents = [
        Talker(commands.program("node", examples / "agent.js", address, name, *OWN[name]))
        for name in ("alpha", "beta")
    ]
    number = max(agent.slot(0)["slot"] for agent in agents) + 3
    grants = [agent.slot(number) for agent in agents]
    expected = equilibrium([OWN["alpha"], OWN["beta"]])
    assert [one["allocation"] for one in grants] == pytest.approx(expected, abs=0.05)
    assert (grants[0]["rrhs"], np.sum([one["blocks"] for one in grants])) == (
        ["r0", "r1", "r2"],
        153,
    )
    last = owner.slot(number)
    owner.process.send_signal(signal.SIGINT)
    for agent in agents:
        commands.finish(agent.process)

    words = sys.executable, examples / "ocudu_bridge.py", "r2", "51", "alpha=1", "beta=2"
    lines = "\n".join(map(json.dumps, [owner.lines[0] | {"mvnos": [], "blocks": []}, last, last]))
    printed = subprocess.run(words, input=lines, text=True, capture_output=True, check=True).stdout
    messages = [json.loads(line) for line in printed.splitlines()]
    assert (len(messages), {one["cmd"] for one in messages}) == (4, {"rrm_policy_ratio_set"})
    least = {
        one["policies"]["rRMPolicyMemberList"][0]["sd"]: one["policies"]["min_prb_policy_ratio"]
        for one in messages
    }
    for sd, grant in enumerate(grants, 1):
        assert 0 <= grant["blocks"][2] - 51 * least[sd] // 100 <= 1
