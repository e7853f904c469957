"""A second column or property that gives other labels is named, in every form that has them."""

import json
from pathlib import Path

import pytest

from ranbus.readers.positions.users import read_users
from ranbus.scenario.schema import Positions, Sites
from ranbus.scenario.sites import select
from support import offers_in


def table(rows):
    lines = [",".join(["lat", "lon", *rows[0]])]
    return "\n".join(lines + [f"45,{at + 1}," + ",".join(r.values()) for at, r in enumerate(rows)])


def geojson(rows):
    features = [
        {"geometry": {"type": "Point", "coordinates": [at + 1, 45]}, "properties": row}
        for at, row in enumerate(rows)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def placemark(at, row):
    data = [f'<Data name="{key}"><value>{row[key]}</value></Data>' for key in row if key != "when"]
    when = f"<TimeStamp><when>{row['when']}</when></TimeStamp>" if "when" in row else ""
    point = f"<Point><coordinates>{at + 1},45</coordinates></Point>"
    return f"<Placemark>{when}<ExtendedData>{''.join(data)}</ExtendedData>{point}</Placemark>"


def kml(rows):
    return f"<kml>{''.join(placemark(at, row) for at, row in enumerate(rows))}</kml>"


def save(form, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    Path("file").write_text(form(rows))


def users(**keys):
    """Return the slot of each longitude that is kept, and the keys that the notes offer."""
    notes = []
    found = read_users(Positions(file="file", **keys), 2, 60, "degrees", notes)
    return dict(zip(found.lat_lon[:, 1], found.slots, strict=True)), offers_in(" ".join(notes))


def hours(*some):
    return [f"2026-03-02T{hour:02}:00:00Z" for hour in some]


every_form = pytest.mark.parametrize("form", [table, geojson, kml])


@every_form
def test_a_second_operator(form):
    def kept(**keys):
        notes = []
        found = select(Sites(file="file", operator="a", **keys), notes)
        return found.lat_lon[:, 1].tolist(), offers_in(" ".join(notes))

    save(form, operator="aab", licensee="baa")
    assert kept() == ([1, 2], [{"operator_column": "licensee"}])
    assert kept(operator_column="licensee") == ([2, 3], [])
    save(form, operator="aab", licensee="AAB")
    assert kept() == ([1, 2], [])


@every_form
def test_a_second_azimuth(form):
    save(form, azimuth=["10", "20"], azimuth_deg=["30", "40"])
    select(Sites(file="file"), notes := [], with_azimuths=True)
    assert offers_in(" ".join(notes)) == [{"azimuth_column": "azimuth_deg"}]


@every_form
def test_a_second_time(form):
    save(form, user="abc", timestamp=hours(8, 8, 9), gps_time=hours(8, 9, 9))
    assert users() == ({1: 0, 2: 0, 3: 1}, [{"time_column": "gps_time"}])
    assert users(time_column="gps_time") == ({1: 0, 2: 1, 3: 1}, [])


def test_a_placemarks_own_time_is_read_alone_and_offered_beside_another():
    save(kml, user="abc", when=hours(8, 9, 9))
    assert users() == ({1: 0, 2: 1, 3: 1}, [])
    save(kml, user="abc", when=hours(8, 9, 9), time=hours(8, 8, 9))
    slots, (offer,) = users()
    assert (slots, users(**offer)[0]) == ({1: 0, 2: 0, 3: 1}, {1: 0, 2: 1, 3: 1})


@every_form
def test_times_beside_slots(form):
    save(form, user="abc", slot="011", timestamp=hours(8, 8, 9))
    assert users() == ({1: 0, 2: 1, 3: 1}, [{"time_column": "timestamp"}])
    assert users(time_column="timestamp") == ({1: 0, 2: 0, 3: 1}, [])
    assert users(time_column=False) == ({1: 0, 2: 1, 3: 1}, [])


@every_form
def test_a_second_clear_column_of_users_but_not_one_of_trips(form):
    times = ["2026-03-02T08:00:00Z", "2026-03-02T08:30:00Z", *hours(9)]
    save(form, user_id="aaa", imsi="xyy", time=times)
    assert users() == ({1: 0, 3: 1}, [{"id_column": "imsi"}])
    assert users(id_column="imsi") == ({1: 0, 2: 0, 3: 1}, [])
    for other in {"imsi": "xxx"}, {"trip_id": "xyy"}:
        save(form, user_id="aaa", time=times, **other)
        assert users() == ({1: 0, 3: 1}, [])


@pytest.mark.parametrize("form", [geojson, kml])
def test_records_that_spell_a_key_differently_all_count(form):
    rows = [{"radio": "LTE", "operator": "a"}, {"Radio": "LTE", "licensee": "a"}, {"tech": "4G"}]
    Path("file").write_text(form(rows))
    assert len(select(Sites(file="file", radio="4G"), notes := []).names) == 3
    assert not notes
    assert len(select(Sites(file="file", operator="a"), notes).names) == 2
    assert not offers_in(" ".join(notes))


@every_form
def test_ids_that_only_count_the_rows_get_a_note(form):
    save(form, id="123", bike="aaa", time=hours(8, 8, 9))
    for keys, count in ({}, 1), ({"id_column": "bike"}, 0):
        read_users(Positions(file="file", **keys), 2, 60, "degrees", notes := [])
        assert sum("no user is seen twice" in note for note in notes) == count


@pytest.mark.parametrize("slot", [["", "", ""], ["early", "early", "late"]])
def test_a_slot_column_with_no_numbers_gives_way_to_times(slot):
    save(table, user="abc", slot=slot, time=hours(8, 9, 9))
    assert users() == ({1: 0, 2: 1, 3: 1}, [])


def test_seconds_beside_slots():
    save(table, user="abc", slot="011", time_s=["0", "60", "3600"])
    assert users() == ({1: 0, 2: 1, 3: 1}, [{"time_column": "time_s"}])
    assert users(time_column="time_s")[0] == {1: 0, 2: 0, 3: 1}


def test_the_ways_in_which_kml_gives_a_time():
    early, late = hours(8, 9)
    span = f"<TimeSpan><begin>{late}</begin></TimeSpan><ExtendedData>"
    marks = [placemark(at, {}) for at in range(4)]
    folder = f"<Folder><TimeStamp><when>{early}</when></TimeStamp>"
    inside = marks[0] + marks[1].replace("<ExtendedData>", span) + marks[2]
    Path("file").write_text(f"<kml>{folder}{inside}</Folder>{marks[3]}</kml>")
    found = read_users(Positions(file="file"), 2, 60, "degrees", [])
    assert (found.lat_lon[:, 1].tolist(), found.slots.tolist()) == ([1, 2, 3], [0, 1, 0])
    assert found.account["left_out"] == {"with no time": 1}


def test_each_kml_track_is_a_user():
    times = [*hours(8), "2026-03-02T08:30:00Z", *hours(9)]
    whens = "".join(f"<when>{one}</when>" for one in times)
    tracks = [
        f"<Placemark><name>walk</name><gx:Track>{whens}"
        + "".join(f"<gx:coord>{lon} 45 0</gx:coord>" for lon in lons)
        + "</gx:Track></Placemark>"
        for lons in ((1, 2, 3), (4, 5, 6))
    ]
    Path("file").write_text(f'<kml xmlns:gx="gx">{"".join(tracks)}</kml>')
    assert users() == ({1: 0, 3: 1, 4: 0, 6: 1}, [])


def test_a_date_in_kmls_data_is_only_offered_and_a_caption_is_no_user():
    save(kml, date=["2026-03-02", "", "2026-03-04"])
    assert read_users(Positions(file="file"), 2, 60, "degrees", notes := []).slots is None
    assert offers_in(" ".join(notes)) == [{"time_column": "date"}]
    save(kml, name=["08:00", "08:00", "09:00"], vehicle="aba", when=hours(8, 8, 9))
    assert users() == ({1: 0, 2: 0, 3: 1}, [])
