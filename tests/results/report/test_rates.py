"""The report under 3GPP's radio, beside the run's tables."""

import re

import numpy as np
import pytest

import ranbus
from ranbus.results.report.data import page_data
from support import write_scenario

MAP, SINR, RATE = "RRHs and users", "SINR of the users", "Rate of the users"
SPREAD = "Distribution of rates"
SVG = "{http://www.w3.org/2000/svg}"


def frame(run, name, **where):
    return run.table(name, **where).to_pandas()


def assert_close(rows, key, expected, rel=1e-3):
    texts = [row[key].replace(",", "").removesuffix("%") for row in rows]
    found = [float(text or "nan") for text in texts]
    assert found == pytest.approx(list(expected), rel=rel, nan_ok=True), key


def attribute(nodes, key):
    return nodes.evaluate_all("(all, key) => all.map((one) => one.getAttribute(key))", key)


def opening(run):
    return " ".join(page_data([run])["runs"][0]["story"])


def percent(share):
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def one_cell(*mvnos):
    scenario = {
        "rrh": [{"name": "cell", "x_m": 0, "y_m": 0}],
        "radio": {"model": "uma", "sectors": 1, "los": "always", "shadowing": False, "indoor": 0},
        "positions": {"sample": 50},
        "mvno": [{"name": f"m{at}", **one} for at, one in enumerate(mvnos)],
    }
    return ranbus.simulate(scenario, engine="solve")


@pytest.mark.slow
def test_the_maps_draw_and_save_each_sampled_users_sinr_and_rate(opened, run_of):
    report, users = opened("city"), frame(run_of("city"), "positions", slot=4)
    report.turn_to(4)
    for title, key, scaled in (SINR, "sinr_db", np.asarray), (RATE, "rate_mbps", np.log):
        rows = report.csv(title)
        for name in "mvno", "rrh":
            assert [row[name] for row in rows] == users[name].fillna("").tolist()
        for name in "x_m", "y_m", "sinr_db", "rate_mbps", "unserved":
            assert_close(rows, name, users[name])
        card = report.card(title)
        assert card.locator("svg > .stranded").count() == users.rrh.isna().sum() > 0
        # Each dot has the colour that the bar has at the user's value.
        _, *ticks = card.locator(".scale text").all_text_contents()
        along = np.array(attribute(card.locator(".scale text"), "x")[1:], float)
        places = np.interp(scaled(users[key].dropna()), scaled(np.array(ticks, float)), along)
        bar, dots = (
            np.array([re.findall(r"\d+", fill) for fill in attribute(nodes, "fill")], int)
            for nodes in (card.locator(".scale rect"), card.locator("svg > .served"))
        )
        assert np.abs(dots - bar[np.round(places / 250 * 49).astype(int)]).max() < 10
        assert card.locator(".scale text").first.text_content() in report.saved(title, "SVG")
    report.page.select_option("#rates", label="of video")
    assert_close(report.csv(RATE), "rate_mbps", users[users.mvno == "video"].rate_mbps)
    assert "users of video" in report.svg(RATE).find(f"{SVG}desc").text


@pytest.mark.parametrize("phone", [False, True])
def test_the_new_pictures_are_read_by_keyboard_and_by_pointer(opened, run_of, phone):
    report, run = opened("city", phone=phone), run_of("city")
    users, rates = (frame(run, name, slot=0) for name in ("positions", "rates"))
    assert report.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    report.card(RATE).locator(".viewer").press("End")
    best = users.loc[users.rate_mbps.idxmax()]
    assert f"of {best.mvno} on {best.rrh}: " in report.readout(RATE)
    assert f" {best.rate_mbps:.4g} Mbit/s" in report.readout(RATE)
    report.press("ArrowDown")
    assert report.readout(RATE).endswith(": unserved")
    report.card(SPREAD).locator(".viewer").press("End")
    most = rates[rates.mvno == "citywide"].rate_mbps.max()
    assert report.readout(SPREAD).startswith(f"citywide, percentile 100: {most:.5g} Mbit/s")
    served = users.dropna(subset="rrh").reset_index()
    dot = report.card(SINR).locator("svg > .served").nth(westmost := int(served.x_m.idxmin()))
    (dot.tap if phone else dot.hover)(force=True)
    assert f"{served.rrh[westmost]}: SINR {served.sinr_db[westmost]:.4g} dB" in report.readout(SINR)


def test_the_distribution_has_the_table_of_rates_and_marks_each_wish(opened, run_of):
    report, run = opened("city"), run_of("city")
    rates, mvnos = (frame(run, name, slot=4) for name in ("rates", "mvnos"))
    report.turn_to(4)
    rows, card = report.csv(SPREAD), report.card(SPREAD)
    assert [row["mvno"] for row in rows] == rates.mvno.tolist()
    for key in "percentile", "rate_mbps":
        assert_close(rows, key, rates[key], rel=1e-4)
    assert_close(rows[::101], "wanted_mbps", mvnos.rate_mbps)
    labels = card.locator(".x")
    place_of = dict(zip(labels.all_text_contents(), attribute(labels, "x"), strict=True))
    wishes = [place_of[f"{wish:g}"] for wish in mvnos.rate_mbps]
    assert attribute(card.locator(".wish line"), "x1") == wishes
    paths = attribute(card.locator(".distribution"), "d")
    assert [path.startswith(f"M{place_of['0']} ") for path in paths] == [False, True, False, False]
    ends = [float(path.rpartition("L")[2].split()[0]) for path in paths]
    one, ten = float(place_of["1"]), float(place_of["10"])
    most = rates.groupby("mvno", sort=False).rate_mbps.max()
    assert ends == pytest.approx(list(one + (ten - one) * np.log10(most)), abs=0.1)
    assert "the rate that an MVNO's users want" in report.saved(SPREAD, "SVG")


@pytest.mark.parametrize(("name", "cluster"), [("city", 0), ("two cities", 1)])
def test_charts_and_tables_say_what_users_get(opened, run_of, name, cluster):
    report = opened(name)
    slots, mvnos, rrhs, slices = (
        frame(run_of(name), one, cluster=cluster) for one in ("slots", "mvnos", "rrhs", "slices")
    )
    if cluster:
        report.page.select_option("#cluster", index=cluster)
    by_mvno = mvnos.set_index("mvno").loc[mvnos.mvno.unique()]
    for title, key, expected in (
        ("Users who get", "Users who get their rate (%)", [by_mvno.satisfied, slots.satisfied]),
        ("Each MVNO's median", "Rate (Mbit/s)", [by_mvno.rate_p50_mbps]),
        ("Rates of all", "Rate (Mbit/s)", [slots[f"rate_{x}_mbps"] for x in ("mean", "p50", "p5")]),
        ("Congestion", "Blocks needed / capacity", [slots.mean_congestion, slots.max_congestion]),
    ):
        assert_close(report.csv(title), key, np.concatenate(expected) * (100 if "%" in key else 1))
    first = mvnos[mvnos.slot == 0]
    for title, table in ("MVNOs and their rates", first), ("What users got", slots):
        rows = report.rows(title)
        assert_close(rows, "satisfied", 100 * table.satisfied, rel=0.005)
        assert_close(rows, "5th percentile (Mbit/s)", table.rate_p5_mbps)
        assert_close(rows, "median (Mbit/s)", table.rate_p50_mbps)
    held = slices[slices.slot == 0].groupby("mvno")[["need", "blocks"]].sum().reindex(first.mvno)
    rows = report.rows("MVNOs and their latency")
    assert_close(rows, "blocks needed", held.need.fillna(0))
    assert_close(rows, "blocks held", held.blocks.fillna(0), rel=0)
    sites = [row for row in report.csv(MAP) if row["kind"] == "rrh"]
    for key in "users", "need", "capacity", "azimuth_deg":
        assert_close(sites, key, rrhs[rrhs.slot == 0][key])
    assert not re.search("users (/|over) capacity", report.page.inner_text("main"), re.IGNORECASE)


def test_each_sector_points_toward_its_azimuth_and_is_read_there(opened):
    azimuths = {"north": 0, "east": 80, "east again": 80, "south-west": 225}
    scenario = {
        "rrh": [{"name": k, "x_m": 0, "y_m": 0, "azimuth_deg": v} for k, v in azimuths.items()],
        "radio": {"model": "uma"},
        "mvnos": {"count": 1, "users": 5},
    }
    report = opened(ranbus.simulate(scenario, engine="solve"))
    for at, (name, azimuth) in enumerate(azimuths.items()):
        wedge = report.card(MAP).locator(".rrh").nth(at)
        numbers = np.array(re.findall(r"[-\d.]+", wedge.get_attribute("d")), float)
        east, south = numbers[2:4] + numbers[-2:] - 2 * numbers[:2]
        assert np.degrees(np.arctan2(east, -south)) % 360 == pytest.approx(azimuth, abs=0.2)
        wedge.hover(force=True)
        assert report.readout(MAP).startswith(f"{name}: ")
        assert report.readout(MAP).endswith(f"a block, azimuth {azimuth}°")


@pytest.mark.parametrize("name", ["city", "two cities"])
def test_the_opening_says_who_fell_short_when_and_where(run_of, name):
    run = run_of(name)
    text, mvnos, rrhs = opening(run), frame(run, "mvnos"), frame(run, "rrhs")
    mvnos["glad"] = mvnos.users * mvnos.satisfied
    assert f"{percent(mvnos.glad.sum() / mvnos.users.sum())} of users got the rate" in text
    for mvno, rows in mvnos.groupby("mvno"):
        worst = rows.loc[rows.satisfied.idxmin()]
        share, least = percent(rows.glad.sum() / rows.users.sum()), percent(worst.satisfied)
        assert f"{share} for {mvno} (down to {least} in slot {worst.slot}" in text
    whole = mvnos.groupby("slot")[["glad", "users", "unserved"]].sum()
    slot = (whole.glad / whole.users).idxmin()
    (glad, users, unserved), over = whole.loc[slot], rrhs[rrhs.congestion > 1]
    assert re.search(
        f"In slot {slot}.*, the worst, {users - glad:,.0f} of {users:,.0f} users fell short: "
        f"{over[over.slot == slot].users.sum():,.0f} were on an RRH with congestion over 1; "
        rf"{unserved:,.0f} were out of every RRH's reach or priced out\.",
        text,
    )
    worst = over.rrh[over.congestion.idxmax()]
    when = ", ".join(map(str, sorted(set(over.slot))))
    assert f"slots {when}, at {over.rrh.nunique()} RRHs, the worst first: {worst}, " in text


def test_the_opening_tells_content_users_from_those_who_want_more_than_a_cell_has():
    assert "All users got the rate that they wanted." in opening(one_cell({"users": 3}))
    text = opening(one_cell({"users": 3}, {"users": 0.002, "rate_mbps": 5000}))
    assert "over 99.9% of users got" in text.lower()
    assert "That share was 0% for m1. All users of m0 got their rate." in text
    assert "fell short: 0.002 wanted more than their RRH's peak rate. No RRH ended" in text


@pytest.mark.slow
def test_a_slot_without_users_and_a_missing_mvno_are_shown_as_such(opened, run_of):
    report = opened(one_cell({"users": 0}))
    assert "got the rate" not in report.page.inner_text("main")
    assert "leaves out the users of video while missing" in opening(run_of("city with a crash"))
    opened("city with a crash").turn_to(1)


def test_a_comparison_of_the_two_radios_says_which_units_each_has(opened, run_of):
    report, slots = opened("outage", "city"), frame(run_of("city"), "slots")
    story = report.page.locator("#comparison .story").inner_text()
    assert f"{percent(np.average(slots.satisfied, weights=slots.users))} in city." in story
    assert "cannot be compared" in story
    for title in "Mean congestion", "Profit", "Mean price paid":
        assert {row["line"] for row in report.csv(title)} == {"outage (users)", "city (blocks)"}
    assert_close(report.csv("Median rate"), "Rate (Mbit/s)", slots.rate_p50_mbps)
    assert report.card(SINR).count() == report.page.locator("path.rrh").count() == 0
    report.page.select_option("#run", index=1)
    assert report.card(SINR).count() == 1


@pytest.mark.slow
def test_a_broker_on_its_own_reports_blocks_and_no_users(opened, commands, address):
    scenario = {"slots": 2, "sites": {"count": 3}, "radio": {"model": "uma"}, "learner": "newton"}
    scenario |= {"rounds_per_slot": 10, "mvno": [{"name": "m0"}, {"name": "m1"}]}
    broker = commands.start("broker", write_scenario(scenario), "--bind", address, "--out", "out")
    for process in *commands.worked_agents(address, "--rate-mbps", 3), broker:
        commands.finish(process)
    run = ranbus.load("out")
    report, needs = opened(run), frame(run, "slices").groupby(["mvno", "slot"]).need.sum()
    assert_close(report.csv("Blocks that each MVNO needs"), "Blocks", needs)
    text = report.page.inner_text("main")
    assert "but no users or rates. Congestion over 1" in text
    assert not re.search("Mbit/s|SINR|Each MVNO's users|satisfied", text)
    assert "users" not in report.page.locator("#colour option").all_text_contents()
    report.card(MAP).locator(".viewer").focus()
    assert "blocks needed, price" in report.readout(MAP)
    assert run.plot().axes[1].get_ylabel() == "Blocks needed on the RRH"
    commands.run("export", "out", "--format", "3gpp")
    commands.run("export", "out")
    opened(run, "city")
