"""The sheets of an .xlsx workbook. A formula is never run: it reads as its last saved value."""

import re
import zipfile
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import IO, Any

import openpyxl

from ranbus import limits
from ranbus.readers.formats import opening
from ranbus.readers.formats.grid import Grid, Row, as_text
from ranbus.readers.formats.markup import Walker
from ranbus.readers.source import Source

_MOST_ROWS = 1 << 20  # Excel's limit
# Day 0 of each of Excel's date systems, by the year in which a clock past midnight lands.
_DAY_0 = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


def sheets_of(
    source: Source, archive: zipfile.ZipFile, file: IO[bytes], stack: ExitStack
) -> list["Sheet"]:
    """Return a grid for each worksheet of a workbook.

    All the XML is checked against the limits before openpyxl sees any of it.
    """
    members = opening.members_of(source, archive)
    source.check_size(sum(info.file_size for info in members), limits.WORKBOOK_BYTES)
    for info in members:
        inner = opening.member(source, archive, info)
        start = inner.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        # A .vml file holds the drawings of comments, and is often not well-formed.
        if start.startswith(b"<") and not info.filename.endswith(".vml"):
            with inner.open() as data:
                deque(_Guard(inner).walk(iter(partial(data.read, 1 << 16), b"")), maxlen=0)
    with opening.through_library(source, "openpyxl", "workbook"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    if not book.worksheets:
        raise source.unfit("the workbook has no sheet of cells")
    return [Sheet(source.inner(sheet.title), sheet) for sheet in book.worksheets]


class Sheet(Grid):
    """One worksheet, presented as a grid.

    Its cells read as they would in a CSV saved from it, but with numbers and dates in full.
    """

    form = "workbook"

    def __init__(self, source: Source, sheet: Any) -> None:
        super().__init__(source)
        self._sheet = sheet
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        cells = 0
        with opening.through_library(self.source, "openpyxl", "workbook"):
            for number, row in enumerate(self._sheet.iter_rows(min_row=start + 1), start + 1):
                cells += len(row)  # this counts the blanks before a far cell, which take no bytes
                self.source.check_size(cells, limits.WORKBOOK_BYTES)
                if number > _MOST_ROWS:
                    raise self.source.error(f"it has more than the limit of {_MOST_ROWS:,} rows")
                yield number, ["" if cell.value is None else _text(cell) for cell in row]

    def sample(self) -> list[Row]:
        rows = super().sample()
        width = max(map(len, rows), default=0)
        return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: Any) -> str:
    """Return a cell's value as text, keeping percentages and clock times of 24:00 or later."""
    value = cell.value
    if type(value) in (int, float) and re.fullmatch(r"[#0.,]+ ?%", cell.number_format or ""):
        return f"{100 * value:.15g}%"
    day_0 = _DAY_0.get(value.year) if isinstance(value, datetime) else None
    if day_0 and not re.search("[dy]", re.sub(r"\[.*?]", "", cell.number_format.lower())):
        hours = 24 * (value - day_0).days + value.hour
        return f"{hours}:{value:%M:%S.%f}"
    return as_text(value).removesuffix("T00:00:00") if cell.data_type == "d" else as_text(value)


class _Guard(Walker):
    """An XML walker that refuses a workbook of which openpyxl would hold too much in memory.

    It limits the elements in one row, in one shared string, and in any part that has neither.
    """

    encoding = None
    _held = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._held = 0 if tag in ("row", "si") else self._held + 1
        if self._held > limits.WORKBOOK_ELEMENTS:
            most = f"{limits.WORKBOOK_ELEMENTS:,} elements"
            raise self.source.error(f"it has more than the limit of {most} in one place")
