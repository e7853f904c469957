import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ranbus.run.paper.claims import within_bound
from ranbus.run.paper.evidence import Evidence
from ranbus.run.sweep.spec import load_sweep
from ranbus.run.sweep.trials import run_trials


def evidence(slopes, noise=0.01):
    """For each slope a line of y over x, with ten runs a point."""
    random = np.random.default_rng(0)
    rows = [
        {"x": x, "line": line, "y": slope * x + random.normal(0, noise)}
        for line, slope in enumerate(slopes)
        for x in range(4)
        for _ in range(10)
    ]
    return Evidence(pa.Table.from_pylist(rows), ["x", "line"])


@pytest.mark.parametrize(
    ("slopes", "noise", "verdict"),
    [
        ([1, 2], 0.01, "holds"),
        ([-1, -2], 0.01, "fails"),
        ([1, -1], 0.01, "partly"),
        ([0, 0], 0, "unclear"),
    ],
)
def test_a_verdict_follows_the_data(slopes, noise, verdict):
    assert evidence(slopes, noise).trend("y", "x", 1).verdict == verdict


def test_a_comparison_can_go_either_way():
    data = evidence([1, 2])
    assert [data.against("y", "x", *pair).verdict for pair in ((0, 3), (3, 0))] == [
        "holds",
        "fails",
    ]


def test_a_run_past_the_bound_would_be_noticed():
    runs = pa.table({"price_of_anarchy": [1.1, 1.2], "mvnos": [2.0, 2.0]})  # the bound is 7/6
    ((_, finding),) = within_bound([Evidence(runs, [])])
    assert finding.verdict == "fails"


def test_the_command_draws_every_figure_with_its_data(commands):
    # Fig. 13 is left out, as it launches a bus for each of its points.
    commands.run("paper", "--runs", 2, "--out", "out", "--figures", "4,5,6,7,8,9,10,11,12,14")
    for figure in [*range(4, 13), 14]:
        assert (
            min(Path(f"out/fig{figure:02}.{suffix}").stat().st_size for suffix in ("png", "pdf"))
            > 5000
        )
        assert len(pd.read_csv(f"out/fig{figure:02}.csv")) > 50
    verdicts = json.loads(Path("out/verdicts.json").read_text())["verdicts"]
    assert {row["figure"] for row in verdicts} == {0, *range(5, 13), 14}
    assert verdicts[0]["verdict"] == "holds"
    curve = (
        pd.read_csv("out/fig06.csv")
        .query("metric == 'price_of_anarchy'")
        .groupby("mvnos.price_weight.high")["mean"]
        .mean()
    )
    assert max(curve.iloc[0], curve.iloc[-1]) < 1.005 < 1.02 < curve.max()


def test_fig13_times_cold_starts_of_real_processes():
    sweep = load_sweep("fig13")
    number = next(
        at
        for at, point in enumerate(sweep.points)
        if point.labels["case"] == "newton" and point.labels["network.delay_ms"]
    )
    rows = run_trials(sweep, number, range(1))
    assert [row["slot"] for row in rows] == [1, 3, 5, 7]
    assert all(row["converged"] and row["duration_s"] >= 0.02 * (row["rounds"] + 1) for row in rows)
