"""A site file's sectors act as one site, just as the three that a site gets by default do."""

from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.run.plan import prepare
from support import offers_in

MASTS = {"A": (0, 0), "B": (600, 0), "C": (0, 700), "D": (800, 900), "E": (1500, 100)}


def scenario(name, rows, **keys):
    Path(name).write_text("\n".join(["name,x_m,y_m,azimuth,operator", *rows]))
    mvnos = {"count": 1, "users": 150}
    return {"sites": {"file": name}, "radio": {"model": "uma"}, "mvnos": mvnos, **keys}


def layout_of(*rows, **keys):
    return prepare(scenario("sites.csv", rows), keys).worlds[0].layout


@pytest.mark.parametrize(
    "keys",
    [
        {"event": [{"slot": 0, "kind": "rrh-fails", "rrh": "A"}]},
        {"sites.count": 3},
        {"sites.pick": 2},
        {"sites.classes": {"macro": 1, "pico": 1}},
        {
            "sites.owners": {"x": 1, "y": 1},
            "sites.price": {"draw": "uniform", "low": 5, "high": 15},
        },
        {"clusters.size": 2},
    ],
)
def test_rows_of_sectors_play_as_sites_with_three_sectors_do(keys):
    sectors = [f"{n},{x},{y},{way}," for way in (60, 180, 300) for n, (x, y) in MASTS.items()]
    sites = [f"{name},{x},{y},," for name, (x, y) in MASTS.items()]
    given, usual = (
        ranbus.simulate(scenario(name, rows), engine="solve", set=keys)
        for name, rows in (("sectors.csv", sectors), ("sites.csv", sites))
    )
    for table in "rrhs", "rates", "owners":
        assert given.table(table).to_pandas().equals(usual.table(table).to_pandas())


def test_which_rows_are_one_site_and_what_addresses_them():
    roof = "R,0,0,0,", "R,30,0,120,"
    layout = layout_of(*roof, "R,900,0,0,", "p,0,500,0,", "q,0,500,90,", **{"sites.centre": [0, 0]})
    assert layout.names == ["R/0", "R/1", "p", "q", "R#2"]
    assert layout.site_number.tolist() == [0, 0, 1, 1, 2]
    assert [layout.find([name], ()) for name in ("R", "p", "R/1")] == [[0, 1], [2], [1]]
    assert np.array_equal(layout.position_m[1], [30, 0])


def test_a_name_on_a_masts_first_row_alone_is_that_of_all():
    assert layout_of("A,0,0,0,", ",0,0,120,", ",0,0,240,").find(["A"], ()) == [0, 1, 2]


@pytest.mark.parametrize(("cell", "degrees"), [('"12,5"', [12.5]), ("NA", [60, 180, 300])])
def test_spellings_of_an_azimuth(cell, degrees):
    assert layout_of(f"A,0,0,{cell},").azimuth_deg.tolist() == degrees


def test_two_azimuths_in_one_cell_are_not_taken_for_a_fraction():
    with pytest.raises(ranbus.InputError, match="'90,270' may be one number or two"):
        layout_of('A,0,0,"90,270",')
    assert layout_of('A,0,0,"90,270",', **{"sites.decimal": ","}).azimuth_deg == [90.27]


@pytest.mark.parametrize(("header", "cell"), [("bearing", 90), ("Azimuth (rad)", np.pi / 2)])
def test_a_column_that_may_hold_azimuths_is_offered_under_3gpps_radio(header, cell):
    town = scenario("sites.csv", [])
    Path("sites.csv").write_text(f"x_m,y_m,{header}\n0,0,0\n0,0,{cell}\n")
    (offer,) = offers_in(" ".join(prepare(town).notes()))
    layout = prepare(town, {"sites.azimuth_column": offer["azimuth_column"]}).worlds[0].layout
    assert layout.azimuth_deg == pytest.approx([0, 90])
    assert not prepare(town, {"radio.model": "paper"}).notes()


def test_a_column_for_each_sector_is_named_as_unread():
    town = scenario("sites.csv", [])
    Path("sites.csv").write_text("x_m,y_m,azimuth_1,azimuth_2\n0,0,5,125\n")
    (note,) = prepare(town).notes()
    assert "columns such as 'azimuth_1' are not read" in note


def test_two_owners_on_one_mast_are_two_sites():
    rows = [f",0,0,{way},{owner}" for owner in "xy" for way in (0, 120)]
    layout = layout_of(*rows, **{"sites.owners": "operator"})
    assert layout.names == ["rrh-0/0", "rrh-0/1", "rrh-1/0", "rrh-1/1"]
    assert layout.operators == ["x", "x", "y", "y"]
