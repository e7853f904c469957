"""What is made from a run folder: the plot and the exports."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ranbus
from ranbus.model.rates import Figures
from ranbus.results.all_clusters import whole_area
from ranbus.results.export import export
from ranbus.results.plots import convergence_figure
from ranbus.run.record.timings import Timings
from support import AWKWARD_NAMES, awkward_run


def test_names_stay_text_in_plots_files_and_spreadsheets(tmp_path):
    run = awkward_run()
    assert {path.parent for path in tmp_path.rglob("*.jsonl")} == {tmp_path / run.path / "logs"}
    assert (run.path.parent, len(list(run.path.glob("logs/agent*")))) == (
        Path("runs"),
        len(AWKWARD_NAMES),
    )
    figure = convergence_figure(run)
    figure.savefig("plot.png")  # would fail on \x if it were taken for mathematics
    assert [text.get_text() for text in figure.legends[0].texts][-3:-1] == [" ../x", " _a\\x1b[2J"]
    export(run, Path("csv"))
    with Path("csv/mvnos.csv").open(encoding="utf-8-sig") as file:
        assert [row["mvno"] for row in csv.DictReader(file)] == [
            name.replace("=1", "'=1") for name in AWKWARD_NAMES
        ]


def test_the_figure_has_a_line_for_each_rrh_and_marks_the_slots():
    run = ranbus.simulate("fig14", engine="sim")
    top, _, bottom = convergence_figure(run).axes
    assert np.array_equal(
        np.array([line.get_ydata() for line in top.lines[:10]]).T, run.congestion()
    )
    assert [line.get_xdata()[0] for line in bottom.lines[:5]] == [49.5, 99.5, 149.5, 199.5, 249.5]
    for line, column in zip(bottom.lines[5:], ("gap", "misplaced"), strict=False):
        assert np.array_equal(line.get_ydata(), np.maximum(run.rounds[column], 1e-16))
    assert "our variant" in top.get_title("left")


@pytest.mark.parametrize("rounds", [2, 50])
def test_the_figure_shows_each_rrhs_users_and_marks_the_true_equilibrium(rounds):
    run = ranbus.simulate("fig14", engine="sim", set={"rounds_per_slot": rounds})
    lines = convergence_figure(run).axes[1].lines
    ends = np.array([line.get_ydata()[rounds - 1 :: rounds] for line in lines[:10]]).T
    assert ends.ravel() == pytest.approx(run.rrhs["users"].to_numpy())
    rings = np.array([line.get_ydata() for line in lines[-10:]]).T
    exact = [slot.allocation.sum(axis=0) for slot in ranbus.Session("fig14", engine="solve")]
    assert rings == pytest.approx(np.array(exact))
    assert np.allclose(rings, ends) == (rounds == 50)


@pytest.mark.parametrize("rounds", [1, 50])
def test_under_3gpp_the_figure_counts_blocks_and_marks_only_slots_that_settled(rounds):
    values = {"slots": 2, "sites.count": 3, "rounds_per_slot": rounds}
    run = ranbus.simulate("city", engine="sim", set=values)
    top, middle, _ = run.plot().axes
    assert "users" not in (top.get_ylabel() + middle.get_ylabel()).lower()
    for panel, key in (top, "congestion"), (middle, "need"):
        rings = np.array([line.get_ydata() for line in panel.lines[-9:]]).T.ravel()
        expected = run.rrhs[key].to_numpy() * (1 if rounds == 50 else np.nan)
        assert rings == pytest.approx(expected, nan_ok=True)


def test_exports_carry_rates_needs_and_azimuths():
    run = ranbus.simulate("city", engine="solve", set={"slots": 2, "sites.count": 3})
    export(run, Path("csv"), slot=1)
    for name in "rates", "positions", "mvnos", "slices", "rrhs":
        table = run.table(name, slot=1).to_pandas().select_dtypes("number")
        saved = pd.read_csv(f"csv/{name}.csv")[table.columns].to_numpy(float)
        assert saved == pytest.approx(table.to_numpy(float), nan_ok=True)
    azimuths = {row["rrh"]: row["azimuth_deg"] for row in run.rrhs.to_pylist()}
    for file, name in ("sites", "rrhs"), ("slices", "slices"):
        text = Path(f"csv/{file}.geojson").read_text()
        rows = [one["properties"] for one in json.loads(text)["features"]]
        assert "NaN" not in text
        assert [row["need"] for row in rows] == run.table(name, slot=1)["need"].to_pylist()
        assert {row["rrh"]: row["azimuth_deg"] for row in rows} == azimuths


def test_exports_hold_the_runs_values_and_read_back_as_sites(commands):
    Path("cells.csv").write_text("name,lat,lon\na,48.85,2.35\nb,48.851,2.352\n")
    run = ranbus.simulate(
        "fig14", engine="sim", sites="cells.csv", set={"sites.count": 2}, out="out"
    )
    commands.run("export", "out")
    assert pd.read_csv("out/export/slices.csv").users.to_numpy() == pytest.approx(
        np.array(run.slices["users"]), rel=1e-12
    )
    assert pd.read_csv("out/export/congestion.csv").congestion.to_numpy() == pytest.approx(
        run.congestion().ravel()
    )
    features = json.loads(Path("out/export/slices.geojson").read_text())["features"]
    assert len(features) == len(run.slices)
    assert {
        tuple(f["geometry"]["coordinates"]) for f in features if f["properties"]["rrh"] == "a"
    } == {(2.35, 48.85)}
    assert json.loads(commands.run("sites", "out/export/sites.geojson", "--json")[0])["lat"] == [
        48.85,
        48.851,
    ]
    assert "--overwrite" in commands.run("export", "out", status=2)[1]


def test_percentiles_are_within_two_percent():
    times, timings = np.random.default_rng(0).lognormal(-7, 1, 20_000), Timings(1)
    timings.add(times, np.empty(0))
    of_rounds, of_agents = timings.figures()
    assert list(of_rounds.values()) == pytest.approx(np.percentile(times, [50, 99, 100]), rel=0.021)
    assert np.isnan(of_agents["reply_p50_s"]).all()


def test_clusters_add_up():
    keys = "slot mvnos rounds gap max_congestion rrhs users cost profit"
    keys += " mean_congestion mean_price_paid price_of_anarchy"
    rows = [
        (0, 2, 5, 1e-9, 3, 1, 10, 12, 100, 3, 10, 1.2),
        (0, 2, 9, 1e-7, 1, 3, 30, 30, 60, 1, 2, 1.0),
    ]
    (whole,) = whole_area(dict(zip(keys.split(), row, strict=True)) for row in rows)
    assert [whole[key] for key in keys.split()] == pytest.approx(
        [0, 2, 9, 1e-7, 3, 4, 40, 42, 160, 1.5, 4, 1.05]
    )


def test_clusters_add_up_when_one_is_empty_or_lacks_a_figure():
    full = dict.fromkeys(["slot", "mvnos", "rounds", "gap", "max_congestion", "misplaced"], 0)
    full["unserved"] = 0
    full |= dict.fromkeys(["rrhs", "users", "cost", "profit", "mean_congestion"], 2)
    full |= {"mean_price_paid": 7, "price_of_anarchy": 1.25}
    empty = {**dict.fromkeys(full, 0), "mean_price_paid": None, "price_of_anarchy": 1}
    no_rates = dict.fromkeys(
        ["need", "on_guarantee", "monopoly_price", "monopoly_profit", *Figures._fields]
    )
    full, empty = full | no_rates, empty | no_rates
    assert whole_area([full, empty], clusters=2) == [pytest.approx(full)]
    assert whole_area([empty, empty]) == [{**empty, "mean_congestion": None}]
    (half,) = whole_area([full, {**full, "unserved": 1, "mean_price_paid": 1}])
    assert (half["unserved"], half["mean_price_paid"]) == (1, 5)
    (lacking,) = whole_area([full, {**full, "price_of_anarchy": None, "misplaced": None}])
    assert (lacking["price_of_anarchy"], lacking["misplaced"], lacking["cost"]) == (None, None, 4)
