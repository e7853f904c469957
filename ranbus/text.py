"""Making users' text safe and readable in messages, terminals and file names."""

import difflib
import json
import re
import sys
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress


def printable(text: str) -> str:
    """Return the text with its control characters escaped, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def note(notes: Iterable[str]) -> None:
    """Print each note on stderr, as a line that starts with "note:"."""
    for text in notes:
        with suppress(OSError):  # nobody is reading any more
            print(f"note: {printable(text)}", file=sys.stderr)


def quoted(value: object, width: int = 60) -> str:
    """Return a value's `repr` for a message, cut to at most `width` characters."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas. After the first `most` names, only say how many more there are."""
    items = [printable(str(name)) for name in names]
    tail = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + tail


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown word: "did you mean ...?" if one is close, else the choices."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.6)
    return f"did you mean {lowered[near[0]]!r}?" if near else f"choose from {listed(choices, 30)}"


def file_stem(name: str, *, marked: bool = False) -> str:
    """Return a form of `name` that is safe as part of a file name.

    A checksum is appended if the name had to change, or if `marked` is set.
    """
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return stem if stem == name and not marked else f"{stem or 'x'}-{zlib.crc32(name.encode()):08x}"


def file_stems(names: Sequence[str]) -> list[str]:
    """Return a safe file stem for each name. The stems differ even where file names ignore case."""
    counts = Counter(name.lower() for name in names)
    return [
        file_stem(name, marked=True) if counts[name.lower()] > 1 else folder_name(name)
        for name in names
    ]


def folder_name(name: str) -> str:
    """Return a form of `name` that is safe as a whole file or folder name.

    Names that Windows reserves for devices, such as "con", get a checksum appended.
    """
    device = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name, re.IGNORECASE)
    return file_stem(name, marked=bool(device))


def toml_text(value: object) -> str:
    """Return a name, a number or a list of them as TOML text."""
    return json.dumps(value, ensure_ascii=False)
