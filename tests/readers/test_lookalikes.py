"""Files in which one thing looks like another, such as a sector like a hemisphere."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from ranbus import InputError
from ranbus.readers.keys import Trace
from ranbus.readers.positions.labels import generations_of
from ranbus.readers.positions.users import read_users
from ranbus.readers.times.trace import read_traces
from ranbus.scenario.schema import Positions, Sites
from ranbus.scenario.sites import select

DAY, NEXT = "2024-03-13", "2024-03-14"


def saved(text):
    Path("file").write_text(text.replace(" | ", "\n"), encoding="utf-8")
    return "file"


def sites(text, notes=None, **keys):
    return select(Sites(file=saved(text), **keys), [] if notes is None else notes).lat_lon


def values(file, minutes=60, **keys):
    trace = Trace(**{"trace": file, "column": "users", **keys})
    return read_traces([trace], None, minutes, [])[0][1].values.tolist()


def slots(text, notes=None, **keys):
    keys, notes = Positions(file=saved(text), **keys), [] if notes is None else notes
    found = read_users(keys, 2, 60, "degrees", notes).slots
    return found if found is None else found.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,sector,indoor | 48.2,11.5,W,N",
        "zone,market,lat,lon | South,West,48.2,11.5",
        "latitud,longitud,activo,orientacion | 48.2,11.5,S,E",
        "lat;lon;en_service;partage | 48,2;11,5;O;N",
        "Latitude (S is negative),Longitude (-W) | 48.2,11.5",
        "Latitude,Longitude (east negative) | 48.2,-11.5",
        "lat_rad,lon_rad | 0.8412487,0.2007129",
        "# lat lon height | 48.2 11.5 30",
        "# Sites with latitude, longitude | lon,lat | 11.5,48.2",
        "Site list (latitude, longitude in WGS84), | name,lat,lon | a,48.2,11.5",
        "GPSLatitude,GPSLongitude | 48.2,11.5",
        "基站纬度,基站经度 | 48度12分0秒,11度30分0秒",
        "lat,lon | 48 deg 12' N,11°30' в.д.",
        "id;Coordenadas | 1;48.2, 11.5",
        "id,SHAPE | 1,POINT (11.5 48.2)",
        'id,geometry | 1,"c(11.5, 48.2)"',
        '{"a": {"lat": 48.2, "lon": 11.5}, "b": {"lat": 48.2, "lon": 11.5}}',
    ],
)
def test_tables_of_one_site(text):
    assert sites(text) == pytest.approx(np.array([[48.2, 11.5]]), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            "lat,lon,region | 48.2,11.5,West",
            '`lat_column = ["lat"], lon_column = ["lon", "region"]`',
        ),
        ("lat,lon,height,azimuth | 48,2,11,5", "decimal commas"),
    ],
)
def test_a_less_likely_reading_is_named(text, note):
    sites(text, notes := [])
    assert note in notes[0]


def test_letters_after_each_coordinate_are_hemispheres():
    assert sites("lat,side,lon,other side | 48.2,S,11.5,W").tolist() == [[-48.2, -11.5]]


@pytest.mark.parametrize("text", ['coordinates,n | "[11.5, 48.2]",1', 'geom,n | "11.5, 48.2",1'])
def test_a_bare_pair_has_no_set_order(text):
    with pytest.raises(InputError, match="swap = true"):
        sites(text)


@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("ft", 0.3048)])
def test_units_in_a_header(unit, metres):
    found = sites(f"Easting ({unit}),Northing ({unit}) | 1,2")
    assert found.tolist() == [[2 * metres, metres]]


def test_a_band_is_no_generation_and_a_network_may_stand_beside_its_name():
    labels = "NR 3.5G", "LTE 2.6G", "3.5G", "GSM/4.5G"
    assert ["".join(sorted(generations_of(one))) for one in labels] == ["5", "4", "3", "24"]
    text = "lat,lon,operator,plmn,NetworkTech | 1,2,A,20801,4G | 3,4,B,20810,4G | 5,6,A,20801,3G"
    assert sites(text, operator=["208-01"], radio=["4G"]).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        ("time | 13/Mar/2024:10:00:00 +0100 | 13/Mar/2024:11:00:00 +0100", 60),
        ("time | 13MAR24:10:00:00 | 13MAR24:11:00:00", 60),
        ("time | 13-Mar-24 12.00.00.000000 PM | 13-Mar-24 01.00.00.000000 PM", 60),
        ("time | 2024年03月13日 10时00分 | 2024年03月13日 11时00分", 60),
        (f"time | {DAY} 10:00:00 | {DAY} 10:59:59.995", 60),
        ("time | 2024-03-31T00:00+01:00 | 2024-04-01T00:00+02:00", 1440),
        ("hour,session | 0,00:03:10 | 1,00:02:50", 60),
        (f"date,avg_duration | {DAY},00:03:10 | {NEXT},00:02:50", 1440),
        (f"date,hour,minutes | {DAY},0,512 | {DAY},1,48", 60),
        ("hour,min,max | 0,50,90 | 1,5,90", 60),
        ("date | 45364.04167 | 45364.08333", 60),
        ("hours | 0.1667 | 0.3333", 10),
        (f"DATE_ID,HOUR_ID,MIN_ID | {DAY},0,30 | {DAY},1,0", 30),
        (f"Data,Godzina | {DAY},22 | {DAY},23", 60),
        (f"date,slot | {DAY},22 | {DAY},23", 60),
        ("Datum,Zeit | 13.03.2024,10.15 | 13.03.2024,10.30", 15),
        ("year,month,dayofweek,day,hour | 2024,3,7,17,23 | 2024,3,1,18,0", 60),
        ("year,month,day,hour | 2024.0,2.0,29.0,23.0 | 2024.0,3.0,1.0,0.0", 60),
        ("month,day,hour | 2,28,23 | 3,1,0", 60),
        ("dag,uur | ma,23 | di,0", 60),
        ("dia,hora | Sa,23 | Do,0", 60),
        ("hour | 00-01 | 01-02", 60),
    ],
)
def test_times_that_are_one_slot_apart(times, minutes):
    rows = zip(times.split(" | "), ("users", 1, 2), strict=True)
    assert values(saved(" | ".join(f"{a},{b}" for a, b in rows)), minutes) == [1, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("measured_at,users | 1700000001,1 | 1700000002,1 | 1700003601,2", {}),
        ("x,users | 1383264000000,2 | 1383260400000,1 | 1383262200000,1", {}),
        ("bytes,users | 1700000001,1 | 1700000002,2", {}),
        ("elapsed_s,users | 0,1 | 1800,1 | 3600,2", {}),
        ("# time users cells | 0:00 1 3 | 1:00 2 3", {}),
        ("time\tusers | 0:00\t1.000.000 | 1:00\t2.000.000", {"scale": 1e-6}),
        ("cell,hour,users | A,0,1 | ,1,2 | B,0,5 | ,1,6", {"where": {"cell": "A"}}),
        ("step,cell,users | 0,A,1 | 0,B,0 | 1,A,1 | 1,B,1", {"sum_over": "cell"}),
        ('{"users": {"1710288000000": 1, "1710289800000": 1, "1710291600000": 2}}', {}),
        ('{"columns": ["users"], "index": ["0:00", "0:30", "1:00"], "data": [[1], [1], [2]]}', {}),
    ],
)
def test_traces_that_give_one_and_two(text, keys):
    assert values(saved(text), **keys) == [1, 2]


@pytest.mark.parametrize(
    ("text", "offer", "keys"),
    [
        (
            f"Date,Interval,users | {DAY},95,1 | {DAY},96,2 | {NEXT},1,3",
            '"Interval"], time_unit = "slots"',
            {"time_column": ["Date", "Interval"], "time_unit": "slots"},
        ),
        ("Zeit,users | 10.00,1 | 10.15,2 | 10.30,3", '"%H.%M"', {"time_format": "%H.%M"}),
    ],
)
def test_numbers_that_may_be_a_time_of_day_are_asked_about(text, offer, keys):
    with pytest.raises(InputError, match=offer):
        values(saved(text), 15)
    assert values(saved(text), 15, **keys) == [1, 2, 3]


def test_cells_with_no_times_need_equally_many_rows():
    with pytest.raises(InputError, match="unequal numbers of rows"):
        values(saved("cell,users | A,1 | A,2 | B,1"), sum_over="cell")


def test_a_workbook_s_clock_may_reach_24():
    book = openpyxl.Workbook()
    for row in ("time", "users"), (23 / 24, 1), (1.0, 2):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm"
    book.save("book.xlsx")
    assert values("book.xlsx") == [1, 2]


def users(header, *rows):
    return " | ".join([f"{header},lat,lon", *(f"{row},48.1,11.5" for row in rows)])


def features(*properties):
    point = {"type": "Point", "coordinates": [11.5, 48.1]}
    found = [{"type": "Feature", "properties": one, "geometry": point} for one in properties]
    return json.dumps({"type": "FeatureCollection", "features": found})


def test_users_times_under_any_header():
    rows, notes = (f"a,{DAY} 10:00", f"a,{DAY} 11:00"), []
    assert slots(users("user,seen", *rows), notes) == [0, 1]
    assert slots(users("user,updated", *rows), notes) is None
    assert ['taken from "seen"' in notes[0], 'time_column = "updated"' in notes[1]] == [True, True]


def test_geojson_s_properties_are_columns():
    times = [str(datetime(2024, 3, 13, 10 + at // 2, 30 * (at % 2))) for at in range(3)]
    text = features(*({"who": "a", "at": time, "time": times[0]} for time in times))
    assert slots(text, time_column="at", id_column="who") == [0, 1]
    text = features({"date": DAY, "time": "23:00"}, {"date": NEXT, "time": "23:00"})
    assert slots(text) == [0, 24]


def test_sumo_s_clock_runs_into_the_next_day():
    step = '<timestep time="{}"><vehicle id="a" x="11.5" y="48.1"/></timestep>'.format
    assert slots(f"<fcd-export>{step('23:00:00')}{step('1:00:00:00')}</fcd-export>") == [0, 1]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (users("time,id,device", "10:00,1,phone", "10:00,2,phone"), {}, 'id_column = "id"'),
        (users("user,hour", "a,22", "b,8", "c,12", "d,23", "e,9"), {}, "in_order = false"),
        (users("user,timestep", "a,0", "a,1"), {}, 'time_unit = "slots"'),
        ('<gpx><wpt lat="1" lon="2"/></gpx>', {"id_column": "who"}, "need a table or GeoJSON"),
    ],
)
def test_what_a_file_of_users_leaves_open(text, keys, message):
    with pytest.raises(InputError, match=message):
        slots(text, **keys)


def test_a_user_who_is_listed_twice_in_a_slot_is_noted():
    assert slots(users("user,slot", "a,0", "a,0", "a,1"), notes := []) == [0, 0, 1]
    assert "1 rows repeat a user" in notes[0]


def test_hundredths_of_a_day_are_not_taken_for_rounded_quarter_hours():
    text = " | ".join(["days,users", *(f"{at / 100:.2f},{at}" for at in range(100))])
    assert values(saved(text), 14.4) == list(range(100))
