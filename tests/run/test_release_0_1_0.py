"""Release 0.1.0 itself, taken from the repository's history, beside this one."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ranbus
from support import ROOT, WORKED, WORKED_EQUILIBRIUM, rewind, worked_scenario, write_scenario

COMMIT = "8920306"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which the command is that release's."""
    folder = tmp_path_factory.mktemp("released")
    tar = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True, check=False)
    if tar.returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x", "-C", folder], input=tar.stdout, check=True)
    path = os.pathsep.join(str(folder / part) for part in ("", "agents", "broker"))
    return {**os.environ, "PYTHONPATH": path}


def test_its_agents_keys_broker_and_folders_work_with_this_one(commands, address, released):
    assert commands.run("--version", env=released)[0] == "ranbus 0.1.0\n"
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
    assert ranbus.load("new").summary["learner"] == "exponential, unknown"

    commands.run("run", "scenario.toml", "--keys", "keys", "--out", "keyed")
    commands.run("run", "fig14", "--engine", "sim", "--out", "then", env=released)
    slices = ranbus.load("then").slices.drop_columns("blocks")
    rewind("then", 3)
    assert ranbus.resume("then").slices.drop_columns("blocks").equals(slices)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [("bus.mode=free", "does not wait for answers"), ("radio.coverage=true", "in their reach")],
)
def test_its_agent_is_refused_what_it_cannot_play(setting, reason, commands, address, released):
    commands.start("broker", "fig14", "--learner", "newton", "--set", setting, "--bind", address)
    agent = commands.start("agent", address, "--name", "mvno-0", "--users", 1, env=released)
    assert reason in commands.finish(agent, 1)[1]


def test_a_worker_of_another_release_is_refused(commands, released):
    address = commands.dask_scheduler()
    commands.dask_worker(address, env=released)
    commands.wait_for_workers(address, 1)
    Path("study.toml").write_text('scenario = "fig14"\n')
    _, err = commands.run("sweep", "study.toml", "--scheduler", address, status=2)
    assert f"has ranbus 0.1.0, but this is {ranbus.__version__}" in err
