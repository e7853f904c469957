import json
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
from scipy import stats

import ranbus
from ranbus.studies.student import student_95
from ranbus.studies.sweep.pool import Pool
from ranbus.studies.sweep.runner import run_sweep
from ranbus.studies.sweep.spec import load_sweep
from ranbus.studies.sweep.statistics import RUNS, summarise
from ranbus_agents.learners import BUILT_IN
from support import WORKED, WORKED_EQUILIBRIUM, InProcess, wait_for, worked_scenario, write_scenario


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
    return run_sweep(load_sweep(sweep_file(**keys)), Path(out), InProcess(), lambda *_: None)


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


@pytest.mark.slow
def test_a_local_sweep_opens_no_port_and_resumes_after_a_stop(commands):
    study = sweep_file(repeats=600)
    process = commands.start("sweep", study, "--out", "out", "--workers", 2, start_new_session=True)
    wait_for(lambda: parts("out"))
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
    assert not [one for member in family for one in member.net_connections()]
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert "the same command goes on" in commands.finish(process, 130)[1]
    kept = {path: path.stat().st_mtime_ns for path in parts("out")}
    commands.run("sweep", study, "--out", "out", "--workers", 1)
    assert kept.items() < {path: path.stat().st_mtime_ns for path in parts("out")}.items()
    commands.run("sweep", study, "--out", "whole", "--workers", 2)
    assert pd.read_parquet("out/results.parquet").equals(pd.read_parquet("whole/results.parquet"))


@pytest.mark.slow
def test_a_users_own_scheduler_with_no_shared_files_loses_nothing_with_a_worker(commands):
    address = commands.dask_scheduler()
    workers = [commands.dask_worker(address, "--nthreads", 1) for _ in range(2)]
    commands.wait_for_workers(address, 2)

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
    assert outcome.runs.equals(expected.runs)


def test_a_sweep_over_a_scenario_file_beside_it():
    write_scenario(worked_scenario(), "worked.toml")
    outcome = in_process(scenario="worked.toml", repeats=1, set={}, grid={"mvno.m1.users": [60, 0]})
    assert outcome.runs["price_of_anarchy"].to_pylist() == pytest.approx([1.047589, 1], abs=1e-6)


def test_a_set_key_of_the_grid_replaces_that_axis():
    sweep = load_sweep(sweep_file(), {"radio.sinr_db": 0})
    assert [point.labels for point in sweep.points] == [
        {"radio.sinr_db": 0, "mvnos.count": count} for count in (2, 3)
    ]


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, {"radio": {"sinr_db": 0}}),
        (
            {"scenario": "outage", "set": {}, "grid": {"rrh.mall.price": [1, 2]}},
            {"rrh[4].price": 3},
        ),
        ({"case": [{"name": "fast", "set": {"learner": "newton"}}]}, {"learner": "exponential"}),
    ],
)
def test_a_set_key_that_would_make_the_labels_lie_is_refused(keys, values):
    with pytest.raises(ranbus.InputError, match=r"would (overwrite|undo)"):
        load_sweep(sweep_file(**keys), values)


def test_a_set_seed_is_the_sweeps():
    def seeds(values=None, **keys):
        sweep = load_sweep(sweep_file(**keys), values)
        return [sweep.seed(sweep.points[0], repeat) for repeat in range(3)]

    assert seeds({"seed": 77}) == seeds(seed=77) == seeds(set={"seed": 77}) != seeds()


def test_keys_that_no_point_heeds_are_named():
    def notes(**keys):
        return [note.split("`")[1] for note in load_sweep(sweep_file(**keys)).inputs.notes]

    learners = {"learner": ["newton", "exponential"], "step": [0.1, 0.2]}
    assert notes(grid=learners) == ["learner", "step"]
    assert notes(grid=learners, method="learn") == notes() == []
    assert notes(case=[{"name": "a", "set": {"radio.sinr_db": 1}}]) == ["radio.sinr_db"]


def test_the_repeat_is_the_unit_of_an_interval():
    outcome = in_process(observe="each", set={"positions.sample": 200}, grid={})
    (row,) = outcome.results.to_pandas().query("metric == 'users'").to_dict("records")
    means = outcome.runs.to_pandas().groupby("repeat").users.mean()
    assert (len(outcome.runs), row["n"], row["mean"]) == (24, 4, pytest.approx(means.mean()))
    interval = stats.t.interval(0.95, 3, means.mean(), stats.sem(means))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(interval)


def summary_of(metric, values):
    rows = [{"point": 0, "repeat": at, metric: value} for at, value in enumerate(values)]
    sweep = load_sweep(sweep_file(grid={}))
    (row,) = summarise(sweep, pa.Table.from_pylist(rows, RUNS)).to_pylist()
    return row["ci_low"], row["ci_high"]


@pytest.mark.parametrize("reached", [0, 1, 9, 10])
def test_a_share_has_wilsons_interval(reached):
    wilson = stats.binomtest(reached, 10).proportion_ci(method="wilson")
    values = [1.0] * reached + [0.0] * (10 - reached)
    assert summary_of("converged", values) == pytest.approx(tuple(wilson), abs=1e-12)


@pytest.mark.parametrize(
    ("metric", "values", "interval"),
    [
        ("price_of_anarchy", [1, 1.3], (1, 1.5)),
        ("gap", [0, 0.5], (0, 1)),
        ("misplaced", [0, 0.5], (0, 1)),
        ("rounds", [1, 3], (1, 14.706205)),
        ("cost", [1, 3], (0, 14.706205)),
        ("profit", [1, 3], (-10.706205, 14.706205)),
        ("cost", [1], (None, None)),
    ],
)
def test_an_interval_stays_within_what_is_possible(metric, values, interval):
    assert summary_of(metric, values) == pytest.approx(interval)


def test_converged_needs_a_target_and_tells_whether_it_was_met():
    write_scenario(worked_scenario(), "worked.toml")
    keys = {"scenario": "worked.toml", "method": "learn", "repeats": 1}
    cases = [
        {"name": "none"},
        {"name": "gap", "set": {"stop_at_gap": 1e-9}},
        {"name": "misplaced", "set": {"stop_at_misplaced": 1e-4}},
    ]
    runs = in_process(**keys, set={}, grid={"rounds_per_slot": [1, 500]}, case=cases).runs
    assert runs["converged"].to_pylist() == [None, None, 0, 1, 0, 1]
    assert runs["misplaced"][0].as_py() == pytest.approx(0.343, abs=1e-3)


def test_the_deployment_cost_is_what_one_mvno_pays():
    write_scenario(worked_scenario(), "worked.toml")
    runs = in_process(scenario="worked.toml", repeats=1, set={}, grid={}).runs
    paid = np.dot(WORKED_EQUILIBRIUM, WORKED["price"]).mean()
    assert runs["deployment_cost"].to_pylist() == pytest.approx([paid])


@pytest.mark.parametrize(
    ("end", "method", "error"),
    [("1 / 0", "learn", "ZeroDivisionError"), ("os.abort()", "bus", "was killed by SIGABRT")],
)
def test_a_run_that_lacks_an_mvno_is_an_error_and_no_sample(end, method, error):
    Path("mine.py").write_text(
        "import os\nfrom ranbus_agents import Learner\nclass Mine(Learner):\n"
        f"    def step(self, view): return {end} if view.name == 'mvno-1' else view.allocation\n"
    )
    outcome = in_process(method=method, timed=True, repeats=1, grid={"learner": ["mine:Mine"]})
    assert error in outcome.failures()[0][1]


def test_saved_runs_are_not_reused_once_what_made_them_has_changed(capsys):
    def profit(price):
        Path("mine.py").write_text(f"class Policy:\n    def prices(self, _): return {price}\n")
        runs = in_process(**keys).runs
        return runs["profit"][0].as_py() / runs["users"][0].as_py()

    Path("users.csv").write_text("slot,x_m,y_m\n0,500,0\n1,900,0\n")
    values = {
        "positions.kind": "file",
        "positions.file": "users.csv",
        "pricing.policy": "mine:Policy",
    }
    keys = {"repeats": 1, "grid": {}, "set": values}
    assert [profit(1), profit(2)] == pytest.approx([1, 2])
    assert "the code of mine:Policy may have changed" in capsys.readouterr().err

    stamp = json.loads(Path("here/sweep.json").read_text())
    Path("here/sweep.json").write_text(
        json.dumps({"format": 1, "fingerprint": stamp["fingerprint"]})
    )
    profit(2)
    assert "from ranbus 0.1.0, so they are made again" in capsys.readouterr().err

    Path("users.csv").write_text("slot,x_m,y_m\n0,500,0\n9,900,0\n")
    with pytest.raises(ranbus.InputError, match="other settings or files"):
        profit(2)


@pytest.mark.slow
def test_no_table_of_an_earlier_sweep_stays(commands):
    options = "sweep", sweep_file(timed=True, repeats=2), "--out", "out"
    commands.run(*options, "--csv")
    commands.run(*options, "--overwrite", "--set", "seed=1")
    assert not list(Path("out").glob("*.csv"))


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 5, 30, 31, 999, 1000, 10**7])
def test_students_quantile(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


def test_each_points_rows_carry_its_labels_and_failures():
    grid = {"mvnos.users": [5, {"draw": "uniform", "high": 9}, -1]}
    results = in_process(repeats=2, grid=grid).results.to_pandas()
    rows = results.groupby("point")[["mvnos.users", "n", "failed"]].first().to_numpy().tolist()
    assert rows == [["5", 2, 0], ['{"draw": "uniform", "high": 9}', 2, 0], ["-1", 0, 2]]
    assert "must be at least 0" in results.error.iloc[-1]


def test_the_time_in_its_steps_is_measured_for_every_learner():
    study = {"scenario": worked_scenario(rounds_per_slot=5), "method": "learn", "timed": True}
    runs = ranbus.sweep({**study, "grid": {"learner": list(BUILT_IN)}}).runs.to_pylist()
    assert [run["learner"] for run in runs] == list(BUILT_IN)
    assert all(0 < run["steps_s"] < run["time_s"] for run in runs)
