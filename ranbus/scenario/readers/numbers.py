"""Numbers as people write them."""

import math
import re
from collections.abc import Sequence

_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": "", "\u202f": "", "\u2009": "", " ": ""})
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_BLANKS = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?){_PART}(?:[°º:d](?:{_PART}(?:['′’:m](?:{_PART}(?:\"|″|”|''|s)?)?)?)?)?([NSEW]?)"
)


def is_blank(text: str) -> bool:
    """Whether a cell says that it has no value."""
    return text.translate(_TIDY).strip().lower() in _BLANKS


def number(text: str, decimal: str) -> float:
    """A number with the given decimal mark, whose thousands may be grouped; NaN if it is none."""
    text = text.translate(_TIDY).strip().lstrip("'")
    group = "[,'’]" if decimal == "." else "[.'’]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(decimal)}\d*)?", text):
        text = re.sub(group, "", text)
    if decimal == "," and "." in text:
        return math.nan
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The decimal mark of a column, or None if it could be either and that would matter."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    readable = {
        mark: sum(not math.isnan(number(cell, mark)) for cell in marked) for mark in (".", ",")
    }
    if readable["."] != readable[","]:
        return max(readable, key=lambda mark: readable[mark])
    # 1.234 is a fraction in a comma-separated file, but may be thousands beside semicolons.
    if not readable["."] or (delimiter != ";" and not any("," in cell for cell in marked)):
        return "."
    return None


def coordinate(text: str) -> float:
    """Degrees or metres: with either decimal mark, a compass letter, or minutes and seconds."""
    try:
        return float(text)
    except ValueError:
        text = text.translate(_TIDY).strip().lstrip("'")
    if angle := _ANGLE.fullmatch(text):
        degrees, minutes, seconds = (float(p.replace(",", ".")) for p in angle.groups("0")[1:4])
        sign = -1 if angle[1] in ("S", "W", "-") or angle[5] in ("S", "W") else 1
        return (
            sign * (degrees + minutes / 60 + seconds / 3600)
            if max(minutes, seconds) < 60
            else math.nan
        )
    return number(text, "," if text.rfind(",") > text.rfind(".") else ".")


def coordinate_pair(text: str) -> tuple[float, float]:
    """Two coordinates in one cell, in the order written; NaNs if there are not two."""
    text = text.strip().strip("()[]").strip()
    for separator in r";", r",\s+", r",", r"(?<=[NS])\s+", r"\s+":
        parts = re.split(separator, text)
        if len(parts) == 2 and (separator != "," or "." in text):
            return coordinate(parts[0]), coordinate(parts[1])
    if len(parts := text.split(",")) == 4:  # 48,85,2,35
        return coordinate(".".join(parts[:2])), coordinate(".".join(parts[2:]))
    return math.nan, math.nan
