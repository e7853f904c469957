"""What the report and the picture of a run leave out, and what they keep."""

import re
from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.results.curves import curves
from ranbus.results.report import data
from support import worked_scenario


@pytest.mark.slow
def test_the_slider_has_the_slots_that_the_summary_and_the_events_name(opened):
    report = opened("many slots")
    named = {int(one) for one in re.findall(r"slot (\d+)", report.page.inner_text(".story"))}
    assert named >= {1, 3, 4}
    report.turn_to(0)
    reached = set()
    for _ in range(6):
        reached.add(int(report.page.inner_text("output")))
        report.press("ArrowRight")
    assert reached >= named
    assert report.page.get_attribute("#slot", "max") == "199"

    report.type_zoom(1, 3)
    rounds = [row["Round of the run"] for row in report.csv("Nash gap")]
    assert set(rounds) == {"1", "2", "3"}
    held = set(report.page.evaluate("RUNS[0].clusters[0].rounds"))
    low = next(at for at in range(3000, 6000) if not held & {at, at + 1})
    report.type_zoom(low, low + 1)
    assert f"leaves out rounds {low:,} to {low + 1:,}" in "".join(report.svg("Nash gap").itertext())


def test_the_smallest_report_keeps_what_is_named(run_of, monkeypatch):
    monkeypatch.setattr(data, "_VALUES", 100)
    monkeypatch.setattr(data, "_MOST_LINES", 3)
    (outage,) = data.page_data([run_of("many slots")])["runs"][0]["clusters"]
    assert [one["slot"] for one in outage["details"]] == [1, 3, 4]
    assert outage["congestion"]["names"] == ["tower", "stadium", "mall"]
    (faulty,) = data.page_data([run_of("faulty")])["runs"][0]["clusters"]
    assert len(faulty["rounds"]) < 200
    assert {250 * one["slot"] + one["round"] for one in faulty["events"]} <= set(faulty["rounds"])
    assert [one["mvno"] for one in faulty["details"][0]["mvnos"]] == ["mvno-1", "mvno-2", "mvno-3"]


def test_a_gap_that_stands_for_a_missing_report_is_not_plotted(run_of):
    run = run_of("faulty")
    gaps = run.rounds["gap"].to_numpy()
    (line,) = (one for one in run.plot().axes[2].lines if one.get_label() == "Nash gap")
    assert (gaps == 1).sum() > 20
    assert np.array_equal(np.isnan(line.get_ydata()), gaps == 1)
    assert np.nanmax(curves(run, points=30).gap) == gaps[gaps < 1].max()


@pytest.mark.slow
def test_the_report_stays_small_for_long_and_wide_runs(opened):
    long = ranbus.simulate(worked_scenario(rounds_per_slot=100_000, learner="newton"), engine="sim")
    wide = ranbus.simulate(
        "boston", engine="sim", learner="newton", set={"sites.count": 1000, "slots": 3}
    )
    assert opened(wide, long).page.locator(".rrh").count() == 1000
    assert Path("report-0.html").stat().st_size < 2e6
    thinned = curves(long)
    assert (thinned.rounds[-1], thinned.gap.max()) == (99_999, max(long.rounds["gap"].to_pylist()))
