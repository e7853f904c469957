"""Parsing numbers as people write them: with either decimal mark, and with grouped thousands."""

import math
import re
from collections.abc import Callable, Iterable

from ranbus.readers.choice import Reading, the_one_for_rows
from ranbus.readers.source import Source

_SPACES = "\u00a0\u202f\u2009 "
PLAIN_FORMS = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys(_SPACES, " "))
PLAIN_FORMS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms

_BLANKS = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'’ ]\d{{2,3}})*[{other}'’ ]\d{{3}}(\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}
_MILLIONS = re.compile(r"\d\.\d{3}\.\d{3}")
_MEANINGS = {".": "a decimal point", ",": "a decimal comma"}


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or holds a placeholder such as "NA" or "null"."""
    return text.translate(PLAIN_FORMS).strip().lower() in _BLANKS


def is_number(text: str) -> bool:
    """Return whether a cell is a number under either decimal mark, perhaps in percent."""
    text = text.strip().removesuffix("%")
    return not (math.isnan(number(text, ".")) and math.isnan(number(text, ",")))


def number(text: str, decimal: str) -> float:
    """Parse a number with the given decimal mark, or return NaN. Its thousands may be grouped."""
    text = text.translate(PLAIN_FORMS).strip().lstrip("'")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-\{decimal}]", "", text)
    elif " " in text and not re.search(r"\d \d{1,2}\b", text):  # as in "- 5", and not "5 7"
        text = text.replace(" ", "")
    if decimal == "," and "." in text:
        return math.nan
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def the_decimal_mark(
    source: Source, cells: Callable[[], Iterable[tuple[int, str]]], separator: str
) -> str:
    """Return the decimal mark of a column, "." or ",", or raise `InputError` if it is unclear.

    `cells` yields each cell's line and text, and `separator` is what divides the table's cells.
    """

    def under(mark: str) -> Callable[[str], float | None]:
        return lambda text: None if math.isnan(value := number(text, mark)) else value

    # 1.234 is a fraction, unless the table has semicolons or a cell has a comma or 1.234.567.
    # Any of those shows that a point may group thousands.
    if separator != ";" and not any("," in text or _MILLIONS.search(text) for _, text in cells()):
        return "."

    def until_one_tells() -> Iterable[tuple[int, str]]:
        """Yield the cells with a point or comma, up to the first that only one mark can read."""
        for line, text in cells():
            if "." in text or "," in text:
                yield line, text
                if math.isnan(number(text, ".")) != math.isnan(number(text, ",")):
                    return

    readings = [
        Reading(name, f'decimal = "{mark}"', under(mark)) for mark, name in _MEANINGS.items()
    ]
    doubt = "its numbers may be fractions or thousands"
    return "." if the_one_for_rows(source, readings, until_one_tells, doubt) is readings[0] else ","
