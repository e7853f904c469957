"""The report: its sentences, and its page in a real browser."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
from itertools import combinations
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest

import ranbus
from ranbus.results.curves import curves
from ranbus.results.report import write_report
from ranbus.results.report.data import page_data
from ranbus.results.report.story import story_of, with_rounds_needed
from support import AWKWARD_NAMES, awkward_run, rewind, worked_scenario

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


# For scripts that are run in the page.
TOOLS = """
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const texts = (selector, within) => all(selector, within).map((node) => node.textContent);
const cardOf = (title) => all(".card").find((one) => one.firstChild.textContent.startsWith(title));
const press = (text, within) => all("button", within).find((one) => one.textContent === text).click();
"""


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


def opening(run):
    return story_of(run, with_rounds_needed(run))


def answer(*runs, script):
    """What the body of a function returns in the page."""
    shown = "main.textContent = encodeURIComponent(JSON.stringify((() => {%s})()))"
    return json.loads(unquote(rendered(*runs, script=TOOLS + shown % script)))


def test_the_report_shows_a_run_and_follows_the_slider():
    run = ranbus.simulate("outage", engine="sim")
    first = rendered(run)
    for part in (
        "users in slot 0",
        "Each MVNO's slice",
        "Congestion per RRH",
        "Nash gap",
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
    assert html.escape(AWKWARD_NAMES[0], quote=False) in page
    assert "<script" not in re.sub('title="[^"]*"', "", page)


def test_the_report_counts_slots_and_clusters_apart_and_sums_only_whole_slots():
    values = {"sites.count": 30, "clusters.count": 7, "learner": "newton"}
    run = ranbus.simulate("boston", engine="sim", set=values, out="out")
    assert "1 of 1 slot in each of 7 clusters" in rendered(run)
    rewind("out", 6)
    assert page_data([ranbus.load("out")])["runs"][0]["whole"] == []


def test_the_opening_says_how_fast_it_converged_where_it_was_worst_and_what_failed():
    run = ranbus.simulate("outage", engine="sim")
    needed, rrhs = run.slots["rounds_to_settle"].to_numpy(), run.rrhs.to_pandas()
    worst = rrhs.loc[rrhs.congestion.idxmax()]
    speed, place, mishap = opening(run)
    assert (
        f"every slot, after {np.median(needed):g} rounds at the median and {needed.max()} " in speed
    )
    assert f"at {worst.rrh} in slot {worst.slot}, with {worst.congestion:.3g}." in place
    assert mishap == "RRHs failed: tower in slot 1."


def test_the_opening_does_not_take_a_small_gap_for_the_equilibrium():
    run = ranbus.simulate("boston", engine="sim")
    (row,), (speed, place, _) = run.summary["slots"], opening(run)
    assert (
        f"gap of 1e-06, which was met, after {row['rounds']} rounds. The MVNOs stopped short"
        in speed
    )
    assert f"{100 * row['misplaced']:.3g}% of one MVNO's users misplaced" in speed
    assert "nearly even" in place
    missed = opening(ranbus.simulate("boston", engine="sim", set={"rounds_per_slot": 2}))
    assert missed[0].startswith("The MVNOs stopped short")
    assert missed[2].startswith("The run is missed-gap: ")
    assert "went unserved, in slot 7" in opening(ranbus.simulate("peak", engine="solve"))[2]


def test_a_slot_that_a_fault_unsettles_needs_the_rounds_until_it_stays_settled():
    run = ranbus.simulate("faulty", engine="sim")
    row, misplaced = with_rounds_needed(run)[2], run.table("rounds", slot=2)["misplaced"].to_numpy()
    assert row["needed"] > row["rounds_to_settle"]
    assert misplaced[row["needed"] - 2] > 1e-4 >= misplaced[row["needed"] - 1 :].max()


def test_a_comparison_names_the_settings_the_rounds_and_the_curves_that_coincide():
    runs = [
        ranbus.simulate("fig14", engine="sim", learner=name, set={"radio.sinr_db": db}, out=name)
        for name, db in (("algorithm-2", 0), ("newton", 0), ("exponential", 9))
    ]
    needed = np.median(runs[2].slots["rounds_to_settle"])
    found = answer(
        *runs,
        script="""return {
            settings: texts("td", cardOf("Settings")), story: texts(".story p"),
            keys: texts("text", cardOf("Mean congestion")),
            colours: all(".line path", cardOf("Rounds needed")).map((one) => one.getAttribute("stroke")),
        }""",
    )
    assert found["settings"] == [
        *("learner", "algorithm-2", "newton", "exponential"),
        *("radio.sinr_db", "0.0", "0.0", "9.0"),
    ]
    assert found["story"][:3] == [
        "newton reached the equilibrium in every slot, after a median of 1 round.",
        f"exponential reached the equilibrium in every slot, after a median of {needed:g} rounds.",
        "algorithm-2 reached the equilibrium in 0 of 6 slots.",
    ]
    assert found["keys"][-2:] == ["newton (lies on algorithm-2)", "exponential"]
    assert found["colours"] == ["#D55E00", "#009E73"]  # as in the other charts


def test_a_flat_city_looks_flat_and_nothing_on_its_map_covers_anything():
    rrhs = [{"name": f"cell {at}", "x_m": 300 * (at // 10), "y_m": at % 2} for at in range(30)]
    scenario = {"rrh": rrhs, "mvnos": {"count": 3, "users": 50_000}, "learner": "newton"}
    found = answer(
        ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 3}),
        script="""const rrhs = cardOf("RRHs, the most"), before = all("tbody tr", rrhs).length;
        const sign = rrhs.lastChild.textContent;
        press("Show all", rrhs);
        return {
            discs: all(".rrh").map((one) => ["cx", "cy", "r", "fill"].map((key) => one.getAttribute(key))),
            boxes: all(".name").map((one) => one.getBBox()).map((b) => [b.x, b.y, b.x + b.width, b.y + b.height]),
            columns: texts(".column"), headings: texts("h2"), sliders: all("[type=range]").length,
            table: [before, sign, all("tbody tr", rrhs).length],
        }""",
    )
    discs = np.array([disc[:3] for disc in found["discs"]], float)
    assert min(np.hypot(*(a - b)[:2]) - 2 * a[2] for a, b in combinations(discs, 2)) >= 0
    colours = np.array([re.findall(r"\d+", disc[3]) for disc in found["discs"]], int)
    assert np.ptp(colours, axis=0).max() < 5
    assert len(found["boxes"]) > 10
    for a, b in combinations(found["boxes"], 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    assert found["columns"] == [one["name"] for one in rrhs]
    assert found["table"] == [12, "12 of 30 rows. Show all", 30]
    assert (found["sliders"], "Slot by slot" in found["headings"]) == (0, False)


def test_faults_are_marked_and_charts_zoom_and_save():
    run = ranbus.simulate("faulty", engine="sim")
    found = answer(
        run,
        script="""const saved = [], chart = cardOf("Nash gap"), marks = texts(".event title", chart);
        download = (name, type, text) => saved.push([name, text]);
        const node = chart.querySelector("svg"), box = node.getBoundingClientRect();
        for (const [type, share] of [["pointerdown", 0.4], ["pointerup", 0.6]]) {
            node.dispatchEvent(new PointerEvent(type, { clientX: box.left + share * box.width }));
        }
        drawnFor = 0;
        showPage(); // as after a resize
        for (const one of [chart, cardOf("Each MVNO's users")]) press("Save CSV", one);
        press("Save SVG", chart);
        const spans = [[1, 1], [2, 3], [0.9, 11], [2e-7, 9e-6], [1e-16, 1]];
        return {
            saved, marks, range: all("[type=number]").map((one) => Number(one.value)),
            ticks: texts(".x", cardOf("Congestion per RRH")).map(Number),
            logs: spans.map((span) => logAxis(span, 0, 1).ticks.length), zero: number(-0),
        }""",
    )
    events = run.table("events").to_pylist()
    assert found["marks"] == [f"{row['kind']}: {row['subject']}" for row in events]
    low, high = found["range"]
    assert 200 < low <= min(found["ticks"]) < max(found["ticks"]) <= high < 700
    assert (min(found["logs"]) >= 3, found["zero"]) == (True, "0")
    gaps, users = (list(csv.reader(text.splitlines()))[1:] for _, text in found["saved"][:2])
    assert [float(row[2]) for row in gaps if row[0] == "Nash gap"] == pytest.approx(
        run.rounds["gap"].to_numpy()[low : high + 1], rel=0.006, abs=1e-16
    )
    assert [float(row[2]) for row in users if row[0] == "mvno-1"] == pytest.approx(
        run.mvnos["users"].to_numpy()[1::5], rel=1e-5
    )
    name, drawing = found["saved"][2]
    assert name == "nash-gap-and-misplaced-users.svg"
    assert "misplaced" in ElementTree.fromstring(drawing).itertext()


def test_names_stay_text_in_what_the_page_saves():
    table, drawing = answer(
        awkward_run(engine="sim"),
        script="""const saved = [];
        download = (name, type, text) => saved.push(text);
        for (const kind of ["CSV", "SVG"]) press(`Save ${kind}`, cardOf("Congestion per RRH"));
        return saved""",
    )
    names = {row[0] for row in list(csv.reader(table.splitlines()))[1:]}
    assert names == {name.replace("=1", "'=1") for name in AWKWARD_NAMES}
    assert not [node for node in ElementTree.fromstring(drawing).iter() if "script" in node.tag]
