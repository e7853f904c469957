"""What the page shows."""

import re
from itertools import combinations

import numpy as np

import ranbus
from ranbus.results.report.data import page_data
from support import AWKWARD_NAMES, awkward_run, rewind


def attributes(nodes, *keys):
    return nodes.evaluate_all("(all, keys) => all.map(a => keys.map(k => a.getAttribute(k)))", keys)


def test_a_cell_that_is_down_is_marked_so_and_has_no_price(opened):
    report = opened("outage")
    dearest = [row["Price"] for row in report.csv("Prices") if row["line"] == "dearest RRH"]
    assert dearest == ["14", "10", "10", "14", "14", "14"]
    assert {row["state"] for row in report.rows("RRHs, ")} == {"up"}
    report.turn_to(1)
    down, *others = report.rows("RRHs, ")
    assert [down[key] for key in ("RRH", "state", "price")] == ["tower", "down", "–"]
    assert {row["state"] for row in others} == {"up"}
    assert "tower (down)" in report.page.locator(".column").all_text_contents()


def test_names_stay_text_in_the_page(opened):
    page = opened(awkward_run(engine="sim")).page
    assert AWKWARD_NAMES[0] in page.inner_text("h1")
    page.fill("#find-rrh", AWKWARD_NAMES[0])
    page.fill("#find-mvno", "[red]")
    assert page.inner_text("#result") == f"[red] holds 16.7% of {AWKWARD_NAMES[0]}."
    assert page.locator("main script").count() == 0


def test_names_that_differ_only_in_the_middle_get_distinct_labels(opened):
    middles = [f"{one}{'x' * 30}{two}" for one in ("north", "south") for two in "AB"] + ["east"]
    names = [f"Metropolitan operator site {one} on the roof, sector 1" for one in middles]
    scenario = {
        "rrh": [{"name": name, "capacity": 100 + 50 * at} for at, name in enumerate(names)],
        "mvno": [{"name": name, "users": 50} for name in names],
        "rounds_per_slot": 3,
    }
    run = ranbus.simulate(scenario, engine="sim")
    report = opened(run)
    found = [report.page.locator(one).all_text_contents() for one in (".column", ".row", ".name")]
    found.append(report.card("Congestion per").locator(".key").all_text_contents())
    found.append([text.get_text() for text in run.plot().legends[0].texts][:5])
    for labels in found:
        assert len(set(labels)) == 5
        assert sum("east" in label for label in labels) == 1
        assert max(map(len, labels)) < 40


def test_the_report_counts_slots_and_clusters_apart_and_sums_only_whole_slots(opened):
    values = {"sites.count": 30, "clusters.count": 7, "learner": "newton"}
    run = ranbus.simulate("boston", engine="sim", set=values, out="out")
    assert "1 of 1 slot in each of 7 clusters" in opened(run).page.inner_text("main")
    rewind("out", 6)
    assert page_data([ranbus.load("out")])["runs"][0]["whole"] == []


def test_the_report_compares_runs_and_copes_with_one_that_never_began(opened):
    ranbus.simulate("fig14", engine="sim", learner="newton", out="out")
    rewind("out", 0)
    page = opened("outage", ranbus.load("out")).page
    page.select_option("#run", index=1)
    assert "2 runs compared" in page.inner_text("main")
    assert "No slot was finished" in page.inner_text("main")


def test_a_comparison_names_the_settings_the_rounds_and_the_curves_that_coincide(opened):
    runs = [
        ranbus.simulate("fig14", engine="sim", learner=name, set={"radio.sinr_db": db}, out=name)
        for name, db in (("algorithm-2", 0), ("newton", 0), ("exponential", 9))
    ]
    needed = np.median(runs[2].slots["rounds_to_settle"])
    report = opened(*runs)
    assert report.card("Settings").locator("td").all_text_contents() == [
        *("learner", "algorithm-2", "newton", "exponential"),
        *("radio.sinr_db", "0.0", "0.0", "9.0"),
    ]
    assert report.page.locator(".story p").all_text_contents()[:3] == [
        "newton reached the equilibrium in every slot, after a median of 1 round.",
        f"exponential reached the equilibrium in every slot, after a median of {needed:g} rounds.",
        "algorithm-2 reached the equilibrium in 0 of 6 slots.",
    ]
    keys = report.card("Mean congestion").locator(".key").all_text_contents()
    assert keys[1:] == ["newton (drawn over algorithm-2)", "exponential"]
    lines = report.card("Rounds needed").locator(".line path")
    assert attributes(lines, "stroke") == [["#D55E00"], ["#009E73"]]  # as in the other charts


def test_a_flat_city_looks_flat_and_nothing_on_its_map_covers_anything(opened):
    rrhs = [{"name": f"cell {at}", "x_m": 300 * (at // 10), "y_m": at % 2} for at in range(30)]
    scenario = {"rrh": rrhs, "mvnos": {"count": 3, "users": 50_000}, "learner": "newton"}
    report = opened(ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 3}))
    page = report.page
    discs = np.array(attributes(page.locator(".rrh"), "cx", "cy", "r"), float)
    assert min(np.hypot(*(a - b)[:2]) - 2 * a[2] for a, b in combinations(discs, 2)) >= 0
    fills = attributes(page.locator(".rrh"), "fill")
    assert np.ptp(np.array([re.findall(r"\d+", one) for (one,) in fills], int), axis=0).max() < 5
    boxes = page.locator(".name").evaluate_all(
        "all => all.map(a => a.getBBox()).map(b => [b.x, b.y, b.x + b.width, b.y + b.height])"
    )
    assert len(boxes) > 10
    for a, b in combinations(boxes, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    assert page.locator(".column").all_text_contents() == [one["name"] for one in rrhs]
    assert len(report.rows("RRHs, ")) == 12
    report.card("RRHs, ").get_by_text("Show all").press("Enter")
    assert len(report.rows("RRHs, ")) == 30
    report.press("Enter")
    assert len(report.rows("RRHs, ")) == 12
    assert page.locator("#slot").count() == page.get_by_text("Slot by slot").count() == 0
    spans = [[1, 1], [2, 3], [0.9, 11], [2e-7, 9e-6], [1e-16, 1]]
    assert min(page.evaluate("all => all.map(one => logAxis(one, 0, 1).ticks.length)", spans)) >= 3
    assert page.evaluate("number(-0)") == "0"


def test_a_large_number_is_shown_with_its_own_last_digits(opened):
    scenario = {
        "rrh": [{"name": "cell", "capacity": 7_654_321}],
        "mvnos": {"count": 1, "users": 1_234_567},
    }
    (row,) = opened(ranbus.simulate(scenario, engine="solve")).rows("RRHs, ")
    assert (row["users"], row["capacity"]) == ("1,234,567", "7,654,321")


def test_each_owner_has_its_lines_and_its_row_beside_the_monopoly(opened, run_of):
    report, run = opened("duopoly"), run_of("duopoly")
    opening = report.page.inner_text("main")
    assert "a monopoly would have charged 80 there" in opening
    owners = run.owners.to_pandas()
    for title, key in ("Each owner's mean price", "price"), ("Each owner's profit", "profit"):
        saved = report.saved(title, "CSV")
        assert "a monopoly" in saved
        for value in owners[key]:
            assert f"{value:.6g}" in saved
    assert [row["owner"] for row in report.rows("Owners")] == ["east", "west"]
