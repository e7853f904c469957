"""The page by mouse, by keyboard, and by touch in a window of 390 pixels."""

import re

import pytest

import ranbus

SLICES, MAP = "Each MVNO's slice", "RRHs and users"


def value_in(text):
    return float(text.rsplit(": ", 1)[1].replace(",", ""))


def share_of(run, mvno, rrh, slot=0):
    allocation = run.allocation(slot)
    return f"{100 * allocation[mvno, rrh] / allocation[:, rrh].sum():.3g}%"


def test_events_show_both_counts_of_rounds_and_a_click_zooms_to_one(opened, run_of):
    report, events = opened("faulty"), run_of("faulty").table("events").to_pylist()
    marks = report.card("Congestion per").locator(".event text")
    assert marks.all_text_contents() == [f"{one['kind']}: {one['subject']}" for one in events]
    keys = "slot", "round in the slot", "round of the run"
    assert [[int(row[key]) for key in keys] for row in report.rows("Events")] == [
        [one["slot"], one["round"], 250 * one["slot"] + one["round"]] for one in events
    ]

    def assert_shown(at):
        low, high = report.zoom()
        assert at - 50 <= low < at < high < at + 300
        assert report.page.inner_text("output").strip() == str(at // 250)
        assert 0 < report.card("Congestion per").bounding_box()["y"] < 400

    marks.nth(3).click()
    assert_shown(520)
    report.card("Events").get_by_text("partition").click()
    assert_shown(270)
    report.card("Events").get_by_text("Show").last.press("Enter")
    assert_shown(820)
    report.type_zoom(270, 280)
    report.card("Nash gap").locator(".viewer").press("Home")
    assert report.readout("Nash gap").startswith("Nash gap, round 270 (slot 1, round 20): ")


def test_a_zoom_is_what_was_typed_or_dragged_and_outlives_a_resize(opened):
    report = opened("faulty")
    for ends in [260, 400], [510, 650], [5, 9]:
        report.type_zoom(*ends)
        assert report.zoom() == ends
    report.type_zoom(510, 650)
    report.type("input.to", 400)
    report.type("input.from", 260)
    assert report.zoom() == [260, 400]
    report.page.get_by_text("All rounds").click()
    chart, mouse = report.card("Nash gap").locator("svg"), report.page.mouse
    chart.hover()
    box = chart.bounding_box()
    for share, act in (0.4, mouse.down), (0.6, mouse.up):
        mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
        act()
    dragged = report.zoom()
    report.page.set_viewport_size({"width": 700, "height": 850})
    report.page.locator("svg[viewBox^='0 0 6']").first.wait_for()
    ticks = [int(one) for one in report.card("Congestion per").locator(".x").all_text_contents()]
    assert report.zoom() == dragged
    assert 200 < dragged[0] <= min(ticks) < max(ticks) <= dragged[1] < 700


def test_each_list_keeps_the_focus_while_the_keyboard_steps_through_it(opened):
    report = opened("outage", "market", "districts")
    for name in "run", "cluster", "colour":
        for _ in range(60):
            report.press("Tab")
            if report.page.evaluate("document.activeElement.id") == name:
                break
        report.press("ArrowDown", "ArrowDown")
        assert report.page.eval_on_selector(f"#{name}:focus", "one => one.selectedIndex") == 2
    assert "cluster 2 · newton · seed 3 · coloured by capacity" in report.saved(MAP, "SVG")


def test_the_keyboard_reads_charts_the_map_and_the_slices(opened, run_of):
    report, run = opened("outage"), run_of("outage")
    report.press("Tab", "ArrowDown", *["ArrowRight"] * 4)
    assert report.readout("Each MVNO's users") == "mvno-1, slot 4: 8,000"
    report.turn_to(1)
    report.press(*["Tab"] * 4, "End")
    assert report.readout(MAP) == "tower (macro): down"
    report.press("ArrowLeft")
    congestion = run.table("rrhs", slot=1)["congestion"][1].as_py()
    assert report.readout(MAP).startswith(f"station (micro): congestion {congestion:.5g}, ")
    report.press(*["Tab"] * 4, "ArrowRight", "ArrowDown")
    assert report.readout(SLICES) == f"mvno-1 holds {share_of(run, 1, 4, slot=1)} of mall"


@pytest.mark.parametrize("phone", [False, True], ids=["mouse", "tap"])
def test_pointing_reads_the_whole_value(opened, run_of, phone):
    report, run = opened("outage", phone=phone), run_of("outage")

    def read(title, selector, at):
        spot = report.card(title).locator(selector).nth(at)
        (spot.tap if phone else spot.hover)(force=True)
        readout = report.card(title).locator(".readout")
        assert readout.evaluate("a => a.scrollWidth <= a.clientWidth")
        return readout.text_content()

    profit = value_in(read("The owner's profit", ".line circle", 2))
    assert profit == pytest.approx(run.slots["profit"][2].as_py(), rel=1e-5)
    assert re.fullmatch(r"harbour \(micro\): .*, price 9", read(MAP, ".rrh", 2))
    assert read(SLICES, "text:has-text('%')", 0) == f"mvno-0 holds {share_of(run, 0, 2)} of harbour"
    assert report.page.evaluate("document.documentElement.scrollWidth") <= (390 if phone else 1250)


@pytest.mark.parametrize("phone", [False, True], ids=["wide", "390 px"])
def test_a_search_marks_a_cell_on_the_map_and_in_the_grid(opened, run_of, phone):
    report, run = opened("boston", phone=phone), run_of("boston")
    page = report.page
    report.type("#find-rrh", "RRH-87")
    report.type("#find-mvno", "mvno-1")
    assert page.inner_text("#result") == f"mvno-1 holds {share_of(run, 1, 87)} of rrh-87."
    ring, disc = report.card(MAP).locator(".found"), page.locator(".rrh").nth(87)
    for key in "cx", "cy":
        assert ring.get_attribute(key) == disc.get_attribute(key)
    assert "rrh-87" in page.locator(".name").all_text_contents()
    frame = report.card(SLICES).locator(".found").first.bounding_box()
    name = page.locator(".column", has_text="rrh-87").bounding_box()
    assert frame["x"] < name["x"] + name["width"] / 2 < frame["x"] + frame["width"]
    report.type("#find-rrh", "h-9")
    assert report.card(MAP).locator(".found").count() == len(report.rows("RRHs found")) == 11
    report.type("#find-rrh", "nowhere")
    assert "No RRH has such a name." in page.inner_text("#result")


def test_an_event_of_a_solved_run_turns_the_map_to_its_slot(opened):
    report = opened(ranbus.simulate("outage", engine="solve"))
    report.card("Events").get_by_text("flash-crowd").click()
    assert report.page.inner_text("output").strip() == "4"
    names = report.page.locator(".column").all_text_contents()
    assert names == ["harbour", "mall", "stadium", "station", "tower"]


def test_a_tap_on_an_events_line_reads_the_value_and_one_on_its_name_zooms(opened):
    report = opened("outage", phone=True)
    whole, mark = report.zoom(), report.card("Prices").locator("g.event").first
    mark.scroll_into_view_if_needed()
    line = mark.locator("line").bounding_box()
    report.page.touchscreen.tap(line["x"] + line["width"] / 2, line["y"] + line["height"] / 2)
    assert ", slot 1: " in report.readout("Prices")
    assert report.zoom() == whole
    mark.locator("text").tap()
    assert report.zoom() != whole
