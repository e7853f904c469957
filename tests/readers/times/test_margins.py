"""Tables with rows around their data, and what a shell or a workbook does to their keys."""

import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from ranbus import InputError
from ranbus.cli.trace import trace as show_trace
from ranbus.readers.keys import Trace
from ranbus.readers.times.trace import read_traces
from ranbus.scenario.schema import Sites
from ranbus.scenario.sites import select

ROWS = "2025-06-17 08:00,5 | 2025-06-17 09:00,7 | 2025-06-17 10:00,6"
ABOVE, UNITS = "above the table", "rows of units"


def saved(text):
    Path("t.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
    return "t.csv"


@pytest.mark.parametrize("column", [None, "load", 2])
@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (f"Cell report, |  | time,load | {ROWS} | Total,18", {ABOVE: 1, "totals": 1}),
        (f"Load, | By hour, | time,load | {ROWS} | Sum:,18 | Mean,6", {ABOVE: 2, "totals": 2}),
        (f"Region:,North | Cells:,12 | time,load | {ROWS}", {ABOVE: 2}),
        (f"sep=; | time,load | ,- | {ROWS}".replace(",", ";"), {ABOVE: 1, UNITS: 1}),
        (f"sep=, | time,load | UTC,Mbit/s | {ROWS}", {ABOVE: 1, UNITS: 1}),
        ("hour,load | [h],[1/s] | 0,5 | 1,7 | Total for Monday,12 | 2,6", {UNITS: 1, "totals": 1}),
        ("cell,load,hour | a,5,0 | a,7,1 | a,6,2 | Total,18,", {"totals": 1}),
        ("cell,load,hour | a,5,0 | a,7,1 | a,6,2 | a Total,18, | Total a,18,", {"totals": 2}),
        (f"time,load | {ROWS} | Source: our own counters", {"footnotes": 1}),
    ],
)
def test_rows_around_a_trace_are_left_out_and_counted(capsys, text, left_out, column):
    show_trace(Path(saved(text)), column and str(column), as_json=True)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["values"], shown["left_out"]) == ([5, 7, 6], left_out)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cell,load | a,NA | a,7", [7, 7]),
        ("other,load | NA,NA | 1,7", [7, 7]),
        ("cell,hour,load | Total,0,5 | Total,1,7", [5, 7]),
        ("time,load | Mon Jun 16 2025 08:00, | Mon Jun 16 2025 09:00,7", [7, 7]),
    ],
)
def test_data_that_looks_like_such_a_row_is_kept(text, expected):
    trace = Trace(trace=saved(text), column="load")
    assert read_traces([trace], None, 60, [])[0][1].values.tolist() == expected


def test_a_word_in_place_of_a_first_value_is_no_unit():
    with pytest.raises(InputError, match="line 2: 'many' is not a number"):
        read_traces([Trace(trace=saved("day,load | Mon,many | Tue,7"), column=2)], None, 60, [])


def test_site_files_have_such_rows_too():
    text = "sep=; | Masts; | no;name;lat;lon | ;;deg;deg | 1;Total;48;11 | 2;b;50;13 | Mean;;49;12"
    chosen = select(Sites(file=saved(text)), [])
    assert chosen.lat_lon.tolist() == [[48, 11], [50, 13]]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbook_s_clock_runs_past_midnight_in_either_date_system(epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in ("time", "load"), (23 / 24, 5), (1.0, 7), (25 / 24, 6):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm"
    book.save("b.xlsx")
    trace = Trace(trace="b.xlsx", column="load")
    assert read_traces([trace], None, 60, [])[0][1].values.tolist() == [5, 7, 6]


@pytest.mark.parametrize("name", ["2031", "1.10", "2031-01-05", "true", "1_2"])
def test_a_sheet_is_chosen_by_a_name_that_toml_would_not_read_as_text(capsys, name):
    book = openpyxl.Workbook()
    for sheet, value in (book.active, 1), (book.create_sheet(name), 2):
        sheet.append(["time", "load"])
        sheet.append([datetime(2031, 1, 5, 8), value])
    book.save("b.xlsx")
    show_trace(Path("b.xlsx"), settings=[f"part={name}"], as_json=True)
    assert json.loads(capsys.readouterr().out)["values"] == [2]


@pytest.mark.parametrize(("header", "adds"), [("cell", True), ("KPI name", False)])
def test_no_sum_is_offered_over_different_quantities(capsys, header, adds):
    rows = " | ".join(f"{hour},{label},5" for hour in range(3) for label in ("users", "prb"))
    show_trace(Path(saved(f"hour,{header},value | {rows}")), "value")
    note = capsys.readouterr().err
    assert ("picks one" in note, "adds all" in note) == (True, adds)
