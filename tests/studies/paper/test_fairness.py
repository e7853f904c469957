"""Each claim can go either way, and a cause is given only where the runs show it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyarrow as pa
import pytest

import ranbus
from ranbus.run.plan import prepare
from ranbus.studies.paper import adaptation
from ranbus.studies.paper.claims import OF_SWEEPS, fig12_elastic
from ranbus.studies.paper.control import CONTROL, at_equal_congestion
from ranbus.studies.paper.evidence import UNEXPLAINED, Evidence, Finding, fact, judged
from ranbus.studies.paper.keys import CONGESTION, PRICE, RRHS, WEIGHT
from ranbus.studies.sweep.spec import load_sweep
from ranbus.studies.sweep.trials import run_trials


def made_up(grid, metrics):
    """Three runs at each point of a grid, with the metrics that a function gives for the point."""
    rows = [
        dict(zip(grid, point, strict=True)) | metrics(*point)
        for point in product(*grid.values())
        for _ in range(3)
    ]
    return Evidence(pa.Table.from_pylist(rows), list(grid))


def found(claims, words):
    (finding,) = (finding for claim, finding in claims if words in claim)
    return finding


def fig14(**keys):
    plans = (prepare("fig14", {"seed": seed, "positions.sample": 500, **keys}) for seed in (1, 2))
    traces = [trace for plan in plans for trace in adaptation.traced(plan)]
    return [finding for _, finding in adaptation.fig14(traces, keys["learner"])]


def test_algorithm_2_evens_out_congestion_long_before_its_users_settle():
    adapts, settles = fig14(learner="algorithm-2")
    assert (adapts.verdict, adapts.cause, settles.verdict) == ("holds", "", "fails")
    assert "of 10 changes" in adapts.measured  # the cold start is no change
    assert "still converging" in settles.cause
    assert [finding.verdict for finding in fig14(learner="newton")] == ["holds", "holds"]


@pytest.mark.parametrize(
    ("keys", "verdict", "cause"),
    [
        ({"learner": CONTROL}, "fails", "stays as it is"),
        ({"learner": "algorithm-2", "step": 0.1}, "fails", "falls, but by only"),
        ({"learner": "newton", "slots": 1}, "unclear", "No slot after the first"),
    ],
)
def test_fig14_says_why_a_learner_does_not_adapt(keys, verdict, cause):
    adapts, _ = fig14(**keys)
    assert (adapts.verdict, cause in adapts.cause) == (verdict, True)


def test_a_step_that_diverges_is_not_called_slow():
    adapts, settles = fig14(learner="algorithm-2", step=30)
    assert (adapts.verdict, settles.verdict) == ("fails", "fails")
    assert "swings back and forth" in adapts.cause
    assert settles.cause == adapts.cause


def test_a_trace_has_the_rounds_of_a_recorded_run():
    keys = {"learner": "algorithm-2", "slots": 2, "positions.sample": 500}
    traces = adaptation.traced(prepare("fig14", keys))
    recorded = ranbus.simulate("fig14", engine="sim", set=keys).congestion()
    np.testing.assert_allclose(np.concatenate([t.congestion for t in traces]), recorded, rtol=1e-6)
    with ranbus.Session("fig14", engine="solve", set=keys) as session:
        _, exact = (slot.congestion for slot in session)
    error = np.sqrt(np.mean((recorded[50] - exact) ** 2)) / exact.mean()
    assert traces[1].error[0] == pytest.approx(error, rel=1e-4)


def fig08(converges=lambda gain: gain < 2, rounds=lambda _: 100, congestion=lambda _: 1):
    """Fig. 8's findings, with `rounds` and `congestion` by RRHs in the runs at equal congestion."""
    rows = [
        {"case": case, "step": step, RRHS: rrhs, CONGESTION: 100 / rrhs, "mvnos": 20.0}
        | {"rounds": rrhs / step if step else 2.0}
        | {"converged": float(not step or converges(step * 100 / rrhs))}
        for case, step in [("fixed", 0.1), ("fixed", 0.2), ("fixed", 1.0), ("newton", None)]
        for rrhs in (20, 100)
        for _ in range(3)
    ]
    equal = made_up(
        {RRHS: [20, 100]},
        lambda rrhs: {"rounds": rounds(rrhs), CONGESTION: congestion(rrhs), "converged": 1.0},
    )
    return list(OF_SWEEPS[8](Evidence(pa.Table.from_pylist(rows), ["step", RRHS, "case"]), equal))


def test_a_step_past_the_bound_counts_only_against_our_own_claim():
    assert found(fig08(), "high probability").verdict == "holds"
    ours = found(fig08(), "Not in the paper: every step")
    assert ours.verdict == "partly"
    assert "Of the 3 runs that missed, 3 were near or past" in ours.cause
    assert "ran out" not in ours.cause
    assert found(fig08(lambda _: True), "every step")[1:] == ("holds", True, "")


def test_runs_that_miss_under_the_bound_are_not_blamed_on_it():
    claims = fig08(lambda gain: gain > 2)
    paper = found(claims, "high probability")
    assert paper.verdict == "fails"
    assert paper.cause == "In 15 runs the step was under the stable bound, but rounds ran out."


@pytest.mark.parametrize(
    ("equal", "verdict", "is_blamed"),
    [
        ({}, "fails", True),
        ({"rounds": lambda rrhs: rrhs}, "holds", False),
        ({"congestion": lambda rrhs: 100 / rrhs}, "unclear", False),
    ],
)
def test_congestion_is_named_as_the_cause_only_if_the_control_shows_it(equal, verdict, is_blamed):
    claims = fig08(**equal)
    paper = found(claims, "More RRHs")
    assert (paper.verdict, "cause is congestion" in paper.cause) == ("holds", is_blamed)
    assert found(claims, "equal congestion").verdict == verdict


def test_the_control_of_fig8_has_equal_congestion():
    sweep = at_equal_congestion(load_sweep("fig08", {"positions.sample": 300}))
    sweep = replace(sweep, points=[p for p in sweep.points if p.labels["radio.sinr_db"] == 0])
    assert [point.labels[RRHS] for point in sweep.points] == [20, 50, 100]
    few, many = (
        np.mean([row[CONGESTION] for row in run_trials(sweep, at, range(4))]) for at in (0, 2)
    )
    assert few == pytest.approx(many, rel=0.2)  # the paper's sweep has a factor of 5


def test_algorithm_1_takes_the_same_steps_with_a_qp_solver():
    keys = {"slots": 1, "rounds_per_slot": 9, "mvnos.price_weight": 0.02, "positions.sample": 500}
    by_qp, closed = (
        ranbus.simulate("fig14", engine="sim", learner=name, set=keys).allocation()
        for name in ("ranbus.studies.paper.qp_response:QpResponse", "best-response")
    )
    np.testing.assert_allclose(by_qp, closed, atol=1e-4 * closed.max())


@pytest.mark.parametrize(("seconds", "verdict"), [(1.0, "holds"), (3.0, "fails")])
def test_fig7_compares_algorithm_2_with_the_algorithm_1_that_solves_qps(seconds, verdict):
    names = [case.name for case in load_sweep("fig07").spec.case]
    times = {"Algorithm 1, PIQP": 2.0, "Algorithm 2, γ = 0.1": seconds}
    data = made_up(
        {RRHS: [20, 100], "case": names},
        lambda _, case: dict.fromkeys(["time_s", "steps_s"], times.get(case, 0.5)) | {"rounds": 10},
    )
    claims = dict(OF_SWEEPS[7](data))
    paper = claims["Algorithm 2 is faster than Algorithm 1 (s)"]
    assert paper.verdict == verdict
    assert ("10 rounds of 300 ms, against 10 rounds of 200" in paper.cause) == (verdict == "fails")
    assert found(claims.items(), "closed form").verdict == "fails"


@pytest.mark.parametrize(
    ("rounds", "round_s", "verdicts", "is_the_link"),
    [
        (100, 0.005, ["holds", "holds"], False),
        (1200, 0.005, ["holds", "fails"], True),
        (100, 0.2, ["fails", "fails"], False),
    ],
)
def test_fig13_keeps_our_delay_out_of_the_papers_claim(rounds, round_s, verdicts, is_the_link):
    data = made_up(
        {RRHS: [50], "mvnos.count": [40], "network.delay_ms": [0, 10], "case": ["ours", "newton"]},
        lambda *point: {"rounds": rounds, "duration_s": rounds * (round_s + 2e-3 * point[2])},
    )
    (_, paper), (claim, ours), _ = OF_SWEEPS[13](data)
    assert [paper.verdict, ours.verdict] == verdicts
    assert claim.startswith("Not in the paper")
    assert ("round trips alone" in ours.cause) == is_the_link


@pytest.mark.parametrize(
    ("slope", "verdict", "is_moved"),
    [(1, "holds", False), (0, "unclear", True), (-1, "fails", False)],
)
def test_fig11_blames_moved_load_only_if_the_mean_stays(slope, verdict, is_moved):
    data = made_up(
        {WEIGHT: [0, 0.5], RRHS: [20, 50]},
        lambda w, _: {CONGESTION: 2 + slope * w, "max_congestion": 2 + 4 * w, "deployment_cost": 1},
    )
    for words in "higher at π", "It rises":
        finding = found(OF_SWEEPS[11](data), words)
        assert (finding.verdict, "moves load" in finding.cause) == (verdict, is_moved)


@pytest.mark.parametrize(
    ("paid", "steady", "verdict", "is_the_jump"),
    [(2, 1, "fails", True), (1, 1, "fails", False), (2, 1.5, "holds", False)],
)
def test_fig12_blames_the_first_jump_only_if_it_explains_the_gain(
    paid, steady, verdict, is_the_jump
):
    cases = {"uniform": (1, 1), "weighted": (1, 1), "adaptive": (2, paid), "steady": (steady, 1)}
    data = made_up(
        {PRICE: [5, 10], "case": list(cases)},
        lambda _, case: dict(zip(["profit", "mean_price_paid"], cases[case], strict=True)),
    )
    finding = found(OF_SWEEPS[12](data), "Not in the paper: the gain")
    assert (finding.verdict, "raises prices once" in finding.cause) == (verdict, is_the_jump)


@pytest.mark.parametrize("raised", [2, 0])
def test_elastic_demand_is_blamed_only_if_prices_rose(raised):
    def metrics(price, case):
        paid = price * raised if case == "adaptive" else price
        return {"profit": 2 - (case == "adaptive"), "mean_price_paid": paid, "unserved": paid}

    swept = made_up({PRICE: [5, 60], "case": ["uniform", "", "adaptive", "-"]}, metrics)
    best = made_up({PRICE: [50], "case": ["best"]}, metrics)
    data = Evidence(pa.concat_tables([swept._runs, best._runs]), [PRICE, "case"])
    outcomes = [(finding.verdict, bool(finding.cause)) for _, finding in fig12_elastic(data)]
    assert outcomes == [("fails", bool(raised))] * 2


def test_a_verdict_that_does_not_hold_always_says_what_is_known_of_its_cause():
    assert judged(5, "", fact("", True), None).cause is None
    assert judged(5, "", fact("", False), None).cause == UNEXPLAINED
    assert judged(5, "", fact("", False).because("This."), None).cause == "This."
    passes = Finding("", "holds", True, "This.")
    assert "never learns" in judged(8, "", passes, passes).cause


def test_points_that_do_not_converge_are_marked():
    fixed = {"name": "fixed", "set": {"learner": "algorithm-2"}, "grid": {"step": [2, 40]}}
    keys = {"slots": 1, "rounds_per_slot": 300, "stop_at_misplaced": 1e-2, "positions.sample": 300}
    study = {"scenario": "fig14", "method": "learn", "set": keys}
    study |= {
        "case": [fixed, {"name": "idle", "set": {"learner": CONTROL, "stop_at_misplaced": 1e-9}}]
    }
    outcome = ranbus.sweep(study | {"plot": {"x": "step", "y": ["rounds", "gap"]}}, workers=1)
    rounds, gap = outcome.plot().axes
    crosses = [
        [list(line.get_xdata()) for line in panel.lines if line.get_marker() == "x"]
        for panel in (rounds, gap)
    ]
    assert crosses == [[[40]], []]
    assert [text.get_text() for text in rounds.texts] == ["idle, 1 of 1 settings did not converge"]
    assert not rounds.patches
