import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import ranbus
from ranbus.studies.paper.claims import OF_SWEEPS, within_bound
from ranbus.studies.paper.control import CONTROL, controlled
from ranbus.studies.paper.evidence import Evidence, Finding, change, fact, judged, spelled, tally
from ranbus.studies.sweep.runner import run_sweep
from ranbus.studies.sweep.spec import load_sweep
from ranbus.studies.sweep.trials import run_trials
from support import InProcess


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


@pytest.mark.parametrize(("shift", "sign"), [(2.4, 0), (2.6, 1), (-2.4, 0), (-2.6, -1)])
def test_a_change_counts_where_a_paired_t_test_says_so(shift, sign):
    before = np.array([10.0, 50, 30])
    after = before + shift + np.array([-1, 0, 1])
    assert (stats.ttest_rel(before, after).pvalue < 0.05) == bool(sign)
    assert change(*(Evidence(pa.table({"y": y}), []) for y in (before, after)), "y") == sign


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


def drawn(commands, figures, runs):
    """The verdicts, once each figure has been drawn with its data."""
    commands.run("paper", "--runs", runs, "--out", "out", "--figures", ",".join(map(str, figures)))
    for figure in figures:
        sizes = [Path(f"out/fig{figure:02}.{suffix}").stat().st_size for suffix in ("png", "pdf")]
        assert min(sizes) > 5000
        assert len(pd.read_csv(f"out/fig{figure:02}.csv")) > 50
    verdicts = json.loads(Path("out/verdicts.json").read_text())["verdicts"]
    assert {row["figure"] for row in verdicts} == {0, *figures} - {4}
    assert verdicts[0]["verdict"] == "holds"
    return verdicts[1:]


@pytest.mark.slow
def test_the_figures_that_are_solved(commands):
    assert {row["control"] for row in drawn(commands, [4, 5, 6, 9, 10, 11, 12], 2)} == {None}
    rows = pd.read_csv("out/fig06.csv").query("metric == 'price_of_anarchy'")
    curve = rows.groupby("mvnos.price_weight.high")["mean"].mean()
    assert max(curve.iloc[0], curve.iloc[-1]) < 1.005 < 1.02 < curve.max()


@pytest.mark.slow
def test_the_figures_that_learn_each_have_a_control_that_fails(commands):
    # Fig. 13 is left out, as it launches a bus for each of its points.
    controls = [row["control"] for row in drawn(commands, [7, 8, 14], 1)]
    assert (controls.count(None), controls.count("fails")) == (2, 18)  # two are of solvers alone
    rows = [line.split("|") for line in Path("out/verdicts.md").read_text().splitlines()[2:]]
    causes = [row[5].strip() for row in rows if len(row) > 1 and row[4] != " holds "]
    assert causes
    assert all(causes)
    assert set(pd.read_csv("out/fig14-errors.csv")["role"]) == {"learner", "variant", "control"}
    assert ranbus.load("out/data/fig14").summary["learner"] == "algorithm-2"


def test_fig13_times_cold_starts_of_real_processes():
    sweep = load_sweep("fig13")
    number = next(
        at
        for at, point in enumerate(sweep.points)
        if point.labels["case"] == "newton" and point.labels["network.delay_ms"]
    )
    (row,) = run_trials(sweep, number, range(1))
    assert (row["converged"], row["misplaced"] <= 1e-4) == (1, True)
    assert row["duration_s"] >= 0.02 * (row["rounds"] + 1)


def test_the_control_fails_fig13s_claims():
    sweep = controlled(load_sweep("fig13", repeats=2))
    runs = run_sweep(sweep, Path("out"), InProcess(), lambda *_: None).runs
    findings = [finding for _, finding in OF_SWEEPS[13](Evidence(runs, sweep.keys))]
    assert [(finding.verdict, finding.learning) for finding in findings] == [("fails", True)] * 3


def test_a_learner_that_gave_up_is_not_the_faster_one():
    rows = [
        {"case": case, "x": x, "rounds": rounds + noise, "converged": converged}
        for case, x, rounds, converged in [
            ("a", 0, 1, 0),
            ("b", 0, 9, 1),
            ("a", 1, 1, 1),
            ("b", 1, 9, 1),
        ]
        for noise in (0.0, 0.1)
    ]
    data = Evidence(pa.Table.from_pylist(rows), ["case", "x"])
    assert data.against("rounds", "case", "a", "b").verdict == "partly"


@pytest.mark.parametrize(
    ("own", "control", "verdict"),
    [
        ("holds", "fails", "holds"),
        ("holds", "holds", "unclear"),
        ("partly", "partly", "unclear"),
        ("fails", "holds", "fails"),
    ],
)
def test_a_test_that_the_control_passes_gives_no_holds(own, control, verdict):
    result = judged(14, "claim", Finding("", own, True), Finding("", control, True))
    assert (result.verdict, result.control) == (verdict, control)


@pytest.mark.parametrize(
    ("settings", "verdict", "control"),
    [
        ([f"learner={CONTROL}"], "fails", "fails"),
        (["learner=newton"], "holds", "fails"),
        (["learner=newton", "mvnos.price_weight=0"], "unclear", "holds"),  # the split is right then
    ],
)
@pytest.mark.slow
def test_fig14_judges_the_learner_that_is_given(commands, settings, verdict, control):
    options = [word for setting in settings for word in ("--set", setting)]
    row, _ = json.loads(commands.run("paper", "--figures", 14, "--runs", 2, "--json", *options)[0])
    assert bool(row["cause"]) == (verdict != "holds")
    assert (row["verdict"], row["control"]) == (verdict, control)
    assert settings[0].partition("=")[2] in row["claim"]


@pytest.mark.parametrize("setting", ["learner=newton", "radio.sinr_db=0"])
def test_what_a_figure_chooses_itself_cannot_be_set(commands, setting):
    _, err = commands.run("paper", "--figures", 8, "--set", setting, status=2)
    assert "Fig. 8 chooses this itself" in err


def test_a_finding_says_what_was_measured():
    data = evidence([1000, 3000, -1], noise=0)
    assert data.trend("y", "x", 1) == Finding("0 → 3,999; 6 of 9 steps agree, 3 disagree", "partly")
    assert (
        data.against("y", "x", 1, 2).measured
        == "1,333 against 2,666; 2 of 3 points agree, 1 disagree"
    )
    assert [spelled(value) for value in (0.12345, 123.45, 1234.5)] == ["0.123", "123", "1,234"]
    assert [tally(signs) for signs in ([1, 0], [1, 0, 0], [])] == ["holds", "unclear", "unclear"]
    assert judged(5, "claim", fact("seen", True), None)[2:] == ("seen", "holds", None, None, None)
    ours, control = fact("seen", True, learning=True), fact("not seen", False, learning=True)
    assert judged(8, "claim", ours, control)[2:] == ("seen", "holds", "fails", "not seen", None)


def test_a_single_run_shows_no_change():
    assert change(*(Evidence(pa.table({"y": [y]}), []) for y in (1.0, 9.0)), "y") == 0
