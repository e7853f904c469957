"""Parsing latitudes and longitudes as people write them."""

import math
import re

from ranbus.readers.numbers import PLAIN_FORMS, number

# The letters for north, south, east and west. O is west in Paris and Madrid, and east in Berlin.
COMPASSES = {
    "NSEW": "English letters",
    "NSEO": "O as west",
    "NSOW": "O as east",
}
_WORDS = {
    "N": "north nord norte noord с",
    "S": "south sud süd sur sul zuid z ю",
    "E": "east est este ost oost leste l ø ö в",
    "W": "west ouest oeste ovest з",
}
_LETTERS = {word: letter for letter, words in _WORDS.items() for word in words.split()}
_LETTERS |= {letter.lower(): letter for letter in "NSEWO"}

_PART = r"(\d{1,2}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([+-]?)\s*(\d+(?:[.,]\d+)?)(?:(?:\s*[°º˚:d-]\s*|\s+)"
    rf"(?:{_PART}(?:(?:\s*['′’‘´:m-]\s*|\s+)(?:{_PART}\s*(?:[\"″”“]|['′’´]{{2}}|s)?)?)?)?)?"
)
_DOTTED = re.compile(r"^(\d{1,3})\.(\d\d)\.(\d\d(?:[.,]\d+)?)$")
_WORD = re.compile(r"[^\W\d_º]+")


def compass_letter(word: str) -> str:
    """Return N, S, E, W or O for a word that names a compass direction, and "" for any other."""
    return _LETTERS.get(word.strip().strip("°.").lower(), "")


def angle(text: str, compass: str = "NSEW") -> tuple[float, str]:
    """Parse a coordinate, and return its degrees (NaN if it is unreadable) and its axis.

    The axis is "lat" or "lon" if a compass letter shows it, and "" otherwise. The text may have
    either decimal mark, and minutes and seconds. `compass` is a key of `COMPASSES`.
    """
    try:
        return float(text), ""
    except ValueError:
        text = text.translate(PLAIN_FORMS).strip().lstrip("'")
    # Russian abbreviates "north latitude" as "с. ш."; keep only the direction's letter.
    text = re.sub(r"(?<=[сю])\.\s?ш\.?|(?<=[вз])\.\s?д\.?", "", text)
    text = re.sub(r"\s*(deg\b|度)", "°", text).replace("分", "'").replace("秒", '"')
    letter = ""
    for word in _WORD.finditer(text):
        in_seconds = word[0] == "s" and "m" in text
        if not in_seconds and (letter := compass_letter(word[0])):
            text = f"{text[: word.start()]} {text[word.end() :]}".strip()
            break
    value = _degrees(text)
    if not letter:
        return value, ""
    if letter not in compass:
        return math.nan, ""
    side = compass.index(letter)
    return -abs(value) if side % 2 else value, "lat" if side < 2 else "lon"


def any_angle(text: str) -> tuple[float, str]:
    """Parse a coordinate as `angle` does, but also accept the letter O, as west."""
    found = angle(text)
    return angle(text, "NSEO") if math.isnan(found[0]) else found


def halves(text: str) -> tuple[str, str]:
    """Split a cell into its two coordinates, in the order written; ("", "") if that fails."""
    text = text.translate(PLAIN_FORMS).strip().strip("()[]").strip()
    if len(parts := text.split(",")) == 4 and not re.search(r"[\s;]", text):  # 48,85,2,35
        return ".".join(parts[:2]), ".".join(parts[2:])
    lettered = r"(?<=[\d'\"′″°])[\s,]*(?=[NSEWO])" if text[:1].isalpha() else r"(?<=[NSEWO])[\s,]*"
    for separator in r"[;/]", r",\s+", r",", lettered, r"\s+":
        parts = [part for part in re.split(separator, text) if part]
        if len(parts) == 2 and (separator != "," or re.search(r"[.NS°]", text)):
            return parts[0], parts[1]
    return "", ""


def _degrees(text: str) -> float:
    """Parse an angle with no compass letter, perhaps with minutes and seconds; or return NaN."""
    text = re.sub(r"^\((.*)\)$|^([\d.,]+)-$", r"-\1\2", text)  # as accountants write a minus
    found = _ANGLE.fullmatch(_DOTTED.sub(r"\1 \2 \3", text))
    if not found:
        return number(text, "," if text.rfind(",") > text.rfind(".") else ".")
    parts = [float(part.replace(",", ".")) for part in found.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan
    degrees, minutes, seconds = *parts, *[0.0] * (3 - len(parts))
    return (-1 if found[1] == "-" else 1) * (degrees + minutes / 60 + seconds / 3600)
