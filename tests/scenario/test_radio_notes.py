"""Scenarios whose rates would surprise their author get a note, and its advice works."""

from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.run.plan import prepare

UMA = {"radio.model": "uma"}
TWO_CLASSES = {"sites.classes": {"p": 1, "q": 1}, "classes.p.frequency_ghz": 3.5}


@pytest.mark.parametrize(
    ("keys", "private", "text"),
    [
        ({}, True, None),
        ({}, False, None),
        (TWO_CLASSES | {"classes.q.frequency_ghz": 3.51}, True, "3.5 and 3.51 GHz overlap"),
        (TWO_CLASSES | {"classes.q.frequency_ghz": 3.54}, True, None),
        ({"clusters.count": 2}, True, "cluster's edge"),
        ({"sites.owners": {"x": 1, "y": 1}}, True, "owners' RRHs interfere at 3.5 GHz"),
        ({"positions.kind": "uniform"}, False, "tells agents only the sites"),
        ({"positions.kind": "uniform"}, True, None),
        ({"mvno.0.share": 3}, True, "`mvno.0.share` has no effect"),
    ],
)
def test_notes_on_the_city(keys, private, text):
    notes = prepare("city", keys, private=private).notes()
    assert [text in note for note in notes] == [True] * bool(text)


def test_the_papers_density_of_users_gets_a_note():
    assert any("count only the active" in one for one in prepare("boston", UMA).notes())
    assert not prepare("boston", UMA | {"positions.users_per_km2": 100}).remarks()


def test_owners_on_one_mast_jam_each_other_until_each_has_its_frequency():
    rows = [f"{x},0,{owner}" for x in (0, 500) for owner in ("Red", "Blue")]
    Path("sites.csv").write_text("\n".join(["x_m,y_m,operator", *rows]))
    alone = {"sites": {"file": "sites.csv"}, "radio": {"model": "uma"}, "mvnos": {"count": 1}}
    shared = {"sites.owners": "operator"}
    apart = shared | {"owner": [{"name": "red", "class": "high"}], "classes.high.frequency_ghz": 28}
    places = [[60, 40], [420, 90], [250, -200]]
    one, jammed, two = (ranbus.survey(alone, places, keys).sinr_db for keys in ({}, shared, apart))
    assert (jammed < 0).all()
    assert (one > 0).any()
    assert (two >= one - 1e-9).all()
    assert np.isclose(two, one).any()
    assert sum("12 RRHs share" in note for note in prepare(alone, shared).notes()) == 1
    assert not prepare(alone, apart).notes()


def test_an_owners_class_is_checked_and_gives_way_to_the_sites_own():
    owned = {"sites.owners": {"x": 1}, "owner": [{"name": "x", "class": "pico"}]}
    assert set(prepare("city", owned).worlds[0].layout.classes) == {"pico"}
    plan = prepare("city", owned | {"sites.classes": {"micro": 1}})
    assert set(plan.worlds[0].layout.classes) == {"micro"}
    assert any("`owner.0.class` has no effect" in note for note in plan.notes())
    with pytest.raises(ranbus.InputError, match=r"owner\[0\]\.class: unknown class 'pic'"):
        prepare("city", owned | {"owner.0.class": "pic"})


def test_a_class_with_another_channel_does_not_inherit_blocks():
    keys = {"radio.blocks": 100, "sites.classes": {"femto": 1, "own": 1}, "classes.own.gain_db": 1}
    assert set(prepare("city", keys).worlds[0].blocks) == {11, 100}


@pytest.mark.parametrize(
    ("keys", "notes"), [({}, 1), ({"optimum": False}, 0), ({"sites.count": 100}, 0)]
)
def test_a_slow_optimum_is_announced(keys, notes):
    plan = prepare("downtown", {"sites.count": 600, **keys})
    assert sum("may take minutes" in note for note in plan.notes()) == notes
