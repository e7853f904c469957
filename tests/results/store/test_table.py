"""A column is declared once, and a key that no column has is an error and not a null."""

import pytest

import ranbus
from ranbus.errors import UncertifiedError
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
    unknown = [name for name, value in values.items() if value is None]
    assert unknown == ["monopoly_price", "monopoly_profit"]  # it has one owner
    assert session.run.slots.select(list(values)).to_pylist() == [values]


@pytest.mark.parametrize("lacking", [0, 1])
def test_a_column_that_one_slot_lacks_is_null_in_that_slot_alone(monkeypatch, lacking):
    def costs(slot):
        if slot.number == lacking:
            raise UncertifiedError("not this one")
        return slot.costs

    monkeypatch.setattr(ranbus.Slot, "equilibrium_costs", property(costs))
    mvnos = ranbus.simulate("fig14", engine="solve").mvnos.to_pandas()
    assert mvnos.equilibrium_cost.equals(mvnos.cost.where(mvnos.slot != lacking))
