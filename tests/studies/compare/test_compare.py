"""`ranbus compare`: its numbers against single runs, its intervals, its files and its mistakes."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ranbus
from ranbus.model.radio.cells import Cells
from ranbus.studies.compare.comparison import COMPARISON
from ranbus.studies.compare.study import load_comparison
from ranbus.studies.sweep.runner import run_study
from ranbus_broker import Sharing
from support import AWKWARD_NAMES, InProcess, slots_of, worked_scenario, write_scenario

TOWN = {
    "slots": 2,
    "sites": {"count": 4},
    "radio": {"model": "uma"},
    "positions": {"sample": 150},
    "pricing": {"policy": "adaptive", "unit_cost": 1},
    "mvno": [
        {"name": "a", "users": [200, 40], "positions": {"near": 0}},
        {"name": "b", "users": [0, 30], "rate_mbps": 4, "user_value": 30},
    ],
}
FIGURES = ["satisfied", "rate_p5_mbps", "rate_p50_mbps", "rate_mean_mbps", "fairness"]


def compared(scenario, schemes, repeats=3, out="out", pool=None, **values):
    sweep = load_comparison(scenario, schemes, repeats, values)
    pool = pool or InProcess()
    return run_study(COMPARISON, sweep, Path(out), pool, lambda *_: None, overwrite=False)


def by_key(table, *keys):
    return table.to_pandas().set_index(list(keys)).sort_index()


def test_every_figure_is_that_of_the_schemes_own_run():
    schemes = {
        "game": ("game", "proportional"),
        "static": ("strongest", "static"),
        "game+scpf": ("game", "scpf"),
        "optimum": ("optimum", "proportional"),
        "strongest": ("strongest", "proportional"),
    }
    found = compared(TOWN, list(schemes))
    runs = by_key(found.runs, "repeat", "scheme", "mvno")
    for name, (placement, sharing) in schemes.items():
        keys = {"slicing.placement": placement, "slicing.sharing": sharing}
        seed = int(runs.run_seed[2].iloc[0])
        run = ranbus.simulate(TOWN, seed=seed, set=keys, engine="solve")
        of_all = [*FIGURES, "cost", "profit", "mean_congestion", "max_congestion"]
        assert runs.loc[2, name, "all"][of_all].tolist() == pytest.approx(
            run.slots.to_pandas()[of_all].mean().tolist()
        )
        own = run.mvnos.to_pandas().groupby("mvno")[[*FIGURES, "cost"]].mean()
        assert runs.loc[2, name].loc[["a", "b"], own.columns].to_numpy() == pytest.approx(
            own.to_numpy()
        )
        profit = runs.loc[2, name].profit
        assert profit["all"] == pytest.approx(profit["a"] + profit["b"])

    results, rates = by_key(found.results, "scheme", "mvno", "metric"), found.rates.to_pandas()
    static, game = (runs.xs((name, "a"), level=[1, 2]).rate_p5_mbps for name in ("static", "game"))
    row = results.loc["static", "a", "rate_p5_mbps"]
    assert (row["mean"], row.n, row.against) == (pytest.approx(static.mean()), 3, "game")
    paired = stats.ttest_rel(static, game).confidence_interval()
    assert (row.difference_low, row.difference_high) == pytest.approx(tuple(paired))
    fifth = rates.query("scheme == 'static' and mvno == 'a' and percentile == 5")
    assert fifth["mean"].item() == pytest.approx(row["mean"])


def test_percentiles_are_of_all_clusters_users_together():
    scenario = {**TOWN, "slots": 1, "clusters": {"count": 2}, "mvno": [{"name": "a", "users": 300}]}
    (row, _) = compared(scenario, "game", 1).runs.to_pylist()
    slots = slots_of(scenario, {"seed": row["run_seed"]})
    rates = np.concatenate([slot.rates.by_pair[0] for slot in slots])
    users = np.concatenate([slot.placements[0].users for slot in slots])
    median = np.percentile(rates, 50, weights=users, method="inverted_cdf")
    assert (len(slots), row["rate_p50_mbps"]) == (2, pytest.approx(median))
    assert row["cost"] == pytest.approx(sum(slot.costs.sum() for slot in slots))


def test_a_worlds_radio_is_computed_once(monkeypatch):
    calls, loads = [], Cells.loads
    monkeypatch.setattr(Cells, "loads", lambda *given: calls.append(1) or loads(*given))
    compared(TOWN, "game,static,gps,scpf,bidding,optimum", 1)
    assert len(calls) == 2 * 2  # slots × MVNOs with places of their own


def test_a_scheme_differs_from_itself_by_exactly_nothing():
    results = compared(TOWN, "scpf,strongest+scpf,scpf,game").results.to_pandas()
    differences = results.set_index("scheme")[["difference", "difference_low", "difference_high"]]
    assert (differences.loc[["scpf", "strongest+scpf", "scpf (2)"]] == 0).all(axis=None)
    assert (differences.loc["game"] != 0).any(axis=None)


def test_intervals_cover_a_known_answer_95_times_in_100():
    """Each of 300 MVNOs is a trial: its users are uniform on [0, 2], at a price of 10.

    Its static slice holds 1.5 users, and its proportional slice always holds them all.
    """
    scenario = {
        "rrh": [{"name": "r", "capacity": 450, "price": 10}],
        "mvnos": {"count": 300, "users": {"draw": "uniform", "high": 2}},
    }
    results = compared(scenario, "game,static", 30).results.to_pandas().query("mvno != 'all'")
    profit = results.query("scheme == 'game' and metric == 'profit'")
    within = results.query("scheme == 'static' and metric == 'within_capacity'")
    assert len(profit) == len(within) == 300
    assert 0.92 < ((profit.ci_low < 10) & (profit.ci_high > 10)).mean() < 0.98
    assert 0.91 < ((within.difference_low < -0.25) & (within.difference_high > -0.25)).mean() < 0.98


def test_the_papers_radio_has_no_rates_and_needs_no_positions(capsys):
    found = ranbus.compare(worked_scenario(), repeats=2, out="out", workers=1)
    results = by_key(found.results, "scheme", "mvno", "metric")["mean"]
    assert "no RRH is the strongest without positions" in capsys.readouterr().err
    assert set(results["game", "all"].index) == {
        *("within_capacity", "mean_congestion", "max_congestion", "cost", "profit")
    }
    assert results["game", "all", "within_capacity"] == pytest.approx(1)
    assert results["game+static", "m1", "within_capacity"] == pytest.approx(1 - 27.428571 / 60)
    assert sorted(path.name for path in Path("out").glob("*.p[dn]?")) == [
        *("differences.pdf", "differences.png", "means.pdf", "means.png")
    ]
    with pytest.raises(ranbus.InputError, match="no figure 'rates_by_mvno'"):
        found.plot("rates_by_mvno")


@pytest.mark.slow
def test_the_command_writes_everything_keeps_names_as_text_and_resumes(commands):
    names = [*AWKWARD_NAMES, "a|b & 50%_x"]
    scenario = write_scenario({**TOWN, "mvno": [{"name": name, "users": 20} for name in names]})
    words = "compare", scenario, "--schemes", "game, gps", "--repeats", 3, "--out", "out"
    out, _ = commands.run(*words)
    assert re.search(r"Median rate \(Mbit/s\) +[\d.]+ ± [\d.]+ +[\d.]+ ± [\d.]+", out)
    table = pd.read_csv("out/results.csv")
    assert list(table)[:6] == ["scheme", "mvno", "metric", "mean", "ci_low", "ci_high"]
    assert "'=1+1" in set(table.mvno)
    markdown, latex = (Path("out", f"results.{kind}").read_text() for kind in ("md", "tex"))
    assert r"MVNO \</script\>\<script\>" in markdown
    assert r"MVNO a\|b \& 50%\_x: means" in markdown
    assert r"MVNO a\textbar{}b \& 50\%\_x: means" in latex
    assert r"MVNO \$\textbackslash{}x\$" in latex
    assert "\x1b" not in markdown + latex + out
    for name in "means", "differences", "rates_by_scheme", "rates_by_mvno":
        assert Path("out", f"{name}.png").stat().st_size > 20_000
        assert b"/Type3" not in Path("out", f"{name}.pdf").read_bytes()

    lost, *kept = sorted(Path("out/parts").iterdir())
    lost.unlink()
    times = [path.stat().st_mtime_ns for path in kept]
    again = pd.DataFrame(json.loads(commands.run(*words, "--json")[0]))
    assert again["mean"].tolist() == pytest.approx(table["mean"].tolist(), rel=1e-12)
    assert [path.stat().st_mtime_ns for path in kept] == times
    assert "other settings" in commands.run(*words[:3], "game,scpf", *words[4:], status=2)[1]


@pytest.mark.slow
def test_on_dask_with_a_class_that_no_worker_can_import(commands):
    class Halves(Sharing):
        def parts(self, usage):
            return np.full(usage.need.shape, 0.5)

    address = commands.dask_scheduler()
    commands.dask_worker(address)
    found = ranbus.compare(TOWN, ["game+static", ("game", Halves)], 3, scheduler=address)
    assert found.results.equals(compared(TOWN, ["game+static", ("game", Halves)]).results)
    assert found.results.to_pandas().query("metric == 'satisfied'").difference.abs().max() < 0.2


def test_a_repeat_that_fails_counts_for_no_scheme():
    class Fragile(Sharing):
        def parts(self, usage):
            return super().parts(usage) * (2 if usage.need.sum() > self.most else 1)

    scenario = worked_scenario(mvno=[{"name": "a", "users": {"draw": "uniform", "high": 100}}])
    Fragile.most = 50
    found = compared(scenario, ["game", ("game", Fragile)], 10)
    (count,) = set(found.results["n"].to_pylist())
    assert 0 < count < 10
    assert found.failure().startswith(
        f"{10 - count} of 10 repeats failed: slot 0: the sharing rule"
    )
    Fragile.most = 0
    with pytest.raises(ranbus.RunError, match="every repeat failed"):
        compared(scenario, ["game", ("game", Fragile)], 2, out="other")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"schemes": "game,statc"}, "unknown scheme 'statc'; did you mean 'static'"),
        ({"schemes": "game+sfpc"}, "unknown scheme 'game\\+sfpc'; "),
        ({"schemes": "scpf+game"}, "a placement and then a sharing rule"),
        ({"schemes": "game,,gps"}, "unknown scheme ''"),
        ({"schemes": []}, "from 1 to 50 schemes"),
        ({"schemes": [3]}, "unknown scheme 3"),
        ({"schemes": "game,no:Such"}, "the scheme no:Such: .*cannot load the sharing rule"),
        ({"schemes": "game", "set": {"slicing.sharing": "gps"}}, "the schemes decide"),
        ({"repeats": 0}, "repeats must be a whole number"),
        ({"set": {"mvno.a.name": "all"}}, "rename that MVNO"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(ranbus.InputError, match=cause):
        ranbus.compare(TOWN, **arguments, out="out")
    assert not Path("out").exists()
