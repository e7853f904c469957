"""What is made from a run folder: the plot, the exports and the report."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ranbus
from ranbus.results.curves import curves
from ranbus.results.export import export
from ranbus.results.plots import convergence_figure
from ranbus.results.report import write_report
from ranbus.results.report.data import page_data
from ranbus.results.timing import Timings
from ranbus.results.totals import whole_area
from support import rewind, worked_scenario

NAMES = [
    "</script><script>document.title='owned'</script>",
    "[red]",
    "$\\x$",
    "=1+1",
    "../x",
    "_a\x1b[2J",
]
BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


def awkward_run(**options):
    rrhs = [{"name": name, "capacity": 100} for name in NAMES]
    scenario = {
        "name": NAMES[0],
        "rounds_per_slot": 3,
        "rrh": rrhs,
        "mvno": [{"name": name, "users": 5} for name in NAMES],
    }
    return ranbus.simulate(scenario, **options)


def rendered(*runs, script=""):
    """The page's DOM once headless Chromium has run it, and then `script`."""
    if not BROWSER:
        pytest.skip("needs Chromium")
    write_report(runs, Path("report.html"))
    page = Path("report.html").read_text("utf-8")
    assert not re.search(r"(src|href)=|url\(|@import", page)
    if script:
        page = re.sub("<meta http-equiv.*", "", page).replace(
            "</body>", f"<script>{script}</script></body>"
        )
        Path("report.html").write_text(page, "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    words = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={Path('profile').absolute()}",
        Path("report.html").absolute().as_uri(),
    ]
    done = subprocess.run(words, capture_output=True, text=True, timeout=90, check=True)
    assert "CONSOLE" not in done.stderr
    main = re.search("<main>(.*)</main>", done.stdout, re.DOTALL)[1]
    assert not re.search(r"NaN|undefined|Infinity", main)
    return main


def test_the_report_shows_a_run_and_follows_the_slider():
    run = ranbus.simulate("outage", engine="sim")
    first = rendered(run)
    for part in (
        "users in slot 0",
        "Each MVNO's slice",
        "Congestion per RRH",
        "Nash gap",
        "Round time",
        "profit",
        "flash-crowd",
    ):
        assert part in first
    assert f"tower (macro): congestion {run.rrhs['congestion'][0].as_py():.5g}" in first
    second = rendered(run, script="slot.value = 1; slot.dispatchEvent(new Event('input'))")
    assert "tower (macro): unavailable" in second


def test_the_report_compares_runs_and_copes_with_one_that_never_began():
    runs = [
        ranbus.simulate("fig14", engine="sim", learner=name, out=name)
        for name in ("newton", "exponential")
    ]
    rewind("exponential", 0)
    page = rendered(
        runs[0],
        ranbus.load("exponential"),
        script="run.selectedIndex = 1; run.dispatchEvent(new Event('change'))",
    )
    assert "2 runs compared" in page
    assert "No slot was finished" in page


@pytest.mark.slow
def test_the_report_stays_small_for_long_and_wide_runs():
    long = ranbus.simulate(worked_scenario(rounds_per_slot=100_000, learner="newton"), engine="sim")
    wide = ranbus.simulate(
        "boston", engine="sim", learner="newton", set={"sites.count": 1000, "slots": 3}
    )
    assert rendered(wide, long).count('class="rrh"') == 1000
    assert Path("report.html").stat().st_size < 2e6
    thinned = curves(long)
    assert (thinned.rounds[-1], thinned.gap.max()) == (99_999, max(long.rounds["gap"].to_pylist()))


def test_names_stay_text_in_the_page():
    page = rendered(awkward_run(engine="sim"))
    assert html.escape(NAMES[0], quote=False) in page
    assert "<script" not in re.sub('title="[^"]*"', "", page)


def test_names_stay_text_in_plots_files_and_spreadsheets(tmp_path):
    run = awkward_run()
    assert {path.parent for path in tmp_path.rglob("*.jsonl")} == {tmp_path / run.path / "logs"}
    assert (run.path.parent, len(list(run.path.glob("logs/agent*")))) == (Path("runs"), len(NAMES))
    figure = convergence_figure(run)
    figure.savefig("plot.png")  # would fail on \x if it were taken for mathematics
    assert [text.get_text() for text in figure.legends[0].texts][-2:] == [" ../x", " _a\\x1b[2J"]
    export(run, Path("csv"))
    with Path("csv/mvnos.csv").open(encoding="utf-8-sig") as file:
        assert [row["mvno"] for row in csv.DictReader(file)] == [
            name.replace("=1", "'=1") for name in NAMES
        ]


def test_the_figure_has_a_line_for_each_rrh_and_marks_the_slots():
    run = ranbus.simulate("fig14", engine="sim")
    top, bottom = convergence_figure(run).axes
    assert np.array_equal(
        np.array([line.get_ydata() for line in top.lines[:10]]).T, run.congestion()
    )
    assert [line.get_xdata()[0] for line in bottom.lines[2:]] == [49.5, 99.5, 149.5, 199.5, 249.5]
    for line, column in zip(bottom.lines, ("gap", "misplaced"), strict=False):
        assert np.array_equal(line.get_ydata(), np.maximum(run.rounds[column], 1e-16))
    assert "our variant" in top.get_title("left")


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


def test_the_report_counts_slots_and_clusters_apart_and_sums_only_whole_slots():
    values = {"sites.count": 30, "clusters.count": 7, "learner": "newton"}
    run = ranbus.simulate("boston", engine="sim", set=values, out="out")
    assert "1 of 1 slot in each of 7 clusters" in rendered(run)
    rewind("out", 6)
    assert page_data([ranbus.load("out")])[0]["whole"] == []


def test_clusters_add_up_when_one_is_empty_or_lacks_a_figure():
    full = dict.fromkeys(["slot", "mvnos", "rounds", "gap", "max_congestion", "misplaced"], 0)
    full["unserved"] = 0
    full |= dict.fromkeys(["rrhs", "users", "cost", "profit", "mean_congestion"], 2)
    full |= {"mean_price_paid": 7, "price_of_anarchy": 1.25}
    empty = {**dict.fromkeys(full, 0), "mean_price_paid": None, "price_of_anarchy": 1}
    assert whole_area([full, empty], clusters=2) == [pytest.approx(full)]
    assert whole_area([empty, empty]) == [{**empty, "mean_congestion": None}]
    (half,) = whole_area([full, {**full, "unserved": 1, "mean_price_paid": 1}])
    assert (half["unserved"], half["mean_price_paid"]) == (1, 5)
    (lacking,) = whole_area([full, {**full, "price_of_anarchy": None, "misplaced": None}])
    assert (lacking["price_of_anarchy"], lacking["misplaced"], lacking["cost"]) == (None, None, 4)
