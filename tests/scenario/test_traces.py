from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from ranbus import InputError
from ranbus.scenario.readers.trace import read_trace
from ranbus.scenario.schema import Trace

TIMES = [datetime(2026, 3, 12, 23, tzinfo=UTC) + timedelta(minutes=30 * at) for at in range(4)]
GAPPY = "hour,users\n0,10\n1,\n3,40\n"


def read(text, slots=2, notes=None, slot_minutes=60, **settings):
    Path("t.csv").write_text(text, encoding="utf-8")
    trace = Trace(**{"trace": "t.csv", "column": "users", **settings})
    return read_trace(trace, slots, slot_minutes, [] if notes is None else notes).tolist()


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
            "line 2: 01/02/2026 may have the day or the month first; set `day_first`",
            {"day_first": True},
            [5, 7],
        ),
        (
            "slot;users\n0;1,234\n1;7",
            "line 2: '1,234' may be a fraction or thousands; set `decimal`",
            {"decimal": "."},
            [1234, 7],
        ),
        ("time,users\n0,5\n1,7", "bare number; set `time_unit`", {"time_unit": "slots"}, [5, 7]),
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
        ("time,users\n2026-01-01,1\nsoon,2", {}, "line 3: 'soon' is not a date"),
        ("time,users\n13/01/2026,1\n01/13/2026,2", {}, "line 3: '01/13/2026' is not a date"),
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
