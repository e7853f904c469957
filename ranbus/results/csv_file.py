"""Writing CSV that a spreadsheet opens without taking any of it for a formula."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, columns: Sequence[str], tables: Iterable[pa.Table]) -> None:
    """Write tables one under another into a CSV file, with `columns` as its header.

    The file starts with a byte-order mark, which tells spreadsheets that it is UTF-8.
    """
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        for table in tables:
            for batch in table.to_batches(50_000):
                cells = [column.to_pylist() for column in batch.columns]
                for at, column in enumerate(batch.columns):
                    if pa.types.is_string(column.type):
                        cells[at] = [text and _inert(text) for text in cells[at]]
                writer.writerows(zip(*cells, strict=True))


def _inert(text: str) -> str:
    """Return the text, with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith("=") else text
