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
    select(Sites(file="file"), notes := [])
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
