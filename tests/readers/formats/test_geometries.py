"""Shapefiles, GeoPackages, and the binary geometries that they share with GeoParquet."""

import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio.raw
import pytest

from ranbus import InputError
from ranbus.readers.positions.users import read_users
from ranbus.scenario.schema import Positions, Sites
from ranbus.scenario.sites import select

# Lambert-93 has its false origin at 46.5° N, 3° E.
ORIGIN, EAST = (700_000, 6_600_000), (701_000, 6_600_000)


def point(*values, code=1, order="<"):
    return struct.pack(f"{order}BI{len(values)}d", order == "<", code, *values)


def several(*points, code=4):
    return struct.pack("<BII", 1, code, len(points)) + b"".join(points)


def write(path, places=(ORIGIN, EAST), crs="EPSG:2154", layer=None, **fields):
    fields = fields or {"name": ["Café", "b"], "kind": ["LTE", "GSM"]}
    geometry = np.array([point(*one) for one in places], object)
    columns = [
        np.array(one, object if isinstance(one[0], str) else None) for one in fields.values()
    ]
    pyogrio.raw.write(
        path, geometry, columns, list(fields), layer=layer, geometry_type="Point", crs=crs
    )


def sites_of(file, notes=None, **keys):
    chosen = select(Sites(file=file, **keys), [] if notes is None else notes)
    return dict(zip(chosen.names, chosen.lat_lon.round(6).tolist(), strict=True))


@pytest.mark.parametrize(
    ("geometry", "count"),
    [
        (point(2, 48, 30, 7, code=3001), 1),
        (point(2, 48, 7, code=2001, order=">"), 1),
        (struct.pack("<BII3d", 1, 0xA0000001, 4326, 2, 48, 30), 1),
        (several(point(2, 48), point(3, 49, order=">")), 2),
        (several(point(2, 48, 1, 1, code=3001), point(3, 49, 1, 1, code=3001), code=3004), 2),
    ],
    ids=["ZM", "M", "PostGIS", "MultiPoint", "MultiPoint ZM"],
)
def test_geoparquet_s_points_in_any_dimension(geometry, count):
    line = struct.pack("<BII4d", 1, 2, 2, 5, 5, 6, 6)
    pq.write_table(pa.table({"geometry": [geometry, line, geometry[:-1]]}), "file")
    assert sorted(sites_of("file", notes := []).values()) == [[48, 2], [49, 3]][:count]
    assert "skipped 2" in notes[0]
    assert "LINESTRING" in notes[0]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("file", ["masts.shp", "masts.gpkg"])
def test_a_layer_gives_its_points_with_their_labels_and_system(file, zipped):
    write(file)
    if zipped:
        members = list(Path().glob("masts.*"))
        with zipfile.ZipFile(file := "all.zip", "w") as archive:
            for one in members:
                archive.write(one, f"data/{one.name.upper()}")
                one.unlink()
    assert sites_of(file, radio="4G") == {"Café": [46.5, 3]}
    assert sites_of(file)["b"] == pytest.approx([46.5, 3.013], abs=1e-3)


def test_layers_that_differ_are_asked_about():
    write("file.gpkg", layer="old")
    write("file.gpkg", [EAST, ORIGIN], layer="new")
    with pytest.raises(InputError, match=r'`part = "old"`.*`part = "new"`'):
        sites_of("file.gpkg")
    assert sites_of("file.gpkg", part="new")["b"] == [46.5, 3]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("file", ["masts.shp", "masts.gpkg"])
def test_a_layer_with_no_system_needs_one(file):
    write(file, crs=None)
    with pytest.raises(InputError, match="look projected"):
        sites_of(file)
    assert sites_of(file, crs=2154)["Café"] == [46.5, 3]


def test_a_layer_of_users_has_times():
    times = np.array(["2024-01-01T10:00", "2024-01-01T11:00"], "datetime64[ms]")
    write("file.gpkg", user=["a", "a"], time=times)
    assert read_users(Positions(file="file.gpkg"), 2, 60, "degrees", []).slots.tolist() == [0, 1]


@pytest.mark.parametrize("suffix", [".shp", ".dbf", ".shx"])
def test_a_shapefile_that_is_cut_short_never_loses_a_site_in_silence(suffix):
    write("masts.shp")
    cut = Path(f"masts{suffix}")
    cut.write_bytes(cut.read_bytes()[:-10])
    with pytest.raises(InputError, match="damaged or cut short"):
        sites_of("masts.shp")


def test_without_pyogrio_the_extra_is_named(monkeypatch):
    write("masts.shp")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match="a shapefile, which needs ranbus's extra `gis`"):
        sites_of("masts.shp")
