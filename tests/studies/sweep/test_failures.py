"""A run that raises, exits, crashes or hangs costs only itself."""

import os
import signal
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import ranbus
from ranbus.process.cores import usable_cores
from ranbus.run.plan import prepare
from ranbus.studies.sweep import isolation
from ranbus.studies.sweep import pool as pools
from ranbus.studies.sweep.runner import run_sweep
from ranbus.studies.sweep.spec import load_sweep
from ranbus_broker import Pricing
from support import alive, wait_for, worked_scenario, write_scenario

LEARNERS = """
import ctypes, os, sys, time
from ranbus_agents import Learner

class Mine(Learner):
    def __init__(self, end):
        self.end = end

    def step(self, view):
        eval(self.end)
        return view.allocation
"""
ENDS = {
    "None": None,
    "1 / 0": "ZeroDivisionError",
    "sys.exit(0)": "SystemExit",
    "os._exit(0)": "its process exited with status 0",
    "ctypes.string_at(0)": "its process was killed by SIGSEGV",
    "ctypes.PyDLL(None).sleep(600)": "it passed the time limit of 4 s",  # holding the GIL
    "os.path.exists('again') or (open('again', 'w'), os.abort())": None,
    "print('hello')": None,
}


def study(ends, **keys):
    Path("mine.py").write_text(LEARNERS)
    write_scenario(worked_scenario(rounds_per_slot=2, learner="mine:Mine"))
    grid = {"learner_options.end": list(ends)}
    sweep = {"scenario": "scenario.toml", "method": "learn", "grid": grid, **keys}
    return write_scenario(sweep, "study.toml")


@pytest.mark.slow
@pytest.mark.parametrize("where", ["local", "own cluster"])
def test_each_way_to_fail_costs_only_that_point(commands, where):
    options = ["--workers", 2]
    if where == "own cluster":
        options = ["--scheduler", commands.dask_scheduler()]
        commands.dask_worker(options[1], "--nthreads", 2)
    out, err = commands.run(
        "sweep", study(ENDS), "--timeout", 4, "--out", "out", "--json", *options, status=1
    )
    assert "5 of 8 points had failures" in err
    assert out.startswith("[")
    runs = pd.read_parquet("out/runs.parquet")
    assert runs.run_seed.notna().all()
    for row, error in zip(runs.itertuples(), ENDS.values(), strict=True):
        assert error in row.error if error else row.users == pytest.approx(180)


def test_a_timed_sweep_survives_a_crash_too():
    sweep = load_sweep(study(["os.abort()", "None"], timed=True))
    with pools.Pool() as pool:
        outcome = run_sweep(sweep, Path("out"), pool, lambda *_: None)
    assert outcome.failures() == {0: (1, "its process was killed by SIGABRT")}
    assert outcome.runs["time_s"][1].as_py() > 0


def test_a_process_that_is_slow_to_start_is_not_blamed_on_timeout_s(monkeypatch):
    monkeypatch.setattr(isolation, "_LOADING_S", 0.001)
    with pools.Pool(workers=1) as pool:
        outcome = run_sweep(load_sweep(study(["None"])), Path("out"), pool, lambda *_: None)
    assert outcome.failures() == {0: (1, "its process did not begin the run within 0.001 s")}


def test_the_table_is_written_when_the_scheduler_goes(commands, monkeypatch):
    address = commands.dask_scheduler()
    commands.dask_worker(address, "--nthreads", 1)
    monkeypatch.setattr(pools, "_PATIENCE_S", 10)
    sweep = load_sweep(study(["None", "time.sleep(3)"], repeats=3))

    def progress(*_):
        commands.scheduler.kill()

    with pools.Pool(address) as pool, pytest.raises(ranbus.RunError, match="Dask scheduler"):
        run_sweep(sweep, Path("out"), pool, progress)
    errors = pd.read_parquet("out/runs.parquet").error
    assert (len(errors), errors.isna().any(), errors.str.startswith("not run").any()) == (
        6,
        True,
        True,
    )


def test_ctrl_c_after_a_process_was_replaced_in_a_folder_with_a_signal_py(commands):
    Path("signal.py").write_text("raise SystemExit('the wrong signal.py')\n")
    file = study(["open(f'at-{os.getpid()}', 'w'), time.sleep(0.05)"], repeats=5000)
    command = Path(sys.executable).with_name("ranbus")
    process = commands.program(command, "sweep", file, "--workers", 1, start_new_session=True)
    (first,) = wait_for(lambda: list(Path().glob("at-*")))
    os.kill(int(first.name[3:]), signal.SIGKILL)
    wait_for(lambda: len(list(Path().glob("at-*"))) == 2)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    _, err = commands.finish(process, 130)
    assert [line[:17] for line in err.splitlines() if "%" not in line] == ["note: interrupted"]
    assert not any(map(alive, children))


@pytest.mark.skipif(usable_cores() < 2, reason="only as many are forked as there are cores")
def test_each_forked_worker_ends_with_a_killed_command_even_if_another_hangs(commands, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    file = study(["open(f'at-{os.getpid()}', 'w'), time.sleep(60)"], repeats=2)
    process = commands.start("sweep", file, "--workers", 2)
    wait_for(lambda: len(list(Path().glob("at-*"))) == 2)
    command = psutil.Process(process.pid)
    first, second = sorted(command.children(), key=lambda child: (child.create_time(), child.pid))
    assert first.cmdline() == second.cmdline() == command.cmdline()
    second.suspend()
    try:
        process.kill()
        wait_for(lambda: not alive(first))
    finally:
        second.resume()
    wait_for(lambda: not alive(second))


@pytest.mark.slow
def test_forked_workers_give_what_new_ones_do(commands):
    options = ["sweep", "fig09", "--repeats", 2, "--json", "--overwrite"]
    forked, _ = commands.run(*options)
    new, _ = commands.run(*options, preexec_fn=lambda: os.close(0))  # which rules a fork out
    assert forked == new
    assert "profit" in forked


@pytest.mark.slow
def test_workers_follow_the_affinity(commands):
    file = study(["open(f'at-{os.getpid()}', 'w'), time.sleep(0.1)"], repeats=8)
    core = min(os.sched_getaffinity(0))
    commands.run("sweep", file, preexec_fn=lambda: os.sched_setaffinity(0, [core]))
    assert len(list(Path().glob("at-*"))) == 1


@pytest.mark.parametrize(
    ("listed", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/unseen", {"cpu.max": "50000 100000"}, 1),
        (
            "3:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "3000", "cpu,cpuacct/a/cpu.cfs_period_us": "1000"},
            3,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, 64),
    ],
)
def test_workers_follow_a_cgroups_quota(listed, files, cores, monkeypatch):
    files = {"proc/self/cgroup": listed} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert usable_cores(Path()) == cores


def test_a_damaged_part_is_made_again():
    sweep = load_sweep(study(["None"], timed=True, repeats=2))
    with pools.Pool() as pool:
        run_sweep(sweep, Path("run-12:30"), pool, lambda *_: None)
        next(Path("run-12:30/parts").iterdir()).write_bytes(b"")
        assert len(run_sweep(sweep, Path("run-12:30"), pool, lambda *_: None).runs) == 2


@pytest.mark.slow
def test_a_crash_amid_quick_runs_costs_only_its_own():
    class Fragile(Pricing):
        def prices(self, market):
            if market.list_price[0] > 17:
                os._exit(3)
            return market.list_price

    scenario = worked_scenario()
    scenario["rrh"][0]["price"] = {"draw": "uniform", "high": 17.2}
    study = {"scenario": scenario, "repeats": 200, "plot": {"y": ["profit"]}}
    runs = ranbus.sweep(study, set={"pricing.policy": Fragile}, workers=1).runs.to_pylist()
    dear = [
        prepare(scenario, {"seed": run["run_seed"]}).worlds[0].list_price[0, 0] > 17 for run in runs
    ]
    assert [bool(run["error"]) for run in runs] == dear
    assert 0 < sum(dear) < 6
