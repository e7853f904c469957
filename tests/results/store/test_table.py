"""A column is declared once, and a key that no column has is an error and not a null."""

import pytest

import ranbus
from ranbus.results.store.columns import SLOTS
from ranbus.results.store.table import Column, Table


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("x_m y_m", "in the table positions, unserved is missing"),
        ("x_m y_m unserved z_m", "z_m is unknown"),
        ("x_m y_m unservd", "unservd is unknown and unserved is missing"),
    ],
)
def test_an_unknown_or_missing_key_raises(keys, message):
    table = Table("positions", Column("x_m"), Column("y_m"), Column("unserved"))
    with pytest.raises(KeyError, match=message):
        table.stored(None, dict.fromkeys(keys.split(), b""))


def test_a_column_cannot_be_declared_twice_or_asked_for_by_a_wrong_name():
    with pytest.raises(ValueError, match="twice"):
        Table("t", Column("gap"), Column("gap"))
    with pytest.raises(KeyError):
        SLOTS["gaps"]


def test_a_column_that_follows_from_the_slot_is_recorded_with_that_value():
    session = ranbus.Session("city", set={"mvno.video.guarantee": 0.4})
    values = SLOTS.of_slot(session.step())
    assert None not in values.values()
    assert session.run.slots.select(list(values)).to_pylist() == [values]
