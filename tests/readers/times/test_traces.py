"""Reading traces: their numbers, their times, and their resampling to slots."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import ranbus
from ranbus import InputError
from ranbus.readers.formats.table import Table
from ranbus.readers.keys import Trace
from ranbus.readers.times.trace import read_traces
from ranbus.run.plan import prepare

TIMES = [datetime(2026, 3, 12, 23, tzinfo=UTC) + timedelta(minutes=30 * at) for at in range(4)]
GAPPY = "hour,users\n0,10\n1,\n3,40\n"


def read(text, slots=2, notes=None, slot_minutes=60, **settings):
    Path("t.csv").write_text(text, encoding="utf-8")
    trace = Trace(**{"trace": "t.csv", "column": "users", **settings})
    ((_, traced),) = read_traces([trace], slots, slot_minutes, [] if notes is None else notes)
    return traced.values.tolist()


def timed(stamps, header="Time", order=1):
    rows = [f"{stamp};{value}" for stamp, value in zip(stamps, (10, 20, 30, 50), strict=True)]
    return "\n".join([f"{header};USERS", *rows[::order]])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M UTC",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%d%H%M",
        "%H:%M",
        "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
        "%a %b %d %H:%M:%S JST %Y",
        "%Y-%m-%d %H:%M BST",
        "%Y.%m.%d_%H.%M.%S",
        "%Y%m%dT%H%M%S",
        "%y%m%d%H%M%S",
        "%y-%m-%d %H:%M",
        "%d/%m %H:%M",
        "%b %d %H:%M:%S",
        "%A %H:%M",
        "%d mars %Y %Hh%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y 23:59",
    ],
)
def test_date_spellings(spelling):
    assert read(timed(time.strftime(spelling) for time in TIMES)) == [15, 40]


def test_times_as_numbers_in_two_columns_and_backwards():
    for scale in 1, 1000, 10**9:
        assert read(timed(int(time.timestamp()) * scale for time in TIMES)) == [15, 40]
    assert read(timed(46093 + at / 48 for at in range(4)), time_unit="days") == [15, 40]
    assert read(timed((time.strftime("%d.%m.%Y;%H:%M") for time in TIMES), "Date;Time")) == [15, 40]
    assert read(timed(TIMES, order=-1)) == [15, 40]


def test_hours_run_on_past_midnight():
    assert read(timed([22, 23, 0, 1], "hour"), 4) == [10, 20, 30, 50]


def test_disorder_and_repeated_times_are_reported():
    notes = []
    assert read(timed([TIMES[2], TIMES[2], TIMES[0], TIMES[0]]), 2, notes) == [40, 15]
    assert ["sorted" in notes[0], "2 rows repeat a time" in notes[1]] == [True, True]


def test_resampling_and_scale():
    assert read(timed(TIMES), resample="max", scale=2.0) == [40, 100]
    assert read(timed(TIMES), resample="sum") == [30, 80]
    assert read(timed(TIMES), slots=3, slot_minutes=15) == [10, 15, 20]


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [("interpolate", [10, 20, 30, 40]), ("hold", [10, 10, 10, 40]), ("zero", [10, 0, 0, 40])],
)
def test_blanks_and_gaps_are_filled_and_reported(gaps, expected):
    notes = []
    assert read(GAPPY, 4, notes, gaps=gaps) == expected
    assert "1 blank cells" in notes[0]
    assert "no sample in 2 slots, first in slot 1" in notes[1]


@pytest.mark.parametrize(
    "cells",
    [("1234,5", "7"), ("1.234,5", "7,0"), ("1,234.5", "7"), ("1 234,50", "7"), ("1'234.5", "7e0")],
)
def test_number_spellings(cells):
    assert read(f"slot;users\n0;{cells[0]}\n1;{cells[1]}") == [1234.5, 7]


def test_in_a_single_column_an_empty_row_between_values_is_reported():
    notes = []
    assert read("users\n10\n\n30\n\n", 2, notes) == [10, 30]
    assert "line 3 is empty" in notes[0]


@pytest.mark.parametrize(
    ("text", "message", "settings", "expected"),
    [
        (
            "date,users\n01/02/2026,5\n02/02/2026,7",
            "line 2: its dates .* `day_first = true` for day, month, year, or .*01/02/2026,5",
            {"day_first": True},
            [5, 7],
        ),
        (
            "slot;users\n0;1,234\n1;7",
            'line 2: .* fractions or thousands. Set `decimal = "."`.*0;1,234',
            {"decimal": "."},
            [1234, 7],
        ),
        ("time,users\n0,5\n1,7", "bare number.*`time_unit = ", {"time_unit": "slots"}, [5, 7]),
        ("time,users\n10/03 00:00,5\n11/03 00:00,7", "day_first", {"day_first": True}, [5, 7]),
        ("date,users\n01/02/03,5\n01/02/04,7", "year_first = true", {"year_first": True}, [5, 7]),
        (
            "ordered,billed,users\n2026-01-01 01:00,2026-01-02 01:00,5\n"
            "2026-01-02 01:00,2026-01-01 01:00,7",
            'time_column = "ordered".*time_column = "billed"',
            {"time_column": "billed"},
            [7, 5],
        ),
        (
            "time,users\n2026-01-01 23:00 IST,5\n2026-01-02 18:00 UTC,7",
            r"several meanings.*IST as UTC\+5.5",
            {"time_zone": "Asia/Kolkata"},
            [5, 7],
        ),
        ("hour,users\n9,1\n14,5\n7,6\n12,8", "in_order = true", {"in_order": True}, [4, 8]),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(text, message, settings, expected):
    with pytest.raises(InputError, match=message):
        read(text, slot_minutes=1440)
    assert read(text, slot_minutes=1440, **settings) == expected


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (GAPPY, {"gaps": "error"}, "no sample in slot 1"),
        (GAPPY, {"slots": 5}, "covers 4 slots of 60 minutes"),
        (GAPPY, {"column": "load"}, "no header has the column 'load'"),
        ("users\n1\n-2", {}, "line 3: '-2' is not a number of at least 0"),
        ("users\n1\nmany", {}, "line 3: 'many' is not a number"),
        ("hour,users\n0,1\n1,1,5", {}, "line 3: more cells than the header"),
        ("time,users\n2026-01-01,1\nsoon,2", {}, "line 3: its time is not a date.*soon,2"),
        ("time,users\n13/01/2026,1\n01/13/2026,2", {}, "line 3: its time is not a date"),
        ("time,users\n2026-01-01 00:00,1\n01:00,2", {}, "line 3: .* like the others"),
        ("time,users\n00:00,1\n,2", {}, "line 3: this row has no time"),
        ("users\n10%\n0.2", {}, "line 3: only some values are in percent"),
        ("hour,cell,users\n0,A1,1", {"where": {"cell": "a2"}}, "no row has cell 'a2'"),
        ("time,users\n2026-03-29 02:30,1", {"time_zone": "Europe/Rome"}, "does not exist in"),
        ("time,users\n2026-03-29 02:30,1", {"time_zone": "Europe/Roma"}, "mean 'Europe/Rome'"),
        (
            "time,users\n2026-01-01T00:00Z,1\n2026-01-01T01:00,2",
            {},
            "only some times have a time zone",
        ),
    ],
)
def test_bad_traces(text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def lines(text):
    return text.replace(" | ", "\n")


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("time,users | 10:00:00,1 | 10:01:01,2 | 10:01:00,2 | 10:02:00,3", {"slot_minutes": 1}),
        ("t,users | 23:58:30,1 | 00:00:01,2 | 23:59:58,2 | 00:00:40,3", {"slot_minutes": 1}),
        ("time,users | 01:00,3 | 00:00,2 | 23:00,1", {}),
        ("time,users | 23:00-00:00,1 | 00:00-01:00,2 | 01:00-02:00,3", {}),
        ("hour,users | 0,1 | 2,3 | 1,2", {}),
        ("day,hour,users | Sun,22,1 | Sun,23,2 | Mon,0,3", {}),
        ("Wochentag;Stunde;users | Fr;23;1 | Sa;0;2 | Sa;1;3", {}),
        ("day,hour,users | 31,23,1 | 1,0,2 | 1,1,3", {}),
        ("day,users | Tue,2 | Mon,1 | Wed,3", {"slot_minutes": 1440}),
        (
            "date,hour,minute,users | 2026-01-01,0,30,1 | 2026-01-01,0,45,2 | 2026-01-01,1,0,3",
            {"slot_minutes": 15},
        ),
        ("year,month,day,hour,users | 2025,12,31,23,1 | 2026,1,1,0,2 | 2026,1,1,1,3", {}),
        ("date,hour,users | 2026-01-01,23,1 | 2026-01-01,24,2 | 2026-01-02,1,3", {}),
        ("date,time,users | 20260101,2300,1 | 20260102,0,2 | 20260102,100,3", {}),
        (
            "Datum;Zeit;users | 01.01.2026 00:00:00;23:00;1 | 01.01.2026 00:00:00;24:00;2 | 02.01.2026;1:00;3",
            {},
        ),
        ("date,time,users | 2026-01-01,23:00,1 | 2026-01-02,00:00,2 | ,01:00,3", {}),
        ("time,users | 2026010123,1 | 2026010200,2 | 2026010201,3", {}),
        ("time,users | Dec 31 23:00,1 | Jan 1 00:00,2 | Jan 1 01:00,3", {}),
        ("time,users | 28/02 23:00,1 | 01/03 00:00,2 | 01/03 01:00,3", {}),
        ("time,users | 0 days 23:00:00,1 | 1 days 00:00:00,2 | 1 days 01:00:00,3", {}),
        (
            "time,users | 2026-10-25 01:00 BST,1 | 2026-10-25 01:00 GMT,2 | 2026-10-25 02:00 GMT,3",
            {},
        ),
        (
            "time,users | 2026-10-25 02:00 GMT+2,1 | 2026-10-25 02:00 GMT+1,2 | 2026-10-25 03:00 GMT+1,3",
            {},
        ),
        (
            "Begin,Day,users | 2026-01-05 00:00,Monday,1 | 2026-01-05 01:00,Monday,2 | 2026-01-05 02:00,Monday,3",
            {},
        ),
        (
            ",users | 2026-01-01 00:00,1 | 2026-01-01 00:30,1 | 2026-01-01 01:00,2 | 2026-01-01 02:00,3",
            {},
        ),
        ("time,users | 01x01 00h,1 | 01x01 01h,2 | 01x01 02h,3", {"time_format": "%dx%m %Hh"}),
        ("time,users | 2026-01-01,1 | 2026-02-01,2 | 2026-03-01,3", {"time_column": False}),
        ("time,users | 00:00,1% | 01:00,2 % | 02:00,3%", {}),
        ("time,101,102 | 00:00,1,9 | 01:00,2,9 | 02:00,3,9", {"column": 2}),
        (",0,1 | 0,1,9 | 1,2,9 | 2,3,9", {"column": 2}),
        ("1700000000 1 | 1700000900 1 | 1700003600 2 | 1700007200 3", {"column": 2}),
        ("hour,users | 0,1 | # 1,9 | 1,2 | 2,3", {}),
    ],
)
def test_tables_that_give_one_two_three(text, settings):
    assert read(lines(text), 3, **settings) == [1, 2, 3]


def test_a_first_row_with_no_value_is_still_a_row():
    notes = []
    text = lines("1700000000\t\t7 | 1700003600\t20\t7 | 1700007200\t30\t7")
    assert read(text, 3, notes, column=2, time_column=1) == [20, 20, 30]
    assert "1 blank cells" in notes[0]


def test_dates_whose_order_changes_nothing_need_no_key():
    assert read("date,users\n01/01/2024,10\n02/02/2024,20", slot_minutes=1440) == [10, 10.3125]


def test_commas_that_may_be_decimal():
    assert read("10,5;1\n20,5;1", column=1) == read("users\n10,5\n20,5") == [10.5, 20.5]
    assert read("0,10\n1,20", column=2) == [10, 20]
    with pytest.raises(InputError, match=r'`separator = ","`.*`separator = "none"`'):
        read("10,5\n20,5", column=1)
    assert read("10,5\n20,5", column=1, separator="none") == [10.5, 20.5]


def long_form(header, hours=range(3), by_cell=True):
    rows = [(cell, at, hour) for cell in "AB" for at, hour in enumerate(hours)]
    rows = rows if by_cell else sorted(rows, key=lambda row: row[1])
    values = (f"{cell},{hour},{(at + 1) * (10 if cell == 'A' else 100)}" for cell, at, hour in rows)
    return "\n".join([f"{header},hour,users", *values])


@pytest.mark.parametrize("by_cell", [True, False])
@pytest.mark.parametrize(
    ("header", "hours"), [("cell", [22, 23, 0]), ("Funkzelle", range(24)), ("kod", range(3))]
)
def test_long_form(header, hours, by_cell):
    text, notes = long_form(header, hours, by_cell), []
    assert read(text, 3, notes, resample="sum") == read(text, 3, sum_over=header) == [110, 220, 330]
    assert f'`sum_over = "{header}"` adds all' in notes[-1]
    assert read(text, 3, where={header: "B"}) == [100, 200, 300]


def test_whole_days_under_a_label_that_may_be_a_day_or_a_cell():
    with pytest.raises(InputError, match="a new day, or `in_order = false` for one day"):
        read(long_form("kod", range(24)))
    assert read(long_form("kod", range(24)), 25, in_order=True)[-1] == 100
    assert read(long_form("day type", range(24)), 25)[-1] == 100


def test_cells_are_averaged_over_time_before_they_are_added_and_share_one_clock():
    text, notes = lines("cell,time,users | 7,00:00,10 | 7,00:30,30 | 7,01:00,5 | 8,01:00,100"), []
    assert read(text, 2, notes, sum_over="cell", gaps="zero") == [20, 105]
    assert "no sample for some `cell` in 1 slots" in notes[0]
    assert read(text, where={"1": 8}, gaps="zero") == [0, 100]


def test_a_file_is_parsed_once_however_many_mvnos_use_it(monkeypatch):
    Path("wide.csv").write_text("hour,a,b,c\n0,1,2,3\n1,4,5,6\n")
    passes, rows = [], Table.rows
    monkeypatch.setattr(Table, "rows", lambda *given: passes.append(given[2]) or rows(*given))
    mvnos = [{"name": name, "users": {"trace": "wide.csv", "column": name}} for name in "ac"]
    plan = prepare({"slots": 2, "rrh": [{"name": "r", "capacity": 1}], "mvno": mvnos})
    assert (plan.worlds[0].private.users.tolist(), passes) == ([[1, 3], [4, 6]], [{0, 1, 3}])


def test_the_reading_is_shown_and_kept_with_the_run(commands):
    text = (
        "Export\nDatum;Zeit;Zelle;Nutzer;Last\n13.03.2026;07:00;A;1,5;0\n13.03.2026;07:30;A;2,5;0\n"
    )
    Path("t.csv").write_text(text, "utf-16")
    shown = json.loads(commands.run("trace", "t.csv", "--json")[0])
    expected = {
        "encoding": "utf-16",
        "separator": ";",
        "header_row": 2,
        "columns": {"values": ["Nutzer"], "time": ["Datum", "Zeit"]},
        "time_format": "dates as day, month, year",
        "span_s": 1800,
        "step_s": 1800,
        "first_values": [1.5, 2.5],
        "left_out": {"above the table": 1},
    }
    assert shown.items() >= {**expected, "values": [2], "other_columns": ["Last"]}.items()
    assert "step            30 min" in commands.run("trace", "t.csv", "--column", 4)[0]
    mvno = {"name": "m", "users": {"trace": "t.csv", "column": "Nutzer"}}
    scenario = {"rounds_per_slot": 1, "rrh": [{"name": "r", "capacity": 1}], "mvno": [mvno]}
    (kept,) = ranbus.load(ranbus.simulate(scenario, engine="sim").path).summary["readings"]
    assert kept.items() >= expected.items()
