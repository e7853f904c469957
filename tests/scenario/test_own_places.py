"""Where each MVNO's own users are: drawn, near named places, from files, and in crowds."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.run.plan import prepare
from ranbus.scenario.loading import to_toml

SITES = {"west": (0, 0), "mid": (1500, 900), "east": (3000, 0)}
TOWN = {
    "slots": 3,
    "rrh": [{"name": name, "x_m": x, "y_m": y} for name, (x, y) in SITES.items()],
    "mvno": [{"name": name, "users": 1000} for name in "abc"],
    "radio": {"coverage": True, "zone_m": 50},
    "positions": {"sample": 2000},
}
ON_A_MAP = "name,lat,lon\nwest,42.36,-71.10\nnear,42.365,-71.10\neast,42.36,-71.00\nby,42.365,-71\n"
CROWD = {"slot": 1, "kind": "flash-crowd", "rrh": "east", "factor": 4}


def world_of(values, scenario=TOWN):
    return prepare(scenario, values).worlds[0]


def near(points, place, metres=700):
    return np.mean(np.linalg.norm(points - place, axis=1) < metres)


def on_a_map(**keys):
    Path("sites.csv").write_text(ON_A_MAP)
    return {**TOWN, "rrh": [], "sites": {"file": "sites.csv"}, **keys}


def test_users_gather_near_named_rrhs_and_nobody_else_moves():
    own = {"near": ["west", 2], "hotspot_share": 1, "hotspot_radius_m": 100}
    world, plain = world_of({"mvno.a.positions": own}), world_of({})
    for slot in range(3):
        points = world.positions(slot, 0)
        assert len(points) == 2000
        assert [near(points, SITES[one]) for one in SITES] == pytest.approx([0.5, 0, 0.5], abs=0.04)
        assert np.median(points[points[:, 0] < 1000], axis=0) == pytest.approx([0, 0], abs=15)
        assert np.array_equal(world.positions(slot, 1), plain.positions(slot))
    assert world.has_own_places == [True, False, False]


def test_a_pair_of_coordinates_is_the_place_of_the_rrh_that_stands_there():
    def drawn(spots):
        return world_of({"mvno.a.positions.near": spots}, on_a_map()).positions(0, 0)

    assert drawn([[42.36, -71.0]]) == pytest.approx(drawn("east"))
    assert np.array_equal(drawn([42.36, -71.0]), drawn([[42.36, -71.0]]))


def test_each_of_several_mvnos_has_hotspots_of_its_own_that_can_travel():
    own = {"kind": "hotspots", "hotspots": 1, "hotspot_share": 1, "hotspot_radius_m": 0}
    world = world_of({"mvnos": {"count": 2, "positions": own | {"speed_m_per_slot": 7}}})
    first, second, later = (world.positions(*at)[0] for at in [(0, 3), (0, 4), (1, 3)])
    assert np.linalg.norm(first - second) > 50
    assert np.linalg.norm(first - later) == pytest.approx(7)


def test_keys_that_are_left_out_follow_the_scenarios_also_once_it_is_saved():
    values = {"mvno.a.positions.near": "mid", "positions.hotspot_radius_m": 0}
    plan = prepare(TOWN, values | {"positions.hotspot_share": 1})
    assert not plan.notes()
    assert (plan.worlds[0].positions(0, 0) == SITES["mid"]).all()
    saved = tomllib.loads(to_toml(plan.scenario))
    assert saved["mvno"][0]["positions"] == {"near": ["mid"]}
    assert len(world_of({"positions.sample": 5}, saved).positions(0, 0)) == 5


def test_an_mvnos_own_density_gives_its_users():
    scenario = {**TOWN, "mvno": [{"name": "a", "positions": {"users_per_km2": 10}}, {"name": "b"}]}
    assert world_of({}, scenario).private.users[0] == pytest.approx([27, 2.7 * 5000 / 2])


def test_a_crowd_moves_only_the_mvnos_that_it_names():
    world, calm = world_of({"event": [CROWD | {"mvno": "b"}]}), world_of({})
    assert np.array_equal(world.positions(1, 0), calm.positions(1))
    assert np.array_equal(world.positions(2, 1), calm.positions(2))
    before = near(calm.positions(1), SITES["east"])
    assert near(world.positions(1, 1), SITES["east"]) == pytest.approx(0.75 + before / 4, abs=0.03)
    assert world.private.users[1].tolist() == [1000, 4000, 1000]


def test_a_crowd_of_all_gathers_the_users_of_each_wherever_they_were():
    world = world_of({"event": [CROWD], "mvno.a.positions": {"near": "west", "hotspot_share": 1}})
    points = world.positions(1, 0)
    assert [near(points, SITES[one]) for one in SITES] == pytest.approx([0.25, 0, 0.75], abs=0.03)
    named = world_of({"event": [CROWD | {"mvno": ["c", "a", "b"]}]})
    assert not any(named.has_own_places)


def test_on_boston_a_crowd_leaves_another_mvnos_far_users_where_they_are(data):
    keys = {"sites.file": data / "boston.kml", "radio.coverage": True, "mvnos.count": 2}
    crowd = {"slot": 0, "kind": "flash-crowd", "rrh": 0, "mvno": 0, "factor": 15}
    calm, crowded = (world_of(keys | {"event": one}, "boston").ground(0) for one in ([], [crowd]))
    assert np.array_equal(*(one.coverage.of(1).zone_share for one in (calm, crowded)))
    assert np.array_equal(calm.samples[1].positions, crowded.samples[1].positions)


@pytest.mark.parametrize("coverage", [False, True])
def test_capacity_is_the_mean_over_the_samples_each_with_the_same_weight(coverage):
    own = {"mvno.a.positions": {"near": "west", "sample": 300}, "mvno.a.users": 1e6}
    world = world_of(own | {"radio.coverage": coverage, "radio.zone_m": 0})
    each = []
    for seat in range(3):
        away = np.linalg.norm(world.positions(0, seat)[:, None] - list(SITES.values()), axis=2)
        a = np.maximum(2 - 10 ** (-20.4) * 20e6 / 9.89e-5 * np.maximum(away, 1) ** 3, 0)
        each.append([(a / (1 + a)).mean(axis=0), (a > 0).mean(axis=0) if coverage else np.ones(3)])
    served, counted = np.sum(each, axis=0)
    assert world.capacity(0) == pytest.approx(8400 / 0.8 * served / counted)


def test_an_mvnos_users_go_to_the_clusters_of_its_own_places():
    own = {"near": ["east", "by", "west"], "hotspot_share": 0.9, "hotspot_radius_m": 50}
    worlds = prepare(on_a_map(clusters={"count": 2}), {"mvno.a.positions": own}).worlds
    east, west = sorted(worlds, key=lambda world: "west" in world.rrhs)
    assert east.private.users[0] == pytest.approx([650, 500, 500])
    assert west.private.users[0] == pytest.approx([350, 500, 500])
    place = west.layout.position_m[west.rrhs.index("west")]
    assert near(west.positions(0, 0), place, 200) > 0.3 / 0.35 - 0.03


def test_crowds_add_up_across_clusters_for_an_mvno_with_places_of_its_own():
    own = {"near": "east", "hotspot_share": 1, "hotspot_radius_m": 10}
    crowd = CROWD | {"mvno": "a", "radius_m": 10}
    crowds = [crowd | {"rrh": "west", "factor": 2}, crowd | {"rrh": ["near", "by"], "factor": 3}]
    worlds = prepare(
        on_a_map(clusters={"count": 2}, event=crowds), {"mvno.a.positions": own}
    ).worlds
    users = {
        name: world.private.users[1, 0] * near(world.positions(1, 0), place, 100)
        for world in worlds
        for name, place in zip(world.rrhs, world.layout.position_m, strict=True)
    }
    assert users == pytest.approx({"east": 1000, "west": 1000, "near": 2000, "by": 2000}, abs=120)


def test_an_mvno_with_no_share_of_a_cluster_leaves_its_capacities_alone():
    scenario = on_a_map(clusters={"count": 2})
    own, plain = (
        next(world for world in prepare(scenario, values).worlds if "west" in world.rrhs)
        for values in ({"mvno.a.positions": {"near": "east", "hotspot_share": 1}}, {})
    )
    assert own.capacity(0) == pytest.approx(plain.capacity(0), rel=1e-12)


ROWS = [(0, "a", 10), (0, "b", 20), (0, "b", 21), (1, "a", 11), (2, "b", 22), (0, "c", 30)]


def write_rows(rows=ROWS, header="slot,mvno,x_m,y_m"):
    Path("users.csv").write_text("\n".join([header, *(f"{s},{m},{x},5" for s, m, x in rows)]))
    return {"positions": {"file": "users.csv"}}


def eastings(world):
    return [[world.positions(slot, seat)[:, 0].tolist() for slot in range(3)] for seat in range(3)]


BY_MVNO = [[[10], [11], [11]], [[20, 21], [20, 21], [22]], [[30]] * 3]


@pytest.mark.parametrize(
    ("heading", "keys"),
    [("mvno", {}), (" MVNO ", {}), ("firm", {"mvno_column": "firm"}), ("firm", {"mvno_column": 2})],
)
def test_a_column_says_whose_user_each_row_is(heading, keys):
    values = write_rows(header=f"slot,{heading},x_m,y_m")
    values["positions"] |= keys
    world = world_of(values)
    assert eastings(world) == BY_MVNO
    assert world.ground(0).public is None


@pytest.mark.parametrize("heading", ["operator", "MVNO name", "tenant_id"])
def test_a_column_that_may_hold_mvnos_gets_a_note(heading):
    values = write_rows(header=f"slot,{heading},x_m,y_m")
    (note,) = prepare(TOWN, values).notes()
    assert f'set `mvno_column = "{heading}"`' in note
    assert not prepare(TOWN, values | {"positions.mvno_column": False}).notes()


def test_an_accent_may_be_a_character_of_its_own():
    Path("users.csv").write_text("mvno,x_m,y_m\ne\u0301,1,5\n\u00e9,2,5\nb,3,5\n", "utf-8")
    world = world_of({"positions": {"file": "users.csv"}, "mvno.a.name": "\u00e9"})
    assert world.positions(0, 0)[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("more", "values", "note"),
    [
        ([(0, "c", 3)], {"mvno.b.positions.near": "east"}, "rows of b give way"),
        ([(0, "c", 3), (0, "", 4), (0, "", 5)], {}, "2 rows name no MVNO"),
        ([(0, "", 4)], {"mvno.b.positions.swap": False}, None),
        ([(0, "c", 3), (1, "a", 1), (1, "c", 3)], {"slots": 2}, r"no rows of b \(first slot 1\);"),
    ],
)
def test_rows_that_place_nobody_and_slots_that_lack_an_mvno_get_a_note(more, values, note):
    file = write_rows([(0, "a", 1), (0, "b", 2), *more])
    notes = prepare(TOWN, {"slots": 1} | file | values).notes()
    assert [bool(re.search(note, text)) for text in notes] == [True] * bool(note)


@pytest.mark.parametrize("start", ["08:00", "18:00"])
def test_files_that_start_at_other_times_get_a_note(start):
    for name, time in ("a", "08:00"), ("b", start):
        Path(f"{name}.csv").write_text(f"time,user,x_m,y_m\n{time},1,10,5\n")
    notes = prepare(TOWN, {f"mvno.{one}.positions.file": f"{one}.csv" for one in "ab"}).notes()
    found = re.search(r"own earliest time: .*a.csv at 08:00, .*b.csv at", "\n".join(notes))
    assert bool(found) == (start != "08:00")


def test_a_crowd_takes_its_true_share_of_an_mvno_with_few_rows():
    world = world_of(write_rows() | {"event": [CROWD | {"mvno": ["a", "b"], "slots": 2}]})
    for slot, seat in (1, 0), (2, 0), (1, 1):
        assert near(world.positions(slot, seat), SITES["east"]) == pytest.approx(0.75, abs=0.02)
    assert [len(world.positions(*at)) for at in [(0, 0), (1, 2)]] == [1, 1]
    alike = write_rows() | {"event": [CROWD], "positions.mvno_column": False}
    assert len(world_of(alike).positions(1, 0)) == 1


def test_the_column_can_be_ignored():
    world = world_of(write_rows([(0, "x", 1), (0, "y", 2)]) | {"positions.mvno_column": False})
    assert eastings(world) == [[[1, 2]] * 3] * 3


def test_an_mvno_without_rows_has_those_that_name_nobody_or_else_all():
    world = world_of(write_rows([(0, "a", 1), (0, "", 2)]))
    assert (eastings(world)[1][0], world.has_own_places) == ([2], [True, False, False])
    plan = prepare(TOWN, write_rows([(0, "a", 1), (0, "b", 2)]))
    assert eastings(plan.worlds[0])[2][0] == [1, 2]
    assert plan.worlds[0].ground(0).public is None
    assert any("no row is of c" in text for text in plan.notes())


def test_by_time_each_mvno_numbers_its_own_users():
    rows = ["08:00,1,a,10", "08:00,1,b,20", "08:30,1,a,99", "09:00,1,a,11", "10:00,1,c,30"]
    Path("users.csv").write_text("\n".join(["time,user,mvno,x_m,y_m", *(f"{r},5" for r in rows)]))
    found = eastings(world_of({"positions": {"file": "users.csv"}}))
    assert found == [[[10], [11], [11]], [[20]] * 3, [[30]] * 3]


def test_geojson_and_kml_name_mvnos_too():
    places = [("a", -71.1), ("b", -71.0), ("c", -71.05)]
    features = [
        {"geometry": {"type": "Point", "coordinates": [lon, 42.36]}, "properties": {"mvno": name}}
        for name, lon in places
    ]
    Path("u.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    marks = (
        f'<Placemark><ExtendedData><Data name="mvno"><value>{name}</value></Data></ExtendedData>'
        f"<Point><coordinates>{lon},42.36</coordinates></Point></Placemark>"
        for name, lon in places
    )
    Path("u.kml").write_text(f"<kml>{''.join(marks)}</kml>")
    for file in "u.geojson", "u.kml":
        world = world_of({"positions": {"file": file}}, on_a_map())
        (a,), (b,), (c,) = (world.positions(0, seat)[:, 0] for seat in range(3))
        assert [b - a, c - a] == pytest.approx([8238, 4119], abs=3)
    with pytest.raises(ranbus.InputError, match="feature 2: no MVNO is named 'b'"):
        world_of({"positions": {"file": "u.geojson"}, "mvno.b.name": "z"}, on_a_map())
    with pytest.raises(ranbus.InputError, match="no column is named 'firm'"):
        world_of({"positions": {"file": "u.kml", "mvno_column": "firm"}}, on_a_map())


def test_an_mvno_may_have_a_file_of_its_own_which_is_read_by_its_own_keys():
    Path("own.csv").write_text("x_m,y_m\n77,5\n")
    values = write_rows(header="slot,firm,x_m,y_m") | {"positions.mvno_column": "firm"}
    found = eastings(world_of(values | {"mvno.b.positions.file": "own.csv"}))
    assert found == [BY_MVNO[0], [[77]] * 3, BY_MVNO[2]]


def test_a_run_does_not_resume_once_a_row_has_changed_hands():
    ranbus.simulate(TOWN, engine="solve", out="out", set=write_rows())
    write_rows([*ROWS[:2], (0, "a", 21), *ROWS[3:]])
    with pytest.raises(ranbus.InputError, match="has changed since"):
        ranbus.resume("out")


def test_a_broker_alone_knows_only_the_public_places():
    values = {"mvno.a.positions.file": "absent.csv", "event": [CROWD | {"mvno": "b"}]}
    world = prepare(TOWN, values, private=False).worlds[0]
    assert np.array_equal(world.capacity(1), world_of({}).capacity(1))


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ({"radio": {}}, "users of a have places of their own.*only enter capacities"),
        ({"mvno.a.positions.hotspots": 5}, "`mvno.0.positions.hotspots` has no effect: `near`"),
        ({"mvno.b.positions.hotspot_share": 1}, r"mvno.1.positions.hotspot_share` has no effect"),
        ({"mvno.a.positions.users_per_km2": 9}, "this MVNO has its `users`"),
        ({"positions.hotspots": 5}, "`positions.hotspots` has no effect"),
    ],
)
def test_notes(values, note):
    (found,) = prepare(TOWN, {"mvno.a.positions.near": "west"} | values).notes()
    assert re.search(note, found)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"near": ["west", "est"]}, r"mvno\[0\].positions.near\[1\].*named 'est'.*'west'"),
        ({"near": [7]}, "7 is too high"),
        ({"near": []}, r"positions.near"),
        ({"near": [[42.36, -71.0, 3]]}, r"positions.near\[0\]"),
        ({"near": [[-71.0, 42.36]]}, r"km from the RRHs; write it as \[latitude, longitude\]"),
        ({"near": "west", "kind": "uniform"}, 'cannot go with kind = "uniform"'),
        ({"near": "west", "file": "users.csv"}, "cannot go with `file`"),
        ({"kind": "file"}, "go together"),
        ({"naer": "west"}, "naer.*near"),
        ({"file": "users.csv"}, r"users.csv, line 3: no MVNO is named 'B'.*mvno_column = false"),
        ({"file": "users.csv", "mvno_column": "firm"}, "no column is named 'firm'"),
    ],
)
def test_bad_input(own, message):
    Path("users.csv").write_text("lat,lon,mvno\n42.36,-71.05,a\n42.36,-71.04,B\n")
    with pytest.raises(ranbus.InputError, match=message):
        prepare(on_a_map(), {"mvno.a.positions": own})


def test_a_pair_needs_sites_on_a_map_and_samples_have_a_limit():
    with pytest.raises(ranbus.InputError, match="no latitudes and longitudes, so name an RRH"):
        prepare(TOWN, {"mvno.a.positions.near": [[1.0, 2.0]]})
    with pytest.raises(ranbus.InputError, match="limit of 20,000,000 positions"):
        prepare(TOWN, {"mvnos": {"count": 5000, "positions": {"sample": 5000}}})


def test_an_mvno_that_is_not_in_the_market_sets_no_capacity():
    entry = {"event": [{"slot": 2, "kind": "mvno-enters", "mvno": "a"}]}
    world, plain = world_of(entry | {"mvno.a.positions.near": "west"}), world_of(entry)
    assert world.capacity(1) == pytest.approx(plain.capacity(1))
    assert world.capacity(2) != pytest.approx(plain.capacity(2))


def test_a_travelling_hotspot_starts_at_its_place_even_outside_the_area():
    own = {"near": [42.38, -71.05], "hotspot_share": 1, "hotspot_radius_m": 0}
    still, moving = (
        world_of({"mvno.a.positions": own | more}, on_a_map()).positions(0, 0)
        for more in ({}, {"speed_m_per_slot": 50})
    )
    assert moving == pytest.approx(still)


def test_a_broker_is_told_that_it_would_announce_private_rows():
    notes = prepare(TOWN, write_rows(), private=False).notes()
    assert any("tells every agent the zones" in text for text in notes)
