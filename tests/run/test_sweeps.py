import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import ranbus
from ranbus.run.sweep.pool import Pool
from ranbus.run.sweep.runner import run_sweep
from ranbus.run.sweep.spec import load_sweep
from support import wait_for, worked_scenario, write_scenario


def sweep_file(**keys):
    sweep = {
        "scenario": "fig14",
        "repeats": 4,
        "grid": {"radio.sinr_db": [-5, 5], "mvnos": {"count": [2, 3]}},
    }
    return write_scenario(
        {**sweep, "set": {"slots": 1, "positions.sample": 200}, **keys}, "study.toml"
    )


def in_process(out="here", **keys):
    """A timed sweep runs in this process, so it needs no cluster."""
    return run_sweep(load_sweep(sweep_file(timed=True, **keys)), Path(out), Pool(), lambda *_: None)


def parts(folder):
    return list(Path(folder).glob("parts/*.parquet"))


def test_means_and_intervals_are_those_of_the_runs():
    outcome = in_process()
    results, runs = outcome.results.to_pandas(), outcome.runs.to_pandas()
    (row,) = results.query("point == 3 and metric == 'cost'").to_dict("records")
    sample = runs.query("point == 3")
    assert (row["radio.sinr_db"], row["mvnos.count"], row["n"], sample.cost.nunique()) == (
        5,
        3,
        4,
        4,
    )
    interval = stats.t.interval(0.95, 3, sample.cost.mean(), stats.sem(sample.cost))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(interval)
    values = {"slots": 1, "positions.sample": 200, "radio.sinr_db": 5}
    alone = ranbus.simulate("fig14", engine="sim", seed=int(sample.run_seed.iloc[0]), set=values)
    assert alone.summary["slots"][0]["cost"] == pytest.approx(sample.cost.iloc[0])


def test_points_share_seeds_unless_unpaired():
    assert len(in_process().runs["run_seed"].unique()) == 4
    assert len(in_process("other", paired=False).runs["run_seed"].unique()) == 16


def test_learning_ends_where_solving_does():
    solved, learned = in_process(), in_process("other", method="learn")
    assert np.array(learned.runs["cost"]) == pytest.approx(np.array(solved.runs["cost"]), rel=1e-6)
    assert set(learned.runs["rounds"].to_pylist()) == {50}


def test_another_sweeps_folder_is_not_mixed_into():
    in_process()
    with pytest.raises(ranbus.InputError, match="other settings"):
        in_process(seed=5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"repeat": 3}, "repeat: unknown key; did you mean 'repeats'"),
        ({"grid": {"radio.sinr": [1]}}, "no point can run.*did you mean 'sinr_db'"),
        ({"grid": {"slots": 1}}, "must be a list"),
        ({"plot": {"y": "proft"}}, "did you mean 'profit'"),
        ({"plot": {"x": "slots"}}, "not a key of the grid"),
        ({"grid": {key: list(range(100)) for key in "abcd"}}, "past the limit"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(ranbus.InputError, match=f"study.toml.*{message}"):
        load_sweep(sweep_file(**keys))


def test_a_failing_point_is_reported_and_the_rest_finish(commands):
    Path("policy.py").write_text(
        "class Broken:\n    def prices(self, market):\n        return 1 / 0\n"
    )
    grid = {"pricing.policy": ["uniform", "policy:Broken", "=nonsense"]}
    _, err = commands.run(
        "sweep", sweep_file(grid=grid), "--out", "out", "--workers", 1, "--csv", status=1
    )
    assert "ZeroDivisionError" in err
    assert "2 of 3 points had failures" in err
    table = pd.read_csv("out/results.csv").groupby("pricing.policy")[["n", "failed"]].max()
    assert table.to_dict("index") == {
        "uniform": {"n": 4, "failed": 0},
        "policy:Broken": {"n": 0, "failed": 4},
        "'=nonsense": {"n": 0, "failed": 4},
    }
    assert Path("out/plot.png").stat().st_size > 10_000


def test_a_local_cluster_stays_on_loopback_and_a_stopped_sweep_resumes(commands):
    study = sweep_file(repeats=600)
    process = commands.start("sweep", study, "--out", "out", "--workers", 2, start_new_session=True)
    wait_for(lambda: parts("out"))
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
    assert {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"} == {
        "127.0.0.1"
    }
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert "the same command goes on" in commands.finish(process, 130)[1]
    kept = {path: path.stat().st_mtime_ns for path in parts("out")}
    commands.run("sweep", study, "--out", "out", "--workers", 1)
    assert kept.items() < {path: path.stat().st_mtime_ns for path in parts("out")}.items()
    commands.run("sweep", study, "--out", "whole", "--workers", 2)
    assert pd.read_parquet("out/results.parquet").equals(pd.read_parquet("whole/results.parquet"))


def test_a_users_own_scheduler_with_no_shared_files_loses_nothing_with_a_worker(commands):
    dask, quiet = (
        (sys.executable, "-m", "dask"),
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    commands.program(*dask, "scheduler", "--port", 0, "--scheduler-file", "scheduler.json", *quiet)
    wait_for(
        lambda: (
            Path("scheduler.json").exists()
            and Path("scheduler.json").read_text().strip().endswith("}")
        )
    )
    address = json.loads(Path("scheduler.json").read_text())["address"]
    workers = [
        commands.program(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet)
        for _ in range(2)
    ]

    Path("cells.csv").write_text(
        "lat,lon\n" + "".join(f"48.{at:03},2.{at * 7 % 10:03}\n" for at in range(10))
    )
    study = load_sweep(sweep_file(repeats=300), {"sites.file": "cells.csv"})
    expected = in_process(
        repeats=300, set={"slots": 1, "positions.sample": 200, "sites.file": "cells.csv"}
    )
    Path("cells.csv").unlink()  # so no worker can have read it

    def progress(done, total, _):
        if done > total / 4 and workers[0].poll() is None:
            workers[0].kill()

    with Pool(address) as pool:
        outcome = run_sweep(study, Path("out"), pool, progress)
    assert workers[0].wait() == -signal.SIGKILL
    assert outcome.runs.equals(expected.runs.drop_columns("time_s"))


def test_a_sweep_over_a_scenario_file_beside_it():
    write_scenario(worked_scenario(), "worked.toml")
    outcome = in_process(scenario="worked.toml", repeats=1, set={}, grid={"mvno.m1.users": [60, 0]})
    assert outcome.runs["price_of_anarchy"].to_pylist() == pytest.approx([1.047589, 1], abs=1e-6)
