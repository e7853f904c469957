"""Every key that a note or a question suggests is followed, and must give the known values."""

import json
import os
import random
import re
import tomllib
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from ranbus import InputError
from ranbus.cli.trace import trace as show_trace
from ranbus.readers.keys import Trace
from ranbus.readers.times.trace import read_traces

FILES = 150


def outcome(keys, minutes=60):
    """Return the values and the notes of "t.csv", or else None and the question that it raises."""
    notes = []
    try:
        trace = Trace(**{"trace": "t.csv", "column": "users", **keys})
        return read_traces([trace], None, minutes, notes)[0][1].values, " ".join(notes)
    except InputError as error:
        if ". Set `" not in str(error):
            raise
        return None, str(error)


def suggested(message):
    """Return the keys of each suggestion in a message. The note on gaps only states a default."""
    found = re.findall(r"(?<!filled by )`(\w+ = [^`]+)`", message)
    return [tomllib.loads(f"keys = {{ {one} }}")["keys"] for one in found]


def answers(keys, minutes):
    """Yield the keys, values and notes that each way of answering the questions ends in."""
    values, message = outcome(keys, minutes)
    if values is not None:
        yield keys, values, message
    for offer in suggested(message) if values is None else ():
        assert not offer.items() <= keys.items(), f"{offer} is asked for again"
        yield from answers(keys | offer, minutes)


@dataclass
class Made:
    """A generated file: its rows as dictionaries, each with its true `slot` and `value`."""

    rows: list
    minutes: int
    late: bool

    def values(self, keys):
        """Return what the keys promise: one cell's values, the sum of all, or else their mean."""
        picked = [
            row
            for row in self.rows
            if all(row[name] == label for name, label in keys.get("where", {}).items())
        ]
        cells = sorted({row["true cell"] for row in picked})
        assert len(cells) == 1 or "where" not in keys, f"{keys} picks {cells}"
        stretch = 2 if keys.get("time_column") == "received" and self.late else 1
        slot_of = {row["slot"]: stretch * row["slot"] for row in self.rows}
        if keys.get("day_first") is False:  # only a note on dates with dots offers this
            read = {
                row["slot"]: datetime.strptime(row["timestamp"], "%m.%d.%Y %H:%M")
                for row in self.rows
            }
            step = timedelta(minutes=self.minutes)
            slot_of = {slot: (time - read[0]) // step for slot, time in read.items()}
        slots = range(max(slot_of.values()) + 1)

        def filled(rows):
            by_slot = {}
            for row in rows:
                by_slot.setdefault(slot_of[row["slot"]], []).append(row["value"])
            known = sorted(by_slot)
            return np.interp(slots, known, [np.mean(by_slot[slot]) for slot in known])

        if "sum_over" in keys or keys.get("resample") == "sum":
            return sum(filled([row for row in picked if row["true cell"] == one]) for one in cells)
        return filled(picked)


def made(draw):
    """Write a table in long form to "t.csv", with columns that look like the names of cells."""
    sites, sectors, slots = draw.randint(1, 3), draw.randint(2, 3), draw.randint(3, 6)
    minutes, start = draw.choice([60, 1440]), datetime(2024, 5, draw.choice([3, 17]), 11)
    form = draw.choice(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M"])
    separator, mark = draw.choice([",.", ";,", ";.", "\t,"])
    digits, late, second = draw.choice([0, 1, 3]), draw.random() < 0.5, draw.random() < 0.4
    name = draw.choice(["Cell Name", "LNCEL name", "Object", "kod", None])
    rows = []
    for slot, site, sector in np.ndindex(slots, sites, sectors):
        value = round(draw.uniform(1, 900), digits)
        step = timedelta(minutes=minutes * slot)
        rows.append(
            {
                "timestamp": f"{start + step:{form}}",
                "received": f"{start + step * (1 + late):%Y-%m-%d %H:%M}",
                name: f"{'EOA'[site]}-{sector}",
                "Site": ["elm", "oak", "ash"][site],
                "Cell ID": str(sector + 1),
                "id": str(len(rows)),
                "Cell Uptime": draw.choice(["100", "100", "100", "97"]),
                "Cell drops": str(draw.randrange(4)),
                "Users per cell": str(draw.randrange(9)),
                "alarm": draw.choice(["none", "minor", "major"]) if sites > 1 else "none",
                "users": f"{value:.{digits}f}".replace(".", mark),
                "true cell": (site, sector),
                "slot": slot,
                "value": value,
            }
        )
    if draw.random() < 0.3:
        del rows[sites * sectors + 1]
    if draw.random() < 0.5:
        rows.sort(key=lambda row: row["true cell"])
    decoys = ["Cell ID", "id", "Cell Uptime", "Cell drops", "Users per cell", "alarm"]
    header = draw.sample(decoys, draw.randint(0, 6)) + ([name] if name else ["Site", "Cell ID"])
    header = list(dict.fromkeys([*header, "timestamp", "users", *["received"] * second]))
    draw.shuffle(header)
    lines = [header, *([row[one] for one in header] for row in rows)]
    Path("t.csv").write_text("\n".join(map(separator.join, lines)))
    return Made(rows, minutes, late)


def test_following_any_suggestion_gives_the_known_values():
    followed = Counter()
    for seed in range(FILES):
        file = made(random.Random(seed))
        ends = list(answers({}, file.minutes))
        right = [
            (keys, notes)
            for keys, values, notes in ends
            if values.tolist() == pytest.approx(file.values({}).tolist())
        ]
        assert right, f"seed {seed}: no answer gives the true values"
        keys, notes = right[0]
        followed.update([*keys])
        assert "where" in notes, f"seed {seed}: no advice"
        for offer in suggested(notes):
            values, _ = outcome(keys | offer, file.minutes)
            assert values.tolist() == pytest.approx(file.values(offer).tolist()), (seed, offer)
            followed.update([*offer])
    kinds = "where", "sum_over", "resample", "time_column", "day_first", "decimal"
    assert min(followed[key] for key in kinds) >= 5, followed


def saved(text):
    Path("t.csv").write_text(
        text.replace(" | ", "\n").replace("DAY", "2024-03-04"), encoding="utf-8"
    )


def test_a_sum_over_a_column_that_leaves_repeats_is_noted_with_the_right_one():
    rows = (f"{hour},{at % 2},{'abcd'[at]},{10**at}" for hour in (1, 2) for at in range(4))
    saved(" | ".join(["hour,Cell ID,Cell Name,users", *rows]))
    _, notes = outcome({"sum_over": "Cell ID"})
    assert "4 rows repeat a time that `sum_over` does not tell apart" in notes
    assert outcome(suggested(notes)[-1])[0].tolist() == [1111, 1111]


def test_no_sum_is_suggested_for_duplicates_or_over_a_total():
    saved("hour,cell,users | 0,a,1 | 0,a,1 | 0,b,2 | 1,a,1 | 1,b,2")
    assert suggested(outcome({})[1]) == []
    saved("hour,cell,users | 0,a,1 | 0,b,2 | 0,Total,3 | 1,a,1 | 1,b,3 | 1,Total,4")
    assert suggested(outcome({})[1]) == [{"where": {"cell": "a"}}]
    assert "also adds Total" in outcome({"sum_over": "cell"})[1]


def test_cells_are_found_among_more_than_a_sample_holds():
    saved(" | ".join(["hour,Object,users", *(f"{n // 300},x{n % 300},1" for n in range(600))]))
    assert outcome(suggested(outcome({})[1])[-1])[0].tolist() == [300, 300]


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("timestamp,time,users | DAY 08:00,DAY 08:00,1 | DAY 09:00,DAY 10:00,3", "time"),
        ("date,time,utc,users | DAY,08:00,08:00,1 | DAY,09:00,10:00,3", ["date", "utc"]),
        ("date,time,utc,users | DAY,08:00,DAY 08:00,1 | DAY,09:00,DAY 10:00,3", "utc"),
    ],
)
def test_a_second_column_of_times_is_named_only_if_it_disagrees(text, other):
    saved(text)
    values, notes = outcome({})
    assert (values.tolist(), suggested(notes)) == ([1, 3], [{"time_column": other}])
    assert outcome({"time_column": other})[0].tolist() == [1, 2, 3]
    for agreeing_or_unreadable in "09:00", "99:99":
        saved(text.replace("10:00", agreeing_or_unreadable))
        assert outcome({})[1] == ""


def test_a_duration_or_an_end_is_not_offered_as_the_time():
    saved("date,time,session,end time,users | DAY,22:00,00:03,23:00,1 | DAY,23:00,00:02,00:00,2")
    assert outcome({})[1] == ""


def test_an_offer_that_ends_in_an_error_is_not_made():
    saved("date,time,users | 2024-03-04,95,1 | 2024-03-04,170,2")
    offers = suggested(outcome({})[1])  # a date cannot have 95 hours or days
    assert offers == [{"time_unit": "minutes"}, {"time_unit": "s"}]


@pytest.mark.parametrize(
    ("times", "minutes", "other", "slots"),
    [
        ("date | 01.02.2024 | 02.02.2024", 1440, {"day_first": False}, 32),
        ("date | 24.03.13 | 25.03.13", 1440, {"year_first": True}, 366),
        ("date | 13-Mar-24 | 14-Mar-24", 1440, {"year_first": True}, 366),
        ("date,time | DAY,5 | DAY,6", 60, {"time_unit": "minutes"}, 1),
        ("date,time | DAY,45 | DAY,100", 15, {"time_unit": "minutes"}, 4),
    ],
)
def test_a_less_likely_reading_of_the_times_is_named(times, minutes, other, slots):
    saved(" | ".join(map(",".join, zip(times.split(" | "), ("users", "1", "2"), strict=True))))
    values, notes = outcome({}, minutes)
    assert (values.tolist(), suggested(notes)) == ([1, 2], [other])
    assert len(outcome(other, minutes)[0]) == slots


@pytest.mark.parametrize(
    "text",
    [
        "date,users | 01.02.2024 08:00,1 | 01.02.2024 09:00,2",
        "date,users | 13.02.2024,1 | 14.02.2024,2",
        "date,time,users | DAY,2200,1 | DAY,2300,2",
        "day,users | Mo,1 | Di,2",
        "timestamp,sent,users | DAY 23:00,01.02.2024 23:00,1 | 2024-03-05,02.02.2024 00:00,2",
    ],
)
def test_no_reading_is_named_that_does_not_fit_or_changes_nothing(text):
    saved(text)
    assert "It is read with" not in outcome({})[1]


@pytest.mark.parametrize("clock", ["", " 10:00", ", 10h"])
def test_weekdays_that_fit_two_languages_are_noted(clock):
    saved(f"day;users | Sa{clock};1 | Do{clock};2")
    values, notes = outcome({"time_column": "day"}, 1440)
    assert values.tolist() == [1, 2]
    assert "'do' as Sunday, and not 'sa' as Saturday, 'do' as Thursday" in notes


def test_a_second_row_that_may_be_the_header_is_noted():
    saved("7,users | hour,users,cells | 0,1,5 | 1,2,5")
    values, notes = outcome({})
    assert values.tolist() == [1, 2]
    assert "line 2 as its first row, and not line 1" in notes


def test_a_part_with_a_fault_is_named_but_not_offered():
    def packed(**values):
        with zipfile.ZipFile("t.csv", "w") as archive:
            for name, value in values.items():
                archive.writestr(f"{name}.csv", f"hour,users\n0,1\n1,{value}")

    for good in {"b": 2}, {"b": 2, "c": 3}:
        packed(a="many", **good)
        _, asked = outcome({})
        assert "(a.csv), line 3: 'many' is not a number" in asked
        assert [outcome(keys)[0][1] for keys in suggested(asked)] == list(good.values())
    packed(a="many", b="few")
    with pytest.raises(InputError, match="'many' is not a number"):
        outcome({})


def test_offers_are_tried_while_a_default_column_is_sought():
    saved("date,time,users | DAY,95,1 | DAY,170,2")
    with pytest.raises(InputError) as asked:
        show_trace(Path("t.csv"))
    assert suggested(str(asked.value)) == [{"time_unit": "minutes"}, {"time_unit": "s"}]


def test_milliseconds_beside_a_date_are_not_taken_for_hours():
    saved("date,time,users | DAY,0,1 | DAY,20,3")
    assert outcome({"time_unit": "ms"})[0].tolist() == [2]


def test_one_cell_in_several_spellings_is_added_once():
    saved("hour,cell,users | 0,7,1 | 1,7 ,2 | 2,7.0,3")
    assert outcome({"sum_over": "cell"})[0].tolist() == [1, 2, 3]


def test_a_default_column_is_read_from_a_pipe(capsys):
    out, into = os.pipe()
    os.write(into, b"hour,users,load\n0,1,5\n1,2,6\n")
    os.close(into)
    show_trace(Path(f"/dev/fd/{out}"), as_json=True)
    os.close(out)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["values"], shown["other_columns"]) == ([1, 2], ["load"])
