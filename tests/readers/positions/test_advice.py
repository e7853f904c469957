"""Following every key that a note or a question suggests, on generated files with known values."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from pyproj import Transformer

from ranbus import InputError
from ranbus.readers.positions.users import read_users
from ranbus.run.plan import prepare
from ranbus.scenario.schema import Positions, Sites
from ranbus.scenario.sites import select
from support import offers_in

ROWS = 6


def read(keys, users):
    """Return the file's positions in order of latitude, and the notes."""
    notes = []
    if users:
        found = read_users(Positions(file="file", **keys), 1, 60, "degrees", notes)
    else:
        found = select(Sites(file="file", merge=False, **keys), notes)
    return in_order(found.lat_lon), notes


def in_order(places):
    return np.array(sorted(map(tuple, places)))


def town(draw, lat=(20, 60), lon=(5, 80)):
    """Return places within a few km of a random centre."""
    centre = np.array([draw.uniform(*lat), draw.uniform(*lon)])
    return (centre + [[draw.random() / 50, draw.random() / 50] for _ in range(ROWS)]).round(5)


def in_one_cell(places, form):
    return [form.format(lat=lat, lon=lon) for lat, lon in places]


# Each kind returns the file's columns, the keys that are set already, and the true positions.


def unnamed_pair(draw):
    true, form = (
        town(draw),
        draw.choice(["POINT({lat} {lon})", "POINT ({lon} {lat})", "{lon} {lat}"]),
    )
    return {"spot": in_one_cell(true, form)}, {}, true


def unnamed_columns(draw):
    true = town(draw, lon=(5, 170))
    return {"a": true[:, 0], "b": true[:, 1], "power": town(draw)[:, 0]}, {}, true


def second_position(draw):
    true = town(draw)
    name, form = draw.choice(
        [
            ("geometry", "POINT ({lon} {lat})"),
            ("lonlat", "{lon} {lat}"),
            ("location", "{lat} {lon}"),
        ]
    )
    stale = true + 0.1
    return {"lat": stale[:, 0], "lon": stale[:, 1], name: in_one_cell(true, form)}, {}, true


def second_pair(draw):
    true, (north, east) = town(draw), draw.choice([("new_lat", "new_lon"), ("y", "x")])
    stale = true + 0.1
    return {"lat": stale[:, 0], "lon": stale[:, 1], north: true[:, 0], east: true[:, 1]}, {}, true


def two_pairs_in_metres(draw):
    true, other = (town(draw) * draw.choice([1, 100]) for _ in range(2))
    return {"a_y": true[:, 0], "a_x": true[:, 1], "b_y": other[:, 0], "b_x": other[:, 1]}, {}, true


def bare_pair(draw):
    true, form = town(draw), draw.choice(["[{lat} {lon}]", "[{lon} {lat}]"])
    return {"coordinates": in_one_cell(true, form)}, {"swap": draw.random() < 0.5}, true


def no_units(draw):
    true = town(draw) * draw.choice([1, 1000])
    return {"y": true[:, 0], "x": true[:, 1]}, {}, true


def metres_named_as_degrees(draw):
    true = town(draw, lat=(100, 170)) * draw.choice([1, 1000])
    true[0] = true[0, ::-1]  # so that neither order is in range
    true[1] = true[1, ::-1]
    return {"lat": true[:, 0], "lon": true[:, 1]}, {}, true


def swapped(draw):
    true = town(draw, lon=(100, 170))
    return {"lat": true[:, 1], "lon": true[:, 0]}, {}, true


def far_hemisphere(draw):
    true = town(draw)
    return {"lat": true[:, 0], "lon": true[:, 1], "region": ["West"] * ROWS}, {}, true * [1, -1]


def minutes_under_a_sign(draw):
    whole, minutes = town(draw).astype(int), town(draw, lon=(1, 59)).round(2)
    columns = {"lat": whole[:, 0], "a": minutes[:, 0], "lon (W)": whole[:, 1], "b": minutes[:, 1]}
    return columns, {}, (whole + minutes / 60) * [1, -1]


def letter_o(draw):
    true = town(draw)
    columns = {"lat": in_one_cell(true, "{lat} N"), "lon": in_one_cell(true, "{lon} O")}
    return columns, {}, true * [1, draw.choice([1, -1])]


def northing_first(draw):
    crs, lat, lon = draw.choice([(2180, (50, 51), (21, 23)), (6677, (35, 35.7), (139.9, 140.3))])
    true = town(draw, lat, lon)
    x, y = Transformer.from_crs(4326, crs).transform(*true.T)  # in the system's own order
    return {"X": x.round(2), "Y": y.round(2)}, {"crs": f"EPSG:{crs}"}, true


KINDS = [
    unnamed_pair,
    unnamed_columns,
    second_position,
    second_pair,
    two_pairs_in_metres,
    bare_pair,
    no_units,
    metres_named_as_degrees,
    swapped,
    far_hemisphere,
    minutes_under_a_sign,
    letter_o,
    northing_first,
]


def write(columns, draw, *, header=True):
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    separator = draw.choice(",\t|")
    Path("file").write_text("\n".join(separator.join(map(str, row)) for row in rows))


@pytest.mark.parametrize("users", [False, True], ids=["sites", "users"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_note_s_keys_give_the_true_positions_and_a_question_offers_them(kind, users):
    for seed in range(10):
        draw = random.Random(seed)
        columns, keys, true = kind(draw)
        header = not kind.__name__.startswith("unnamed") or draw.random() < 0.5
        write({"label": [f"r{at}" for at in range(ROWS)], **columns}, draw, header=header)
        try:
            message, enough = " ".join(read(keys, users)[1]), all
        except InputError as error:
            message, enough = str(error), any
        results = [read(keys | offer, users)[0] for offer in offers_in(message)]
        assert results, (seed, message)
        assert enough(
            one.shape == true.shape and np.allclose(one, in_order(true), rtol=0, atol=1e-5)
            for one in results
        ), (seed, message)


@pytest.mark.parametrize("seed", range(12))
def test_following_advice_about_users_gives_the_true_number_in_each_slot(seed):
    draw = random.Random(seed)
    count, fixes = draw.randint(2, 5), draw.randint(2, 4)
    rows = [(who, minute) for who in range(count) for minute in range(0, 20, 10 // fixes + 1)]
    name = ["trajectory_id", "session_id", "name", "device"][seed % 4]
    columns = {
        "id": range(len(rows)),
        "cell_id": [who % 2 + minute for who, minute in rows],
        name: [f"u{who}" for who, _ in rows],
        "time": [f"2024-04-02 09:{minute:02}" for _, minute in rows],
    }
    write(columns | {"lat": [47.5] * len(rows), "lon": [15.5] * len(rows)}, draw)

    def counts(notes, **keys):
        slots = read_users(Positions(file="file", **keys), 2, 10, "degrees", notes).slots
        return np.bincount(slots.astype(int)).tolist()

    try:
        first = counts(notes := [])
    except InputError as error:
        assert [count] * 2 in [counts([], **offer) for offer in offers_in(str(error))]  # noqa: PT017
        return
    followed = [counts([], **offer) for offer in offers_in(" ".join(notes))]
    assert (first, followed) == ([count] * 2, []) if seed % 4 == 0 else followed == [[count] * 2]


def test_each_column_of_radios_is_offered_only_if_a_filter_needs_one():
    Path("file").write_text(
        "lat,lon,was,is,3G,4G\n1,1,GSM,LTE,1,0\n2,2,LTE,GSM,0,0\n3,3,GSM,GSM,0,1"
    )
    assert len(read({}, False)[0]) == 3
    with pytest.raises(InputError) as error:
        read({"radio": "4G"}, False)
    offers = offers_in(str(error.value))
    assert [read({"radio": "4G", **one}, False)[0].tolist() for one in offers] == [
        [[2, 2]],
        [[1, 1]],
        [[3, 3]],
    ]


@pytest.mark.parametrize(("row", "helps"), [("11.5,48.2", True), ("20,20", False)])
def test_swap_is_suggested_for_far_points_only_if_it_brings_them_near(row, helps):
    Path("file").write_text(f"lat,lon\n{row}\n")
    Path("near").write_text("lat,lon\n48.2,11.5\n")
    scenario = {"sites": {"file": "near"}, "mvnos": {"count": 1}, "positions": {"file": "file"}}
    for attempt in lambda: prepare(scenario), lambda: read({"centre": [48.2, 11.5]}, False):
        with pytest.raises(InputError, match="km from") as error:
            attempt()
        assert offers_in(str(error.value)) == [{"swap": True}] * helps


def offers_for(text, **keys):
    """Return the keys that the error about a file of sites offers."""
    Path("file").write_text(text)
    with pytest.raises(InputError) as error:
        read(keys, False)
    return offers_in(str(error.value))


def test_equal_columns_are_offered_only_if_they_read_the_file():
    text = "a_lat,a_lon,b_lat,b_lon,c_lat,c_lon\n1,2,0,0,3,4\n"  # (0, 0) is no position
    assert [offer["lat_column"] for offer in offers_for(text)] == ["a_lat", "c_lat"]


def test_an_offer_settles_the_question_that_would_follow_it():
    offers = offers_for("a_lat,a_lon,b_lat,b_lon\n1,2,48 N,3 O\n")
    assert [read(offer, False)[0].tolist() for offer in offers] == [[[1, 2]], [[48, -3]], [[48, 3]]]


def test_nothing_is_offered_if_no_answer_reads_the_file():
    assert offers_for("x,y\n1e9,1e9\n") == []


def test_a_second_column_of_hemispheres_is_named_if_it_disagrees():
    text = "lat,lat_ns,lon,lon_ew,lat_hemisphere\n48,N,2,W,{}\n"
    Path("file").write_text(text.format("N"))
    assert not read({}, False)[1]
    Path("file").write_text(text.format("S"))
    taken, (note,) = read({}, False)
    (offer,) = offers_in(note)
    assert [taken.tolist(), read(offer, False)[0].tolist()] == [[[48, -2]], [[-48, -2]]]


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("operator,licensee", ("A", "B"), {"operator": "A"}),
        ("radio,plan", ("LTE", "GSM"), {"radio": "4G"}),
        ("name,site name", ("A", "B"), {}),
    ],
)
def test_a_second_column_of_labels_is_named_if_it_disagrees(header, cells, keys):
    def first_site(rows, **more):
        Path("file").write_text(f"lat,lon,{header}\n" + rows.format(*cells))
        chosen = select(Sites(file="file", centre=[1, 1], **keys, **more), notes := [])
        return (chosen.names[0], chosen.lat_lon[0, 0]), offers_in(" ".join(notes))

    assert first_site("1,1,{0},{0}\n1.01,1,{1},{1}")[1] == []
    taken, (offer,) = first_site(rows := "1,1,{0},{1}\n1.01,1,{1},{0}")
    followed, _ = first_site(rows, **offer)
    assert [taken, followed] == ([("rrh-0", 1), ("rrh-0", 1.01)] if keys else [("A", 1), ("B", 1)])


def test_a_code_beside_a_name_gets_no_note():
    Path("file").write_text("id,name,operator,plmn,lat,lon\n7,Mill,A,20801,1,1\n")
    assert not read({}, False)[1]


@pytest.mark.parametrize("form", ["table", "GeoJSON"])
@pytest.mark.parametrize(("second", "offered"), [("10:30", [[0, 0]]), ("11:30", [])])
def test_a_second_column_of_users_times_is_named_if_it_disagrees(form, second, offered):
    rows = [
        {"user": who, "timestamp": f"2024-04-02 {one}", "gps_time": f"2024-04-02 {other}"}
        for who, one, other in [("a", "10:00", "10:01"), ("b", "11:00", second)]
    ]
    point = {"type": "Point", "coordinates": [15.5, 47.5]}
    features = [{"type": "Feature", "properties": row, "geometry": point} for row in rows]
    records = [row | {"lat": 47.5, "lon": 15.5} for row in rows]
    Path("file").write_text(json.dumps(records if form == "table" else features))

    def slots(notes, **keys):
        return read_users(Positions(file="file", **keys), 2, 60, "degrees", notes).slots.tolist()

    assert slots(notes := []) == [0, 1]
    assert [slots([], **offer) for offer in offers_in(" ".join(notes))] == offered
