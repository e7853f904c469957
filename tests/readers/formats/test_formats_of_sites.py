"""Workbooks, Parquet, JSON, XML, archives and projections; and the limits on each."""

import gzip
import io
import json
import resource
import struct
import subprocess
import sys
import zipfile
from datetime import datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ranbus import InputError
from ranbus.readers.keys import Trace
from ranbus.readers.times.trace import read_traces
from ranbus.scenario.schema import Sites
from ranbus.scenario.sites import select

ROWS = [["name", "lat", "lon"], ["a", 48.5, -2.25], ["b", 48.75, -2.5]]
CSV = "\n".join(",".join(map(str, row)) for row in ROWS)
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
NODES = [{"type": "node", "id": at, **one, "tags": one} for at, one in enumerate(RECORDS)]


def workbook(**sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(packed)
    return packed.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def edited_workbook(old, new):
    with zipfile.ZipFile(io.BytesIO(workbook(sites=ROWS))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert old in files["xl/worksheets/sheet1.xml"]
    return zipped(
        {
            **files,
            "xl/worksheets/sheet1.xml": files["xl/worksheets/sheet1.xml"].replace(old, new, 1),
        }
    )


def parquet(columns, **metadata):
    packed = io.BytesIO()
    pq.write_table(
        pa.table(columns).replace_schema_metadata(metadata),
        packed,
        compression="zstd",
        store_schema=bool(metadata),
    )
    return packed.getvalue()


def saved(content):
    content = json.dumps(content) if isinstance(content, dict | list) else content
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return "file"


def sites_of(content, notes=None, **keys):
    chosen = select(Sites(file=saved(content), **keys), [] if notes is None else notes)
    return sorted(
        [name, *place] for name, place in zip(chosen.names, chosen.lat_lon.tolist(), strict=True)
    )


FORMATS = {
    "workbook": lambda: workbook(notes=[["About"]], sites=[["Masts"], [], *ROWS]),
    "workbook that states a wrong size": lambda: edited_workbook(b'ref="A1:C3"', b'ref="A1:A1"'),
    "a formula's saved value": lambda: edited_workbook(b"<v>48.5</v>", b"<f>1/0</f><v>48.5</v>"),
    "parquet": lambda: parquet({key: [one[key] for one in RECORDS] for key in ROWS[0]}),
    "nested parquet": lambda: parquet(
        {"name": ["a", "b"], "at": [{"lat": r[1], "lon": r[2]} for r in ROWS[1:]]}
    ),
    "geoparquet": lambda: parquet(
        {
            "name": ["a", "b"],
            "geometry": [struct.pack("<BI2d", 1, 1, r[2], r[1]) for r in ROWS[1:]],
        },
        geo='{"primary_column": "geometry", "columns": {"geometry": {}}}',
    ),
    "records": lambda: RECORDS,
    "records in an answer": lambda: {"links": [{"next": 2}], "data": {"cells": RECORDS}},
    "nested records": lambda: [
        {"name": r[0], "location": {"lat": r[1], "lng": str(r[2])}} for r in ROWS[1:]
    ],
    "json lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "pandas": lambda: pd.DataFrame(RECORDS).to_json(),
    "pandas, split": lambda: pd.DataFrame(RECORDS).to_json(orient="split"),
    "arcgis": lambda: {
        "spatialReference": {"wkid": 4326},
        "features": [
            {"attributes": {"name": r[0]}, "name": r[0], "geometry": {"x": r[2], "y": r[1]}}
            for r in ROWS[1:]
        ],
    },
    "overpass": lambda: {"elements": NODES},
    "overpass, with a way and its corners": lambda: {
        "elements": [
            NODES[0],
            {"type": "way", "id": 5, "nodes": [7, 8, 7], "tags": {"name": "b"}},
            {"type": "node", "id": 7, "lat": 48.5, "lon": -2},
            {"type": "node", "id": 8, "lat": 49, "lon": -3},
        ]
    },
    "osm": lambda: (
        '<osm><node id="1" lat="48.5" lon="-2.25"><tag k="name" v="a"/></node>'
        '<way id="b"><center lat="48.75" lon="-2.5"/></way></osm>'
    ),
    "gpx": lambda: (
        '<gpx xmlns="x"><metadata><name>m</name></metadata>'
        + "".join(
            f'<wpt lat="{lat}" lon="{lon}"><name>{name}</name></wpt>' for name, lat, lon in ROWS[1:]
        )
        + "</gpx>"
    ),
    "zip with other files": lambda: zipped(
        {
            "README.txt": "Columns:\nlat, lon\nin degrees",
            "d/sites.csv": CSV,
            "a.pdf": "%PDF",
            "meta.json": "{}",
        }
    ),
    "zip with the same sites twice": lambda: zipped({"a.csv": CSV, "a.json": json.dumps(RECORDS)}),
    "workbook in a zip in gzip": lambda: gzip.compress(zipped({"a.xlsx": workbook(sites=ROWS)})),
}


@pytest.mark.parametrize("make", FORMATS.values(), ids=FORMATS)
def test_every_format_gives_the_same_sites(make):
    assert sites_of(make()) == ROWS[1:]


@pytest.mark.parametrize("form", ["parquet", "zip with other files", "records"])
def test_a_pipe_reads_like_a_file(form):
    words = [sys.executable, "-m", "ranbus", "sites", "/dev/stdin", "--json"]
    done = subprocess.run(
        words, input=Path(saved(FORMATS[form]())).read_bytes(), capture_output=True, check=True
    )
    assert json.loads(done.stdout)["reading"]["first_values"] == [row[1:] for row in ROWS[1:]]


@pytest.mark.parametrize(
    "make",
    [
        lambda: zipped({"old.csv": CSV.replace("48", "47"), "new.csv": CSV}),
        lambda: workbook(**{"old.csv": ROWS[:2], "new.csv": ROWS}),
        lambda: zipped({"old.csv": CSV[:-1], "new.csv": CSV, "copy/new.csv": CSV[:-1]}),
        lambda: {"old.csv": RECORDS[:1], "new.csv": RECORDS},
    ],
)
def test_parts_that_differ_are_asked_about(make):
    with pytest.raises(InputError, match=r'Set `part = "old.csv"`.*`part = "new.csv"`'):
        sites_of(make())
    assert sites_of(make(), part="new.csv") == ROWS[1:]


def test_the_parts_that_are_not_read_are_named():
    notes = []
    sites_of(FORMATS["workbook"](), notes)
    assert notes == ["file (sites): this part is read, and not notes"]


def test_typed_times_and_percentages():
    days = [
        ["date", "time", "users"],
        [datetime(2026, 1, 1), time(23), 1],
        [datetime(2026, 1, 2), time(0), 2.5],
    ]
    stamps = (
        pd.to_datetime(["2026-03-29 01:00", "2026-03-29 03:00"])
        .as_unit("ns")
        .tz_localize("Europe/Rome")
    )
    frame = pd.DataFrame({"users": np.float32([1, 2.5])}, stamps)
    book = openpyxl.Workbook()
    for row in ["users"], [0.01], [0.025]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "0.0%"
    book.save(packed := io.BytesIO())
    for content in workbook(a=days), frame.to_parquet(), packed.getvalue():
        ((_, traced),) = read_traces([Trace(trace=saved(content), column="users")], None, 60, [])
        assert traced.values.tolist() == [1, 2.5]


def features(crs, *places):
    points = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": one}} for one in places
    ]
    return {"type": "FeatureCollection", "crs": {"properties": {"name": crs}}, "features": points}


@pytest.mark.parametrize("keys", [{}, {"units": "m"}])
def test_web_mercator_is_not_in_metres_on_the_ground(keys):
    content = features("urn:ogc:def:crs:EPSG::3857", [1.2e6, 8.4e6], [1.202e6, 8.402e6])
    assert select(Sites(file=saved(content), **keys), []).extent_m() == pytest.approx(
        [1000, 1000], rel=0.005
    )


def test_projected_coordinates():
    # Lambert-93 has its false origin at 46.5° N, 3° E, and UTM 31 N its middle there too.
    origin = [["rrh-0", pytest.approx(46.5), pytest.approx(3)]]
    assert sites_of("X;Y\n700 000,0;6 600 000,0", crs="EPSG:2154") == origin
    assert sites_of("x,y\n6600000,700000", crs=2154, swap=True) == origin
    assert sites_of("wkt\nSRID=2154;POINT(700000 6600000)", separator=",") == origin
    assert sites_of(features("EPSG:32631", [5e5, 0]))[0][1:] == pytest.approx([0, 3])
    assert sites_of(features("EPSG:32631", [5e5, 0]), units="m")[0][1:] == [0, 5e5]
    with pytest.raises(InputError, match="far from where that is used"):
        sites_of("x,y\n6600000,700000", crs=2154)
    with pytest.raises(InputError, match="no known coordinate system"):
        sites_of("x,y\n1,2", crs="EPSG:1")


def deflate64():
    packed = bytearray(zipped({"a.csv": CSV}))
    packed[8] = packed[packed.index(b"PK\x01\x02") + 10] = 9
    return bytes(packed)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"\x00\x00\x27\x0a" + bytes(96), "a shapefile, whose .shx file must lie"),
        (lambda: zipped({"a.shp": b"\x00\x00\x27\x0a", "a.prj": "PROJCS"}), "a shapefile"),
        (lambda: b"SQLite format 3\x00" + bytes(52) + b"GPKG", "the GeoPackage is damaged"),
        (lambda: "<!DOCTYPE html><html>", "a web page"),
        (lambda: "<!-- made by netconvert --><routes/>", "sumo --fcd-output"),
        (lambda: "<other><row/></other>", "<other>, has no placemarks"),
        (lambda: {"type": "LineString", "coordinates": [[1, 2]]}, r"only shapes \(LineString\)"),
        (
            lambda: {"elements": NODES, "remark": "runtime error: timed out"},
            "cut this answer short",
        ),
        (deflate64, "Deflate64.*unzip it first"),
        (lambda: FORMATS["parquet"]()[:-9], "damaged or cut short"),
        (
            lambda: workbook(a=[["lat", "lon"], ["=1+1", "=2+2"]]),
            "a formula counts only with its saved",
        ),
    ],
)
def test_what_cannot_be_read_is_named(make, message):
    with pytest.raises(InputError, match=message):
        sites_of(make())


def nested_parquet():
    value = 1.0
    for _ in range(70):
        value = {"a": value}
    return parquet({"lat": [value]})


LAUGHS = b'<!DOCTYPE a [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'
TOO_MUCH = {
    "workbook, entities": (
        lambda: edited_workbook(b"<worksheet", LAUGHS + b"<worksheet"),
        "entities",
    ),
    "workbook, nested": (lambda: edited_workbook(b"<sheetData>", b"<a>" * 10**6), "nested deeper"),
    "workbook, packed": (lambda: edited_workbook(b"<row", b" " * 10**8 + b"<row"), "200 times"),
    "workbook, one row": (
        lambda: edited_workbook(b"</row>", b"<c/>" * 10**6 + b"</row>"),
        "in one place",
    ),
    "workbook, far row": (lambda: edited_workbook(b'<row r="3"', b'<row r="2000000000"'), "rows"),
    "parquet, runs": (
        lambda: parquet(dict.fromkeys(["lat", "lon"], pa.nulls(3 * 10**7, pa.int8()))),
        "200 times",
    ),
    "parquet, cell": (
        lambda: parquet({"lat": pa.DictionaryArray.from_arrays([0] * 10**4, ["1" * (2 << 20)])}),
        "a cell is longer",
    ),
    "parquet, nested": (nested_parquet, "nested deeper|deeply nested"),
    "json, nested": (lambda: '{"a":' * 10**6, "nested deeper"),
    "json, values": (lambda: "[" + "[]," * 11 * 10**6 + "[]]", "values"),
    "sumo, entities": (lambda: LAUGHS + b"<fcd-export>&b;</fcd-export>", "entities"),
    "sumo, element": (
        lambda: '<fcd-export><vehicle id="' + "a" * (17 << 20),
        "an element is longer",
    ),
    "zip, packed": (lambda: zipped({"a.csv": CSV, "b.txt": bytes(10**8)}), "200 times"),
    "zip, files": (lambda: zipped(dict.fromkeys(map(str, range(1001)), "")), "1,000 files"),
    "zip, layers": (
        lambda: zipped(
            {"a.zip": zipped({"a.zip": zipped({"a.gz": gzip.compress(gzip.compress(b"a"))})})}
        ),
        "times over",
    ),
}


@pytest.mark.slow
def test_past_a_limit_each_format_is_refused_within_a_cap_on_memory(commands):
    for name, (make, _) in TOO_MUCH.items():
        Path(saved(make())).rename(name)
    script = (
        "import sys, ranbus.scenario.sites as s\nfor name in sys.argv[1:]:\n"
        "    try: s.survey_of(s.Sites(file=name), [])\n"
        "    except s.InputError as error: print(str(error).splitlines()[0])\n"
    )
    capped = {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (700 << 20, 700 << 20))
    }
    out, _ = commands.finish(commands.program(sys.executable, "-c", script, *TOO_MUCH, **capped))
    for line, (name, (_, message)) in zip(out.splitlines(), TOO_MUCH.items(), strict=True):
        assert line.startswith(name)
        assert any(part in line for part in message.split("|")), line
