"""Reading sites from tables and GeoJSON, and choosing among them."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ranbus import InputError, limits
from ranbus.readers.positions.points import open_points
from ranbus.scenario import geography
from ranbus.scenario.schema import Sites
from ranbus.scenario.sites import select, survey_of

POSITIONS = [(48.5, -2.25), (48.75, -2.5)]
PLAIN = "name,lat,lon\nCafé,48.5,-2.25\nB,48.75,-2.5\n"
CELLS = (
    "LTE,270,1,7,5000000001,0,-2.25,48.5,1000,1,1,0,0,0\nGSM,270,77,7,2,,-2.5,48.75,0,1,1,0,0,0\n"
)
HEADER = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal\n"
)
KML = """<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Folder>
<Placemark><name>Café</name><Point><coordinates> -2.25, 48.5,0 </coordinates></Point></Placemark>
<Placemark><MultiGeometry><Point><coordinates>-2.5,48.75</coordinates></Point></MultiGeometry>
<ExtendedData><Data name="Radio"><value>LTE</value></Data></ExtendedData>
</Placemark></Folder></kml>"""
GEOJSON = json.dumps(
    {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": None,
                "geometry": {"type": "Point", "coordinates": [lon, lat]},
            }
            for lat, lon in POSITIONS
        ],
    }
)


def zipped(name, text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, text)
    return packed.getvalue()


def saved(content, **settings):
    Path("sites").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Sites(file="sites", **settings)


def points_of(content, notes=None, **settings):
    with open_points(saved(content, **settings)) as points:
        found = list(points)
    points.source.report([] if notes is None else notes)
    return found


def read(content, notes=None, **settings):
    return [(point.lat, point.lon) for point in points_of(content, notes, **settings)]


FORMS = {
    "plain": PLAIN,
    "opencellid": HEADER + CELLS,
    "headerless": CELLS,
    "headerless, through a spreadsheet": CELLS.replace("LTE,270", "5G-NSA,270.0"),
    "full-width digits": PLAIN.replace("48.5", "４８．５"),
    "gzip": gzip.compress(CELLS.encode()),
    "kml": KML,
    "kml in utf-16": KML.encode("utf-16"),
    "kmz": zipped("doc.kml", KML),
    "geojson": GEOJSON,
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "  "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'lat,lon\n"48,5","-2,25"\n"48,75","-2,5"\n',
    "spellings": PLAIN.replace("lat,lon", " LATITUDE (°N) ,Site_Longitude"),
    "index": ",lng,Lat\n0,-2.25,48.5\n1,-2.5,48.75\n",
    "row names": "lat,lon\n1,48.5,-2.25\n2,48.75,-2.5\n",
    "title": "Masts; lat and lon, 2026\n\n" + PLAIN,
    "title that looks like a header": "Location\n" + PLAIN,
    "excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "empty rows": PLAIN.replace("\n", "\n,,\n\n"),
    "joined files": PLAIN.replace("B,", "name,lat,lon\nB,"),
    "one column": 'id,"lat, lon"\na,"48.5, -2.25"\nb,"48.75,-2.5"\n',
    "one column with decimal commas": "id;Coordinates\na;48,5, -2,25\nb;48,75 -2,5\n",
    "wkt": "WKT,id\nPOINT (-2.25 48.5),a\nPOINT(-2.5 48.75),b\n",
    "compass": "lat;lon\n48°30′N;2°15'0\"W\n48.75 N;−2.5\n",
    "spaced degrees, minutes and seconds": "lat,lon\n48 30 00 N,2 15 0 W\nN 48 45.000,W 2 30.0\n",
    "letters in the middle": "lat;lon\n48N30'00\";02W15'00\"\n48N45'00\";02W30'00\"\n",
    "dashes and words": "lat;lon\n48-30-00 Nord;2-15-00 Ouest\n48d45m0s;-2:30\n",
    "letters that undo a swap": "lat,lon\n2.25 W,48.5 N\n48.75N,2.5W\n",
    "one lettered column": "position;n\n48 30 0 N 2 15 0 W;1\nW 2 30.0 N 48 45.0;2\n",
    "split": "id;X_NB_DG_LAT;X_NB_MN_LAT;X_NB_SC_LAT;X_CD_NS_LAT;X_NB_DG_LON;X_NB_MN_LON;"
    "X_NB_SC_LON;X_CD_EW_LON\n1;48;30;0;N;2;15;0;W\n2;48;45;0;N;2;30;0;W\n",
    "split, with short names": "LatD,LatM,LatS,LonD,LonM,LonS\n48,30,0,-2,15,0\n48,44,60,-2,30,0\n",
    "split, under one name": "Breite,Min,N/S,Länge,Min,O/W\n48,30,N,2,15,W\n48,45,N,2,30,W\n",
    "split, with exponents": "latd,latm,lond,lonm\n4.8E+01,3E+01,-2E+00,15\n48,45,-2,30\n",
    "accountants' minus": "lat,lon\n48.5,(2.25)\n48.75,2.5-\n",
    "hemispheres": "lat,lon,a,b\n48.5,2.25,N,W\n48.75,2.5,North,West\n",
    "hemisphere in the header": "Latitude (N),Longitude (W)\n48.5,2.25\n48.75,2.5\n",
    "a sector's direction is none": "lat,lon,n,sector\n48.5,-2.25,1,S\n48.75,-2.5,1,N\n",
    "whole x and y beside the degrees": "a_y,lat,a_x,lon\n400,48.5,7,2.25 W\n500,48.75,8,2.5 W\n",
    "latency": "lat_ms,site_lat,site_lon\n12,48.5,-2.25\n18,48.75,-2.5\n",
    "a user beside the cell": "ue_lat,ue_lon,cell_lat,cell_lon\n1,1,48.5,-2.25\n1,2,48.75,-2.5\n",
    "twice the same": "lat,lon,lat_dms,lon_dms\n48.5,-2.25,48°30',-2°15'\n48.75,-2.5,48°45',-2°30'",
    "other scripts": "经度,纬度\n-2.25,48.5\n-2.5,48.75\n",
    "multipoint": 'geometry,id\n"MULTIPOINT Z ((-2.25 48.5 0), (-2.5 48.75 0))",a\n',
    "a cell of 200 KB": PLAIN.replace("Café", "x" * 200_000),
    "cell over two lines": 'name,lat,lon\n"a\nb",48.5,-2.25\nB,48.75,-2.5\n',
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_positions_with_nothing_to_note(content):
    notes = []
    assert (read(content, notes), notes) == (POSITIONS, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    notes = []
    points = points_of(PLAIN.replace("\n", "\r\n").encode(encoding), notes)
    assert [point.name for point in points] == ["Café", "B"]
    assert bool(notes) == (encoding == "cp1252")  # a code page is a guess, so it is reported


def test_lines_above_headerless_data_are_reported():
    notes = []
    assert read("LTE,oops\n" + CELLS, notes) == POSITIONS
    assert "starts on line 2" in notes[0]


def test_rows_with_no_usable_position_are_counted():
    notes = []
    assert read(PLAIN + "C,,\nD,n/a,1\nE,0,0\nF,nan,2\nG,48,5,2,25\n", notes) == POSITIONS
    assert notes == ["sites: skipped 5 with no usable position (line 4, 5, 6, 7, 8)"]


@pytest.mark.parametrize(
    ("content", "message", "settings", "expected"),
    [
        ("lat,lon\n144.9,-37.8\n", "swapped; set `swap` to true", {"swap": True}, (-37.8, 144.9)),
        (
            "lat,lon\n6862035,652469\n",
            'projected.*`crs` takes.*`units = "m"`',
            {"units": "m"},
            (6862035, 652469),
        ),
        (
            "x,y\n2,48\n",
            "degrees or projected metres.*Set `units = ",
            {"units": "degrees"},
            (48, 2),
        ),
        (
            "2.5,48.5\n",
            "Set `lat_column` and `lon_column`",
            {"lat_column": 2, "lon_column": 1},
            (48.5, 2.5),
        ),
        (
            "Alder,12,48.5,2.5,30,5,45,1,2,3\n",
            r"`lat_column = 3, lon_column = 4` for \(48.5, 2.5\)",
            {"lat_column": 3, "lon_column": 4},
            (48.5, 2.5),
        ),
        (
            "old_lat,old_lon,new_lat,new_lon\n1,2,3,4\n",
            'line 2: .*lat_column = "old_lat".*, or .*"new_lon"` for .3, 4.. The row reads .1,2,3,4',
            {"lat_column": "new_lat", "lon_column": "new_lon"},
            (3, 4),
        ),
        (
            "lat,a,lon,b\n48,30,2,15\n",
            r'lat_column = \["lat"\].*lat_column = \["lat", "a"\]',
            {"lat_column": ["lat", "a"], "lon_column": ["lon", "b"]},
            (48.5, 2.25),
        ),
        ("lat,lon\n48 N,2 O\n", 'compass = "NSEO"` for O as west', {"compass": "NSEO"}, (48, -2)),
        (
            'easting,northing\n"530,120","180,450"\n',
            'fractions or thousands. Set `decimal = "."`',
            {"decimal": "."},
            (180450, 530120),
        ),
        (
            '[{"coordinates": [2.5, 48.5]}]',
            "swap = true` for .48.5, 2.5",
            {"lat_column": "coordinates", "lon_column": "coordinates", "swap": True},
            (48.5, 2.5),
        ),
        ("a,b\n2.5,48.5\n", "no header names", {"lat_column": "B", "lon_column": "a"}, (48.5, 2.5)),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(content, message, settings, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **settings) == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("lat,lon\n", "no usable position"),
        ("x_m,y_m\n1 yd,2 yd\n", "no usable position.*The row reads .1 yd,2 yd"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        (zipped("xl/workbook.xml", ""), "the workbook is damaged"),
        (KML[:-9], "not well-formed"),
        (GEOJSON[:-9], "line 1: not valid JSON"),
        ("[1, 2]", "not GeoJSON"),
        (
            'name,lat,lon\n"A,1,2\nB,3,4\nC,5,6\n',
            "line 2: a quotation mark is opened and not closed",
        ),
        ('<!DOCTYPE k [<!ENTITY a "aa">]><kml>&a;</kml>', "entities"),
        ('<!DOCTYPE k [<!ENTITY a SYSTEM "secret.txt">]><kml>&a;</kml>', "entities"),
        ("<a>" * 100, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        (gzip.compress(b"x" * (3 << 20)), "a line is longer"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files(content, message):
    with pytest.raises(InputError, match=f"^sites.*{message}"):
        read(content)


def test_limits_on_size(monkeypatch):
    with pytest.raises(InputError, match="200 times its size"):
        read(gzip.compress(b"lat,lon,note\n" + (b"1,1," + b"x" * 9999 + b"\n") * 2000))
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MB, unpacked"):
        read(gzip.compress(b"<kml>" + b" " * (2 << 20)))
    monkeypatch.setattr(limits, "KEPT_ROWS", 1)
    with pytest.raises(InputError, match="narrow them with `box`"):
        select(saved(PLAIN), [])


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"radio": "4g"}, ["5000000001"]),
        ({"operator": "270-077"}, ["2"]),
        ({"operator": 1}, ["5000000001"]),
        ({"box": [48.6, -3.0, 49.0, 0.0]}, ["2"]),
        ({"box": [48.0, 170.0, 49.0, -2.4]}, ["2"]),
        ({"count": 1, "centre": [48.8, -2.5]}, ["2"]),
        ({"radio": "LTE", "merge": False}, ["5000000001", "5000000001#1"]),
    ],
)
def test_selection(settings, names):
    assert select(saved(CELLS * 2, **settings), []).names == names


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (CELLS, {"radio": "NR"}, "for `radio` it has LTE, GSM"),
        (PLAIN, {"radio": "LTE"}, "it has no radio field"),
        (PLAIN, {"operator_column": "owner"}, "no column is named 'owner'"),
        (KML, {"name_column": "a"}, "no column is named 'a'"),
        (PLAIN, {"count": 3}, "only 2 sites"),
        (PLAIN, {"centre": [-2.25, 48.5]}, "km from the `centre`"),
    ],
)
def test_a_selection_that_cannot_be_made_says_why(content, settings, message):
    with pytest.raises(InputError, match=message):
        select(saved(content, **settings), [])


def test_a_stray_row_or_a_blank_hemisphere_is_skipped_and_changes_no_other():
    split = "lat_deg,lat_min,lon_deg,lon_min,lon_ew\n48,30,2,15,W\n48,45,2,30,W\n48,0,2,0,W\n"
    assert read(split + "144.5,75,6,45,x\n48,0,2,0,\n") == [*POSITIONS, (48, -2)]
    with pytest.raises(InputError, match="no usable position"):
        read(split.replace("W", ""))


def test_other_rows_settle_a_spelling():
    assert read("lat,lon\n48 N,2 O\n48 N,3 E\n") == [(48, -2), (48, 3)]
    assert read("lat,lon\n48 N,2 O\n48 N,3 W\n") == [(48, 2), (48, -3)]
    assert read('x_m,y_m\n"1,200","3,400"\n"1,200.5",7\n') == [(3400, 1200), (7, 1200.5)]


def test_rows_that_start_with_a_hash_are_read_if_they_hold_a_position():
    notes = []
    assert read("name,lat,lon\n# 1 Mill,48.5,-2.25\n# surveyed\nB,48.75,-2.5\n", notes) == POSITIONS
    assert ["skipped 1 comments" in notes[0], "1 rows start with #" in notes[1]] == [True, True]


LABELS = "LTE", "5GNR", "5G DSS", "LTE 1800", "2G/3G/4G", "UMTS2100", "WiMAX 3.5GHz", "4.5G", ""


@pytest.mark.parametrize(
    ("radio", "kept"),
    [("4G", [0, 3, 4, 7]), ("nr", [1, 2]), (["3G", "5G"], [1, 2, 4, 5]), ("lte 1800", [3])],
)
def test_a_radio_filter_knows_registers_labels_and_names_those_it_leaves_out(radio, kept):
    rows = "".join(f"{at},48,2.{at},{label}\n" for at, label in enumerate(LABELS))
    notes = []
    chosen = select(saved("id,lat,lon,technology\n" + rows, radio=radio), notes)
    assert sorted(map(int, chosen.names)) == kept
    left = [f"{label or 'no label'} (1)" for at, label in enumerate(LABELS) if at not in kept]
    assert notes == [f"sites: `radio` left out {len(left)} of 9: {', '.join(left)}"]
    assert chosen.account["left_out"] == {"by `radio`": len(left)}


@pytest.mark.parametrize("label", ["20801", "208-01", "208 1", "208/001", "20801.0"])
@pytest.mark.parametrize("wanted", ["208-01", 20801, 1])
def test_a_network_is_known_however_its_codes_are_joined(label, wanted):
    content = f"id;PLMN;lat;lon\na;{label};48.1;2.3\nb;20810;48.2;2.4\n"
    assert select(saved(content, operator=wanted), []).names == ["a"]


def test_outliers_and_the_date_line_do_no_harm():
    town = "".join(
        f"{-17 + at / 1000},{(179.99 + at / 500 + 180) % 360 - 180}\n" for at in range(10)
    )
    chosen = select(saved("lat,lon\n50,8\n-30,20\n" + town, count=10), [])
    assert chosen.extent_m() == pytest.approx([1917, 996], rel=0.01)


def test_projection_matches_the_ellipsoid():
    # At 45°, a degree is 78,847 m of longitude and 111,132 m of latitude.
    found = geography.project(np.array([[45, 0.01], [45.01, 0]]), np.array([45.0, 0.0]))
    assert found == pytest.approx(np.array([[788.47, 0], [0, 1111.32]]), abs=0.06)


@pytest.mark.parametrize(
    ("name", "points", "lte", "bounds"),
    [
        ("boston.kml", 671, 0, [42.2846, 42.3757, -71.2881, -70.8792]),
        ("us_313_headerless.csv", 5238, 513, [18.2962, 53.9094, -166.5553, -64.8920]),
        ("luxembourg_270.csv", 21195, 4165, [49.3609, 50.2673, 5.6504, 6.6158]),
        ("opencellid_old_1000.csv.gz", 999, 0, [-34.5385, 54.0887, -99.2893, 152.9018]),
        ("paris.csv", 2014, 0, [48.8170, 48.9019, 2.2311, 2.4638]),
        ("melbourne_sites.csv", 125, 0, [-37.8209, -37.8090, 144.9521, 144.9748]),
        ("melbourne_users.csv", 816, 0, [-37.8209, -37.8078, 144.9517, 144.9744]),
    ],
)
def test_real_files(data, name, points, lte, bounds):
    survey = survey_of(Sites(file=str(data / name)), [])
    assert (survey.points, survey.radios["LTE"]) == (points, lte)
    assert survey.lat + survey.lon == pytest.approx(bounds, abs=1e-4)


def with_properties(*properties):
    document = json.loads(GEOJSON)
    for feature, own in zip(document["features"], properties, strict=True):
        feature["properties"] = own
    return json.dumps(document)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("lat,lon,note,Transtype\n48.5,-2.25,LTE Hill,GSM\n48.75,-2.5,GSM Road,LTE 800", {}),
        ("lat,lon,kind\n48.5,-2.25,ＧＳＭ\n48.75,-2.5,ＬＴＥ", {}),
        ("lat,lon,standard,kind\n48.5,-2.25,tall,GSM\n48.75,-2.5,low,LTE", {}),
        ("lat,lon,2G,3G,4G\n48.5,-2.25,1,1,0\n48.75,-2.5,0,1,1", {}),
        ("lat,lon,4G\n48.5,-2.25,0\n48.6,-2.25,0\n48.7,-2.25,0\n48.75,-2.5,2\nTotal,,2", {}),
        ("lat;lon;site_3g;site_4g\n48,5;-2,25;Oui;Non\n48,75;-2,5;Non;Oui", {}),
        ("lat,lon,GSM900,LTE800,LTE1800\n48.5,-2.25,x,,\n48.75,-2.5,,,x", {}),
        ("lat,lon,2G,4G\n48.5,-2.25,2G,\n48.75,-2.5,2G,4G", {}),
        ("lat,lon,radio,plan\n48.5,-2.25,LTE,GSM\n48.75,-2.5,GSM,LTE", {"radio_column": "plan"}),
        (with_properties({"3G": True, "4G": False}, {"3G": False, "4G": True}), {}),
        (with_properties({"a": "4G", "b": "3G"}, {"a": "3G", "b": "4G"}), {"radio_column": "b"}),
        (KML.replace('"Radio"', '"Transtype"'), {}),
    ],
)
def test_radios_are_known_by_their_values_or_by_flags(content, keys):
    assert select(saved(content, radio="4G", **keys), []).lat_lon.tolist() == [[48.75, -2.5]]


def test_keys_name_the_properties_that_hold_names_and_operators():
    content = with_properties({"name": "a", "b": "B", "c": "X"}, {"name": "d", "b": "E", "c": "Y"})
    keys = {"name_column": "b", "operator_column": "c", "operator": "Y"}
    assert select(saved(content, **keys), []).names == ["E"]


def test_positions_that_are_passed_over_are_named_only_if_they_differ():
    rows = "lat,lon,geometry\n" + "48.5,-2.25,POINT (-2.25 48.5)\n" * 300
    read(rows, notes := [])
    assert not notes
    assert read(rows + "48.75,-2.5,POINT (-2.4 48.7)", notes)[-1] == (48.75, -2.5)
    assert '`lat_column = "geometry", lon_column = "geometry"`' in notes[0]


@pytest.mark.parametrize(
    ("header", "keys"), [("easting,northing", {}), ("Y,X", {"swap": True}), ("x,y", {"crs": 32634})]
)
def test_axes_that_are_not_in_doubt_get_no_note(header, keys):
    read(f"{header}\n637000,486000", notes := [], **{"crs": 2180, **keys})
    assert not notes
