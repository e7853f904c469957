"""The earlier releases themselves, taken from the repository's history, beside this one."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ranbus
import ranbus_agents
from support import ROOT, WORKED, WORKED_EQUILIBRIUM, rewind, worked_scenario, write_scenario

COMMITS = {"0.1.0": "8920306", "0.4.0": "1cc55d5"}

# It uses all of a session that 0.4.0 offered, with the four methods "for ranbus's own loops".
PROGRAM = """
import inspect, ranbus, ranbus_agents, ranbus_broker
from ranbus.run.cluster import terms_of
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare

class Halfway(ranbus_agents.Learner):
    def step(self, view):
        return (view.allocation + view.best_response()) / 2

class Dearer(ranbus_broker.Pricing):
    def prices(self, market):
        return market.list_price + market.slot

for call in ranbus.Session, ranbus.Session.from_run, ranbus.simulate:
    print([(one.name, one.kind.name, one.default) for one in inspect.signature(call).parameters.values() if one.name != "interruptible"])
with ranbus.Session("fig14", learner=Halfway, seed=3, set={"pricing.policy": Dearer}, out="run", overwrite=True) as session:
    rounds = []
    session.watch(rounds.append)
    slot = session.step(users={"mvno-1": 900}, price_weight=1e-4, price=12)
    print(session, slot, slot.allocation.tolist(), slot.costs, slot.blocks, slot.profit, len(rounds))
    print(session.fork().step(capacity=500).congestion.tolist())
    first = session.open_slot()
    print(session.step_round({"mvno-0": first.allocation[0]}).congestion.tolist())
    print(session.play_checked({}).number, session.step().gap, session.slots_left)
slices = session.run.slices.select(range(7))  # later releases add columns only at the end
print(session.run.status, slices.to_pylist(), session.run.text_of("steering.jsonl"))
print(ranbus.Session.from_run("run", 1, engine="solve").step().allocation.tolist())
plan = prepare("fig14")
terms, _ = terms_of(plan, plan.worlds[0], 0, {})
print(ranbus.Session.over((plan, RunOptions("solve"))).step_checked(terms, 2 * terms.offer.price).profit)
"""


@pytest.fixture(scope="module")
def environment_of(tmp_path_factory):
    """Gives the environment in which `ranbus` is the release with a given version."""

    def environment(version):
        folder = tmp_path_factory.getbasetemp() / version
        if not folder.exists():
            tar = subprocess.run(
                ["git", "-C", ROOT, "archive", COMMITS[version]], capture_output=True, check=False
            )
            if tar.returncode:
                pytest.skip("needs the repository's history")
            folder.mkdir()
            subprocess.run(["tar", "-x", "-C", folder], input=tar.stdout, check=True)
        path = os.pathsep.join(str(folder / part) for part in ("", "agents", "broker"))
        return {**os.environ, "PYTHONPATH": path}

    return environment


@pytest.fixture
def first_release(environment_of):
    return environment_of("0.1.0")


@pytest.mark.slow
def test_a_program_for_0_4_0_prints_what_it_printed(commands, environment_of):
    then, now = (
        commands.finish(commands.program(sys.executable, "-c", PROGRAM, env=env))[0]
        for env in (environment_of("0.4.0"), None)
    )
    assert now == then


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1.0", "0.4.0"])
def test_a_releases_agents_keys_broker_and_folders_work_with_this_one(
    version, commands, address, environment_of
):
    released = environment_of(version)
    assert commands.run("--version", env=released)[0] == f"ranbus {version}\n"
    scenario = worked_scenario(
        2, stop_at_gap=1e-12, bus={"dead_after_s": 60, "join_timeout_s": 200}
    )
    scenario["mvno"][1]["name"] = "Beta"
    write_scenario(scenario)
    commands.run("keys", "keys", "--scenario", "scenario.toml", env=released)
    for out, env in ("new", None), ("old", released):
        options = "--bind", address, "--keys", "keys", "--out", out
        processes = [commands.start("broker", "scenario.toml", *options, env=env)]
        for seat, (name, theirs) in enumerate([("m0", None), ("Beta", released)]):
            own = "--users", WORKED["users"][seat], "--price-weight", WORKED["price_weight"][seat]
            key = "--key", f"keys/mvno-{name}.secret", "--timeout", 200
            processes.append(commands.start("agent", address, *key, *own, env=theirs))
        for process in processes:
            commands.finish(process)
        assert np.allclose(ranbus.load(out).allocation(), WORKED_EQUILIBRIUM, atol=1e-3)
    unnamed = ", unknown" if version == "0.1.0" else ""  # its agents did not name their learner
    assert ranbus.load("new").summary["learner"] == f"exponential{unnamed}"

    commands.run("run", "scenario.toml", "--keys", "keys", "--out", "keyed")
    commands.run("run", "fig14", "--engine", "sim", "--out", "then", env=released)
    slices = ranbus.load("then").slices.drop_columns(["blocks", "part"])
    rewind("then", 3)
    assert ranbus.resume("then").slices.drop_columns(["blocks", "part"]).equals(slices)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [("bus.mode=free", "does not wait for answers"), ("radio.coverage=true", "in their reach")],
)
def test_an_agent_of_0_1_0_is_refused_what_it_cannot_play(
    setting, reason, commands, address, first_release
):
    commands.start("broker", "fig14", "--learner", "newton", "--set", setting, "--bind", address)
    agent = commands.start("agent", address, "--name", "mvno-0", "--users", 1, env=first_release)
    assert reason in commands.finish(agent, 1)[1]


def test_a_worker_of_another_release_is_refused(commands, first_release):
    address = commands.dask_scheduler()
    commands.dask_worker(address, env=first_release)
    commands.wait_for_workers(address, 1)
    Path("study.toml").write_text('scenario = "fig14"\n')
    _, err = commands.run("sweep", "study.toml", "--scheduler", address, status=2)
    assert f"has ranbus 0.1.0, but this is {ranbus.__version__}" in err


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
def test_a_releases_agent_plays_in_a_service(version, commands, address, environment_of):
    scenario = write_scenario(worked_scenario(mvno=[], learner="newton"))
    broker = commands.start("broker", scenario, "--bind", address, "--every", 0.1)
    own = "--users", WORKED["users"][1], "--price-weight", WORKED["price_weight"][1]
    old = commands.start("agent", address, "--name", "old", *own, env=environment_of(version))
    with ranbus_agents.connect(address, name="new", users=120, price_weight=0.02) as agent:
        for grant in agent:
            assert old.poll() is None
            if np.allclose(grant.allocation, WORKED_EQUILIBRIUM[0], atol=1e-5):
                break
        assert "completed" in {next(agent).status for _ in range(10)}
        broker.send_signal(signal.SIGINT)
    assert commands.finish(old)[0] == ""
    commands.finish(broker, 130)
