import tomllib
from pathlib import Path

import jsonschema
import pytest

import ranbus
from ranbus.run.plan import prepare
from ranbus.scenario.document import parse_setting
from ranbus.scenario.loading import bundled, json_schema, to_toml

GOOD = """\
slots = 2

[[rrh]]
name = "north"
capacity = 100

[[rrh]]
name = "south"
capacity = [200, 80]

[[mvno]]
name = "alpha"
users = 120
"""


def edited(old, new):
    Path("s.toml").write_text(GOOD.replace(old, new, 1) if old else GOOD + new, encoding="utf-8")
    return "s.toml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("slots", "slot", "s.toml, line 1: slot: unknown key; did you mean 'slots'?"),
        (
            "capacity = [",
            "capacty = [",
            "line 9: rrh[1].capacty: unknown key; did you mean 'capacity'?",
        ),
        ('name = "alpha"', 'nmae = "alpha"', "mvno[0].nmae: unknown key; did you mean 'name'?"),
        (
            "120",
            '{ draw = "uniform", hihg = 3 }',
            "line 13: mvno[0].users.hihg: unknown key; did you mean 'high'?",
        ),
        ("", "[network]\nlos = 0.1", "network.los: unknown key; did you mean 'loss'?"),
        ("", "[classes.mine]\npower_db = 1", "did you mean 'power_dbm'?"),
        ("120", "-1", "line 13: mvno[0].users: must be at least 0, not -1"),
        ("80", "-80", "line 9: rrh[1].capacity[1]: must be at least 0, not -80"),
        ("120", "nan", "must be a finite number, not nan"),
        ("120", "inf", "must be a finite number, not inf"),
        ("120", '"120"', "must be a number, not '120'"),
        ("120", "true", "must be a number, not True"),
        ("120", "{ draw = 3 }", 'needs draw = "uniform"'),
        ("120", '{ draw = "uniform", low = 5, high = 1 }', "low (5) is more than high (1)"),
        (
            "[200, 80]",
            "[1, 2, 3]",
            "line 9: rrh[1].capacity: has 3 values, but needs one a slot, and slots = 2",
        ),
        ("south", "north", "line 8: rrh[1].name: the name 'north' is repeated"),
        ("120", '{ trace = "gone.csv", column = "a" }', "gone.csv: no such file"),
        ("users = 120", "", "mvno[0]: give `users`"),
        ("slots = 2", "slots = 2\nlearner = 'newtn'", "did you mean 'newton'?"),
        ("slots = 2", "slots = 2\nlearner = 'nowhere:X'", "No module named 'nowhere'"),
        ("slots = 2", "slots = 2\nlearner = 'json:JSONDecoder'", "a class with a step() method"),
        ("slots = 2", "slots = 10_000_000", "must be at most 100,000"),
        ("slots = 2", "format = 2", "needs a newer ranbus"),
        ("slots = 2", "slots = 2,5", "decimal point"),
        ('"north"', "“north”", "typographic quotes"),
        ("", "[radio]\naccess_rate = [0.5, 0]", "at most 1, not 0 (slot 1)"),
        ("", "[sites]\ncount = 3", "not from both"),
        ("", "[pricing]\npolicy = 'adaptve'", "did you mean 'adaptive'?"),
        (
            "",
            "[[event]]\nslot = 1\nkind = 'rrh-fails'\nrrh = 'nort'",
            "line 17: event[0].rrh: nothing is named 'nort'; did you mean 'north'?",
        ),
        ("", "[[event]]\nslot = 2\nkind = 'price'\nprice = 1", "past the end"),
        ("", "[[event]]\nslot = 1\nkind = 'rrh-fails'", "needs `rrh`"),
        (
            "",
            "[[event]]\nslot = 1\nkind = 'rrh-fails'\nrrh = [0, 1]",
            "slot 1 has users, but no RRH has any capacity",
        ),
        (
            "",
            "[[network.crash]]\nmvno = 'beta'",
            "line 15: network.crash[0].mvno: nothing is named 'beta'",
        ),
        ("", "[mvnos]\ncount = 1_000_000", "must be at most 10,000"),
        ("120", "[" * 5000, "nested deeper than the limit"),
    ],
)
def test_a_mistake_names_its_place_and_cause_before_anything_is_written(old, new, message):
    with pytest.raises(ranbus.InputError) as error:
        ranbus.simulate(edited(old, new))
    assert message in str(error.value)
    assert not Path("runs").exists()


def test_a_mistake_in_an_override_is_not_blamed_on_the_file():
    with pytest.raises(
        ranbus.InputError, match=r"s.toml \(as overridden\): mvno\[0\].users: must be at least 0"
    ):
        prepare(edited("", ""), {"mvno.alpha.users": -3})


def test_a_run_too_large_is_refused_before_it_is_built():
    with pytest.raises(ranbus.InputError, match="MVNOs × RRHs: 500,000,000 is past the limit"):
        prepare("boston", {"sites.count": 50_000, "mvnos.count": 10_000})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_scenario_reads_however_it_was_saved(encoding, newline):
    Path("s.toml").write_text(GOOD.replace("alpha", "Société"), encoding=encoding, newline=newline)
    assert prepare("s.toml").worlds[0].mvnos == ["Société"]


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_fits_the_json_schema_and_survives_being_resolved(name):
    jsonschema.validate(tomllib.loads(bundled()[name].read_text("utf-8")), json_schema())
    scenario = prepare(name).scenario
    assert prepare(tomllib.loads(to_toml(scenario))).scenario == scenario


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("slots", "slot"),
        ("120", "-1"),
        ("slots = 2", "slots = 0"),
        ("slots = 2", "slots = 1000000"),
    ],
)
def test_the_json_schema_rejects_mistakes(old, new):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(GOOD.replace(old, new)), json_schema())


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("mvno.alpha.sd=000001", "000001"),
        ("mvno[0].sd=100001", "100001"),
        ("mvno.0.sd=12e345", "12e345"),
        ("mvnos.plmn=20801", "20801"),
        ("name=2024-03-04", "2024-03-04"),
        ("mvno.alpha.users.where.band=1.80", "1.80"),
        ("where.cell=12_1", "12_1"),
        ("sites.part=2022", "2022"),
        ('part="2022"', "2022"),
        ("column=2", 2),
        ("time_column=false", False),
        ("time_column=[1, 2]", [1, 2]),
        ("where.cell=[1, 2]", [1, 2]),
        ("where={cell=1}", {"cell": 1}),
        ("slots=1_000", 1000),
        ("learner_options.name=3", 3),
    ],
)
def test_a_setting_is_text_only_where_its_key_needs_that(setting, value):
    found = parse_setting(setting)[1]
    assert (found, type(found)) == (value, type(value))
