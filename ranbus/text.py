"""Users' text in messages, terminals and file names."""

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
    """Spell out control characters, which would otherwise steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def note(notes: Iterable[str]) -> None:
    """Print what a user should know beside the result, on stderr."""
    for text in notes:
        with suppress(OSError):  # nobody is reading any more
            print(f"note: {printable(text)}", file=sys.stderr)


def quoted(value: object, width: int = 60) -> str:
    """A value as a message quotes it, cut to a readable length."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names with commas between, and a count in place of a long tail."""
    items = [printable(str(name)) for name in names]
    tail = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + tail


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the choices."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.6)
    return f"did you mean {lowered[near[0]]!r}?" if near else f"choose from {listed(choices, 30)}"


def file_stem(name: str, *, marked: bool = False) -> str:
    """A name that is safe within a file's, with a checksum if it had to change or is `marked`."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return stem if stem == name and not marked else f"{stem or 'x'}-{zlib.crc32(name.encode()):08x}"


def file_stems(names: Sequence[str]) -> list[str]:
    """A stem for each name that can stand alone, distinct also where files' names ignore case."""
    counts = Counter(name.lower() for name in names)
    return [
        file_stem(name, marked=True) if counts[name.lower()] > 1 else folder_name(name)
        for name in names
    ]


def folder_name(name: str) -> str:
    """A stem that can stand alone. Windows keeps some names for devices."""
    device = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name, re.IGNORECASE)
    return file_stem(name, marked=bool(device))


def toml_text(value: object) -> str:
    """A name, a number or a list of them, as a scenario would have it."""
    return json.dumps(value, ensure_ascii=False)
