"""Real signals, crashes and full disks."""

import json
import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import ranbus
from support import (
    GATE,
    WORKED,
    alive,
    events_of,
    finished_slots,
    logged,
    qp_equilibrium,
    rewind,
    wait_for,
    worked_scenario,
    write_scenario,
)

# With state in the learner, the quote and the prices.
LONG = {"slots": 12, "rounds_per_slot": 8, "network.delay_ms": 5, "pricing.policy": "gate:Gate"}


def start_long(commands, *extra, **values):
    """Start a run that is past its second slot, and cannot reach slot 6 until `let_pass`."""
    Path("gate.py").write_text(GATE)
    Path("gate-6").touch()
    settings = [
        word for key, value in {**LONG, **values}.items() for word in ("--set", f"{key}={value}")
    ]
    process = commands.start("run", "fig14", "--out", "out", *settings, *extra)
    wait_for(lambda: finished_slots("out") >= 2)
    return process


def let_pass(slot=6):
    Path(f"gate-{slot}").unlink()


def membership(run):
    """A wait at the gate can make any agent look slow."""
    return [row for row in run.table("events").to_pylist() if row["kind"] != "slow"]


def agent_pid(name):
    return json.loads(Path(f"out/logs/agent-{name}.jsonl").read_text().splitlines()[0])["pid"]


def learner(body):
    Path("mine.py").write_text(
        "import os, time\nfrom ranbus_agents import Learner\n"
        f"class Mine(Learner):\n    def step(self, view):\n"
        f"        {body}\n        return view.allocation\n"
    )
    return "mine:Mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sent", "status", "options"),
    [
        (signal.SIGINT, 130, ["--learner", "exponential"]),
        (signal.SIGTERM, 130, ["--learner", "best-response"]),
        (signal.SIGKILL, -9, ["--learner", "newton"]),
        (signal.SIGKILL, -9, ["--learner", "algorithm-2", "--start-method", "spawn"]),
    ],
)
def test_a_stopped_run_leaves_nothing_behind_and_resumes_to_the_same_slices(
    commands, sent, status, options
):
    process = start_long(commands, *options)
    children = psutil.Process(process.pid).children(recursive=True)
    os.kill(agent_pid("mvno-0"), signal.SIGSTOP)  # the hardest kind to be rid of
    process.send_signal(sent)
    commands.finish(process, status)
    let_pass()
    wait_for(lambda: not any(map(alive, children)), 10)

    stopped = ranbus.load("out")
    assert (stopped.status, len(children)) == ("interrupted", 4)
    assert not Path(stopped.summary["address"][6:]).parent.exists()
    assert 2 <= len(stopped.summary["slots"]) == len(stopped.slices["slot"].unique()) < 12

    commands.run("run", "--resume", "out")
    resumed, unbroken = (
        ranbus.load("out"),
        ranbus.simulate("fig14", engine="sim", learner=options[1], set=LONG),
    )
    assert resumed.status == "completed"
    assert resumed.slices.equals(unbroken.slices)
    assert len(pd.read_parquet("out/rounds")) == 12 * 8


@pytest.mark.slow
def test_the_others_play_on_without_a_killed_agent_but_the_run_is_incomplete(commands):
    process = start_long(commands, "--learner", "newton")
    os.kill(agent_pid("mvno-1"), signal.SIGKILL)
    let_pass()
    _, err = commands.finish(process, 1)
    run = ranbus.load("out")
    (event,) = membership(run)
    assert f"'mvno-1' was lost in slot {event['slot']}: its process was killed by SIGKILL" in err
    assert (run.status, event["kind"]) == ("incomplete", "evicted")
    statuses = [slot["status"] for slot in run.summary["slots"]]
    assert statuses == ["completed"] * event["slot"] + ["incomplete"] * (12 - event["slot"])
    assert not run.allocation()[1].any()
    assert run.summary["slots"][-1]["gap"] < 1e-9
    assert "came or went" in run.summary["not_reproducible"]


@pytest.mark.parametrize(
    ("end", "keys", "options", "cause"),
    [
        ("__import__('ctypes').string_at(0)", {}, {}, "its process was killed by SIGSEGV"),
        ("os._exit(0)", {}, {"start_method": "spawn"}, "its process exited with status 0"),
        ("os.abort()", {"network": {"loss": 0.1}}, {}, "its process was killed by SIGABRT"),
        ("time.sleep(600)", {"bus": {"answer_timeout_s": 3}}, {}, "no answer in 3 s"),
    ],
)
def test_simulate_returns_a_run_that_lost_an_agent(end, keys, options, cause):
    dying = learner(
        f"if view.slot == 1 and view.name == 'm1' and not os.path.exists('mended'): {end}"
    )
    scenario = worked_scenario(3, learner=dying, rounds_per_slot=3, **keys)
    run = ranbus.simulate(scenario, out="out", **options)
    message = f"'m1' was lost in slot 1: {cause}; the others played on"
    assert (run.status, run.summary["message"]) == ("incomplete", message)
    assert run.allocation().sum(axis=1) == pytest.approx([120, 0])
    if cause.endswith("SIGSEGV"):  # and a resume does not make the slots without it whole
        Path("mended").touch()
        rewind("out", 2)
        assert ranbus.resume("out").summary["message"] == message


@pytest.mark.slow
def test_an_agent_that_a_script_removes_is_no_loss():
    crash = {"crash": [{"mvno": "m1", "round": 1}]}
    run = ranbus.simulate(
        worked_scenario(2, rounds_per_slot=3, network=crash, bus={"dead_after_s": 3})
    )
    assert (run.status, events_of(run)) == ("completed", [("crash", "m1"), ("evicted", "m1")])


@pytest.mark.slow
def test_a_stopped_agent_is_evicted_and_returns(commands):
    process = start_long(commands, slots=20, **{"bus.dead_after_s": 3})
    os.kill(agent_pid("mvno-1"), signal.SIGSTOP)
    Path("gate-8").touch()
    let_pass()
    wait_for(lambda: logged("out", "evicted"))
    os.kill(agent_pid("mvno-1"), signal.SIGCONT)
    let_pass(8)
    process.wait(180)
    changes = [(row["kind"], row["subject"]) for row in membership(ranbus.load("out"))]
    assert changes == [("evicted", "mvno-1"), ("returned", "mvno-1")]
    run = ranbus.load("out")
    assert run.allocation()[1].any()
    missed = [state == "missing" for state in run.mvnos["state"].to_pylist()[1::3]]
    assert [status == "incomplete" for status in run.slots["status"].to_pylist()] == missed
    commands.finish(process, any(missed))  # it may have come back before its slot ended


@pytest.mark.slow
def test_a_stopped_broker_carries_on_as_if_nothing_had_happened(commands):
    process = start_long(commands, **{"bus.dead_after_s": 3})
    process.send_signal(signal.SIGSTOP)
    let_pass()
    with pytest.raises(ranbus.InputError, match="still writing"):
        ranbus.resume("out")
    assert ranbus.load("out").status == "running"
    time.sleep(3.5)
    process.send_signal(signal.SIGCONT)
    commands.finish(process)
    assert ranbus.load("out").slices.equals(ranbus.simulate("fig14", engine="sim", set=LONG).slices)


@pytest.mark.parametrize("network", [{}, {"delay_ms": 1}])
@pytest.mark.slow
def test_a_slow_learner_is_not_taken_for_dead(commands, network):
    slow = learner("time.sleep(5 * (view.users > 100 and view.steps == 1))")
    commands.run(
        "run",
        write_scenario(
            worked_scenario(
                learner=slow, network=network, rounds_per_slot=3, bus={"dead_after_s": 3}
            )
        ),
        "--out",
        "out",
    )
    assert events_of(ranbus.load("out")) == [("slow", "m0")]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / (1 - view.slot)", "ZeroDivisionError: division by zero (mine.py:5)"),
        ("if view.slot: return -view.allocation", "negative or non-finite"),
        ("if view.slot: return 2 * view.allocation", "does not sum"),
        ("if view.slot: return [1.0]", "returned shape (1,)"),
        ("if view.slot: os._exit(3)", "every agent process has ended; that of 'm"),
    ],
)
def test_a_learner_that_fails_ends_the_run_with_its_cause(commands, body, message):
    scenario = write_scenario(worked_scenario(3, learner=learner(body), rounds_per_slot=3))
    assert message in commands.run("run", scenario, "--out", "out", status=1)[1]
    run = ranbus.load("out")
    assert (run.status, len(run.summary["slots"]), len(run.rounds)) == ("failed", 1, 3)
    with suppress(psutil.NoSuchProcess):
        agent = psutil.Process(agent_pid("m0"))
        wait_for(lambda: not alive(agent))


@pytest.mark.slow
def test_remote_agents_rejoin_a_broker_that_was_killed(commands):
    scenario = worked_scenario(400, rounds_per_slot=3)
    broker = commands.start(
        "broker", write_scenario(scenario), "--bind", "tcp://127.0.0.1:0", "--out", "out"
    )
    wait_for(lambda: logged("out", "listening"))
    agents = commands.worked_agents(ranbus.load("out").summary["address"])
    wait_for(lambda: finished_slots("out") >= 2)
    broker.kill()
    commands.finish(broker, -9)
    assert finished_slots("out") < 400
    commands.run("broker", "--resume", "out")
    for agent in agents:
        commands.finish(agent)
    assert ranbus.load("out").slices.equals(ranbus.simulate(scenario, engine="sim").slices)


@pytest.mark.slow
def test_a_remote_agent_dies_and_comes_back_in_mid_slot(commands, address):
    scenario = worked_scenario(rounds_per_slot=10**6, stop_at_gap=1e-12, bus={"dead_after_s": 3})
    frozen = learner(
        "if open('playing', 'w') and os.path.exists('go'): "
        "return (view.allocation + view.best_response()) / 2"
    )
    broker = commands.start("broker", write_scenario(scenario), "--bind", address, "--out", "out")
    first, second = commands.worked_agents(address, "--learner", frozen)
    wait_for(Path("playing").exists)
    second.kill()
    wait_for(lambda: logged("out", "evicted"))
    second = commands.worked_agent(address, 1)
    wait_for(lambda: logged("out", "returned"))
    Path("go").touch()
    for process in broker, first, second:
        commands.finish(process)
    assert ranbus.load("out").allocation() == pytest.approx(
        qp_equilibrium(ranbus.Game(**WORKED)), abs=1e-3
    )


@pytest.fixture
def disk(tmp_path):
    """Gives a function that sets the size of a small file system, and returns its folder."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mounting = ["mount", "-t", "tmpfs", "-o", "size=450k", "tmpfs", folder]
    if subprocess.run(mounting, capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a small file system")

    def of_size(size):
        subprocess.run(["mount", "-o", f"remount,size={size}", folder], check=True)
        return folder

    yield of_size
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.slow
def test_a_full_disk(commands, disk):
    out = disk("450k") / "out"
    _, err = commands.run("run", "fig14", "--set", "slots=20", "--out", out, status=1)
    assert "No space left on device" in err
    run = ranbus.load(out)
    assert run.status == "failed"
    assert 0 < len(run.summary["slots"]) == len(run.slices["slot"].unique())
    disk("20m")
    whole = ranbus.simulate("fig14", engine="sim", set={"slots": 20})
    assert ranbus.resume(run.path).slices.equals(whole.slices)


def test_whenever_the_disk_fills_as_a_run_starts_the_advice_works(disk):
    scenario, advice = worked_scenario(2, rounds_per_slot=2), set()
    whole = ranbus.simulate(scenario, engine="sim")
    for kilobytes in 4, 8, 24, 100, *range(296, 340, 4):
        out = disk(f"{kilobytes}k") / "out"
        with pytest.raises(ranbus.RunError, match="No space left") as raised:
            ranbus.simulate(scenario, engine="sim", out=out)
        disk("20m")
        advice.add(resumes := "--resume" in str(raised.value))
        run = ranbus.resume(out) if resumes else ranbus.simulate(scenario, engine="sim", out=out)
        assert run.slices.equals(whole.slices)
        shutil.rmtree(out)
    assert advice == {True, False}


def test_a_slot_that_was_half_written_is_ignored_then_replayed():
    whole = ranbus.simulate("fig14", engine="sim", out="out")
    slices = whole.slices
    rewind("out", 5)
    assert max(ranbus.load("out").slices["slot"].to_pylist()) == 4
    assert ranbus.resume("out").slices.equals(slices)


def test_a_scripted_crash_for_good_outlasts_a_resume():
    scenario = worked_scenario(
        3, rounds_per_slot=5, network={"crash": [{"mvno": "m1", "round": 2}]}
    )
    whole = ranbus.simulate(scenario, engine="sim", out="out")
    slices = whole.slices
    rewind("out", 2)
    assert ranbus.resume("out").slices.equals(slices)


def test_resuming_with_a_changed_input_file_is_refused():
    Path("demand.csv").write_text("users\n10\n")
    scenario = {
        **worked_scenario(),
        "mvno": [{"name": "a", "users": {"trace": "demand.csv", "column": "users"}}],
    }
    ranbus.simulate(scenario, engine="sim", out="out", set={"rounds_per_slot": 2})
    Path("demand.csv").write_text("users\n11\n")
    with pytest.raises(ranbus.InputError, match="has changed"):
        ranbus.resume("out")


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "bus"])
@pytest.mark.timeout(600)
def test_a_signal_at_random_moments_of_a_run_with_coverage(engine, commands):
    """With both engines these are 50 moments. Each start goes on from where the last one stood."""
    values = {"slots": 20_000, "positions.sample": 500}
    options = [word for key in values for word in ("--set", f"{key}={values[key]}")]
    first = "downtown", "--engine", engine, *options, "--out", "out"
    draw = random.Random(engine)
    for start in range(1, 26):
        process = commands.start("run", *(["--resume", "out"] if start > 1 else first))
        summary = Path("out/summary.json")
        wait_for(
            lambda n=start, file=summary: file.exists() and f'"starts": {n},' in file.read_text()
        )
        if start % 5:  # or else it comes as the kernels load and the agents start
            wait_for(lambda n=finished_slots("out"): finished_slots("out") > n, 120)  # noqa: B008
        time.sleep(draw.uniform(0, 0.05 if start % 5 else 0.5))
        process.send_signal(signal.SIGINT if start % 8 else signal.SIGTERM)
        commands.finish(process, 130)
        assert json.loads(summary.read_text())["status"] == "interrupted"
    whole = ranbus.Session("downtown", set=values | {"optimum": False})
    assert len([whole.step() for _ in range(finished_slots("out"))]) > 19
    assert ranbus.load("out").slices == whole.run.slices
