"""Each CSV file that the page saves, beside the run's tables; and its pictures as files."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ranbus.results.report.story import with_rounds_needed
from support import AWKWARD_NAMES, awkward_run

MAP, SLICES = "RRHs and users", "Each MVNO's slice"
SVG = "{http://www.w3.org/2000/svg}"


def frame(run, name, **where):
    return run.table(name, **where).to_pandas()


def assert_close(rows, key, expected, rel=1e-4):
    found = [float(row[key] or "nan") for row in rows]
    assert found == pytest.approx(list(expected), rel=rel, abs=1e-16, nan_ok=True), key


def assert_lines(rows, lines):
    """Check a chart's file against a Series for each line, which has NaN where nothing is drawn."""
    _, x, y, *by_round = rows[0]
    assert {row["line"] for row in rows} == set(lines)
    for name, values in lines.items():
        own, known = [row for row in rows if row["line"] == name], values.dropna()
        assert [int(row[x]) for row in own] == list(known.index)
        assert_close(own, y, known, rel=0.006 if by_round and "capacity" not in y else 1e-4)


def gaps_of(rounds):
    return rounds.gap.where(rounds.exact | (rounds.gap < 1))


def charts_of(run, cluster):
    """Return the lines that each chart should have, by its title."""
    slots, rrhs, mvnos, rounds, vectors = (
        frame(run, name, cluster=cluster)
        for name in ("slots", "rrhs", "mvnos", "rounds", "congestion")
    )
    prices = rrhs[rrhs.capacity > 0].groupby("slot").price
    up = rrhs.capacity.to_numpy().reshape(len(slots), -1)[rounds.slot] > 0
    congestion = pd.DataFrame(np.stack(vectors.congestion), columns=rrhs.rrh.unique()).where(up)
    return {
        "Each MVNO's users": dict(mvnos.pivot(index="slot", columns="mvno", values="users")),
        "Congestion": {"mean": slots.mean_congestion, "most congested RRH": slots.max_congestion},
        "Prices": {
            "mean price paid": slots.mean_price_paid,
            "dearest RRH": prices.max(),
            "cheapest RRH": prices.min(),
        },
        "The owner's profit": {"profit": slots.profit},
        "Unserved users": {"all": slots.users, "unserved": slots.unserved},
        "Congestion per RRH": dict(congestion),
        "Nash gap and misplaced users": {
            "Nash gap": gaps_of(rounds),
            "misplaced": rounds.misplaced,
        },
        "Round time on the virtual clock": {"time": 1e3 * rounds.duration_s},
    }


def titles_that_save(within):
    return within.locator(".card:has(.savers) h3").all_text_contents()


@pytest.mark.parametrize(("name", "cluster"), [("faulty", 0), ("districts", 1)])
def test_each_chart_saves_the_values_of_the_tables(opened, run_of, name, cluster):
    report, charts = opened(name), charts_of(run_of(name), cluster)
    if cluster:
        report.page.select_option("#cluster", index=cluster)
    titles = [one for one in titles_that_save(report.page) if not one.startswith((MAP, SLICES))]
    assert len(titles) == 7
    for title in titles:
        assert_lines(report.csv(title), charts[title])
    rounds = frame(run_of(name), "rounds", cluster=cluster)
    report.type_zoom(1, len(rounds) - 2)
    rows = [row for row in report.csv("Nash gap") if row["line"] == "misplaced"]
    assert_close(rows, "Slot", rounds.slot[1:-1])
    assert_close(rows, "Round in the slot", rounds["round"][1:-1])


def test_each_chart_of_a_comparison_saves_the_values_of_the_tables(opened, run_of):
    runs = {name: run_of(name) for name in ("faulty", "outage")}
    report = opened(*runs.values())
    charts = {
        "Misplaced users": lambda run: frame(run, "rounds").misplaced,
        "Nash gap": lambda run: gaps_of(frame(run, "rounds")),
        "Round time": lambda run: 1e3 * frame(run, "rounds").duration_s,
        "Rounds needed": lambda run: pd.DataFrame(with_rounds_needed(run)).needed,
        "Mean congestion": lambda run: frame(run, "slots").mean_congestion,
        "Profit": lambda run: frame(run, "slots").profit,
        "Mean price paid": lambda run: frame(run, "slots").mean_price_paid,
    }
    assert len(titles_that_save(report.page.locator("#comparison"))) == len(charts)
    for title, values in charts.items():
        assert_lines(report.csv(title), {name: values(run) for name, run in runs.items()})


@pytest.mark.parametrize(("name", "slot"), [("outage", 1), ("districts", 2)])
def test_the_map_and_the_slices_save_what_they_draw(opened, run_of, name, slot):
    report, run = opened(name), run_of(name)
    rrhs, places, slices = (
        frame(run, one, cluster=0, slot=slot) for one in ("rrhs", "positions", "slices")
    )
    up = rrhs.capacity > 0
    shares = slices.pivot(index="rrh", columns="mvno", values="resources").reindex(rrhs.rrh)
    shares = shares.div(rrhs.resources.to_numpy(), axis=0).fillna(0)
    report.turn_to(slot)
    for colour in "users", "slice of mvno-1":
        report.page.select_option("#colour", colour)
        rows = report.csv(MAP)
        sites, users = ([row for row in rows if row["kind"] == kind] for kind in ("rrh", "user"))
        assert [row["rrh"] for row in sites] == list(rrhs.rrh)
        assert [row["state"] for row in sites] == list(np.where(up, "up", "down"))
        for key in "x_m", "y_m", "users", "capacity":
            assert_close(sites, key, rrhs[key])
        for key in "price", "congestion":
            assert_close(sites, key, rrhs[key].where(up))
        for key in "x_m", "y_m", "unserved":
            assert_close(users, key, places[key], rel=1e-3)
    assert_close(sites, "slice of mvno-1", shares["mvno-1"], rel=1e-3)
    assert places.unserved.any() == (name == "districts")

    rows = report.csv(SLICES)
    expected = [shares.loc[row["rrh"], row["mvno"]] for row in rows]
    assert (len(rows), {row["slot"] for row in rows}) == (shares.size, {str(slot)})
    assert_close(rows, "share", expected, rel=1e-3)
    usual = shares[(rrhs.users > 0).to_numpy()].mean()
    for row, share in zip(rows, expected, strict=True):
        excess = row["excess over the MVNO's mean share"]
        if row["state"] == "up":
            assert float(excess) == pytest.approx(share / usual[row["mvno"]] - 1, abs=2e-3)


def test_a_saved_picture_has_a_title_a_size_its_slot_and_a_key(opened):
    report = opened("districts")
    report.turn_to(2)
    for title, words in {
        MAP: ["users in slot 2", "Congestion (users / capacity)", "nobody is served", "is down"],
        SLICES: ["each RRH in slot 2", "Beside that MVNO's mean slice", "an RRH with no users"],
        "Nash gap": ["Nash gap and misplaced users", "rounds 0 to", "slot 2", "a slot begins"],
    }.items():
        report.card(title).locator(".viewer").press("End")
        picture = report.svg(title)
        text = " ".join(node.text or "" for node in picture.iter(f"{SVG}text"))
        for part in *words, "downtown · cluster 0":
            assert part in text
        assert picture.find(f"{SVG}title").text.startswith(title)
        assert picture.get("viewBox") == f"0 0 {picture.get('width')} {picture.get('height')}"
        assert not picture.findall(".//*[@class='passing']")


def test_names_stay_text_in_all_that_the_page_saves(opened):
    report = opened(awkward_run(engine="sim"))
    names = {name.replace("=1", "'=1") for name in AWKWARD_NAMES}
    for title, key in ("Congestion per RRH", "line"), (MAP, "rrh"), (SLICES, "mvno"):
        assert {row[key] for row in report.csv(title)} == names
        picture = report.svg(title)
        assert not [node for node in picture.iter() if "script" in node.tag]
        assert AWKWARD_NAMES[0] in picture.find(f"{SVG}desc").text


def test_the_map_shows_and_saves_whose_user_each_is(opened, run_of):
    report, users = opened("neighbourhoods"), frame(run_of("neighbourhoods"), "positions", slot=0)

    def users_by_colour():
        marks = report.card(MAP).locator("svg > circle.user, svg > path.stranded")
        return Counter(marks.evaluate_all("all => all.map((one) => one.getAttribute('stroke'))"))

    assert list(users_by_colour().values()) == users.groupby("mvno", sort=False).size().tolist()
    for name in users.mvno.unique():
        assert f"users of {name}" in report.card(MAP).text_content()
    rows = [row for row in report.csv(MAP) if row["kind"] == "user"]
    assert [row["mvno"] for row in rows] == users.mvno.tolist()
    assert_close(rows, "x_m", users.x_m)
    report.page.select_option("#colour", label="slice of commuter")
    assert sorted(users_by_colour().values()) == [30, len(users) - 30]
    assert "users of other MVNOs" in report.card(MAP).text_content()
