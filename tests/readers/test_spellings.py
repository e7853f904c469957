"""Sites and series, written in many ways, give the same values or a question: never others."""

import csv
import io
import random
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from ranbus import InputError
from ranbus.readers.keys import Trace
from ranbus.readers.positions.points import open_points
from ranbus.readers.times.trace import read_traces
from ranbus.scenario.schema import Sites

FILES = 400


def save(draw, header, rows):
    """Write a table to "file" in a random format, as some program on some system might."""
    if draw.random() < 0.05:
        book = openpyxl.Workbook()
        for row in header, *rows:
            book.active.append(row)
        book.save("file")
        return
    text, separator = io.StringIO(), draw.choice(",;\t|")
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(
        text, delimiter=separator, quoting=quoting, lineterminator=draw.choice(["\n", "\r\n", "\r"])
    )
    if draw.random() < 0.2:
        writer.writerows([["Exported list"] + [""] * (len(header) - 1), [""] * len(header)])
    writer.writerows([header, *rows, *[[""] * len(header)] * draw.choice([0, 0, 3])])
    Path("file").write_bytes(
        text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )


def is_question(error):
    return re.search(r"Set `\w+ = .*`.* for .*, or `\w+ = .*The row reads", str(error))


def coordinate(style, value, letters, mark):
    """Return one coordinate's cells in a given style, keyed by the endings of their headers."""
    degrees, rest = divmod(round(abs(value) * 3600), 3600)
    minutes, seconds, letter = rest // 60, rest % 60, letters[int(value < 0)]
    sign, decimal = "-" * int(value < 0), f"{abs(value):.7f}".replace(".", mark)
    fraction = f"{rest / 60:.5f}".replace(".", mark)
    return [
        {"": sign + decimal},
        {"": f"{decimal}°{letter}"},
        {"": f"{degrees}°{minutes}'{seconds}\"{letter}"},
        {"": f"{degrees} {minutes:02} {seconds:02} {letter}"},
        {"": f"{letter} {degrees} {fraction}"},
        {"": f"{sign}{degrees}:{minutes:02}:{seconds:02}"},
        {"": f"{degrees}-{minutes:02}-{seconds:02}{letter}"},
        {"": decimal, "_hemisphere": letter},
        {"_deg": degrees, "_min": minutes, "_sec": seconds, "_dir": letter},
        {" degrees": f"{sign}{degrees}", " minutes": fraction},
    ][style]


def test_sites():
    asked = 0
    for seed in range(FILES):
        draw = random.Random(seed)
        centre = draw.choice([0, draw.uniform(-80, 80)]), draw.choice([0, draw.uniform(-170, 170)])
        sites = (
            np.round(
                [
                    [3600 * (at + draw.uniform(-1, 1)) for at in centre]
                    for _ in range(draw.randint(1, 6))
                ]
            )
            / 3600
        )
        style, mark, compass = (
            draw.randrange(10),
            draw.choice(".,"),
            draw.choice(["EW", "EW", "EO", "OW"]),
        )
        names = draw.choice(
            [
                ("lat", "lon"),
                ("LATITUDE", "LONGITUDE"),
                ("site_lat", "site_lng"),
                ("Breite", "Länge"),
            ]
        )
        order, rows = draw.choice([1, -1]), []
        for at, (lat, lon) in enumerate(sites):
            axes = zip(
                names,
                (coordinate(style, lat, "NS", mark), coordinate(style, lon, compass, mark)),
                strict=True,
            )
            cells = {
                name + end: cell for name, some in list(axes)[::order] for end, cell in some.items()
            }
            rows.append({"name": f"Café {at}, roof", **cells, "height": draw.randrange(60)})
        save(draw, list(rows[0]), [list(row.values()) for row in rows])
        try:
            with open_points(Sites(file="file")) as points:
                found = [(point.lat, point.lon) for point in points]
        except InputError as error:
            assert is_question(error), f"seed {seed}: {error}"
            assert "O" in compass, f"seed {seed}: {error}"
            asked += 1
        else:
            assert found == pytest.approx(sites, abs=1e-6), f"seed {seed}"
    assert 0 < asked < FILES / 5


# Hours before the clocks go forward and back in each zone, and before other awkward midnights.
STARTS = {
    "Europe/Berlin": ["2026-03-28 22:00", "2026-10-24 21:00", "2025-12-31 20:00"],
    "Europe/London": ["2026-03-28 22:00", "2026-10-24 22:00", "2024-02-28 21:00"],
    "America/Chicago": ["2026-03-08 04:00", "2026-11-01 03:00", "2026-01-02 03:00"],
    "Australia/Sydney": ["2026-10-03 13:00", "2026-04-04 13:00"],
    "Asia/Kolkata": ["2026-05-12 16:30"],
    "Asia/Tokyo": ["2026-02-28 12:00"],
}
DATES = (
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%y-%m-%d",
    "%m/%d/%y",
    "%d %b %Y",
    "%a %b %d %Y",
    "%Y%m%d",
)
CLOCKS = "%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.%f"
ZONES = "", "", "%z", " %Z", " GMT%z"


@pytest.mark.slow
def test_series():
    outcomes = []
    for seed in range(FILES * 2):
        draw = random.Random(seed)
        zone = draw.choice(list(STARTS))
        start = datetime.fromisoformat(draw.choice(STARTS[zone])).replace(tzinfo=UTC)
        minutes = draw.choice([15, 30, 60])
        times = [
            (start + timedelta(minutes=minutes * at)).astimezone(ZoneInfo(zone))
            for at in range(480 // minutes)
        ]
        day, clock = draw.choice(DATES), draw.choice(CLOCKS) + draw.choice(ZONES)
        columns = draw.choice(
            [
                {"time": f"{day} {clock}"},
                {"": f"{day} {clock}"},
                {"Date": day, "Time": clock},
                {"date": day, "hour": "%H", "minute": "%M"},
            ]
        )
        values = [draw.randrange(10**6) / draw.choice([1, 100]) for _ in times]
        group, mark = draw.choice([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")])
        spelled = [f"{value:,.2f}".translate({44: group, 46: mark}) for value in values]
        rows = [
            [*map(time.strftime, columns.values()), cell]
            for time, cell in zip(times, spelled, strict=True)
        ]
        save(draw, [*columns, "users"], rows[:: draw.choice([1, 1, -1])])
        answers = {"time_zone": zone, "year_first": day.startswith("%y")}
        answers |= {} if day.startswith("%y") else {"day_first": not day.startswith("%m")}
        for keys in {}, answers:
            try:
                ((_, traced),) = read_traces(
                    [Trace(trace="file", column="users", **keys)], None, minutes, []
                )
            except InputError as error:
                assert is_question(error) and not keys, f"seed {seed}: {error}"
            else:
                assert traced.values == pytest.approx(values), f"seed {seed}, {keys}"
                outcomes.append(not keys)
    assert sum(outcomes) > FILES  # most need no key
