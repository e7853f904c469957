"""One file, or one part of it: its bytes, its text, and the account of how it was read."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.text import quoted

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRAY = re.compile("[\udc80-\udcff]")  # how surrogateescape keeps a byte that is not UTF-8
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRINGS = re.compile(r'"(?:[^"\\\n]|\\.)*+"')
_CHUNK = 1 << 18


class UnfitError(InputError):
    """There is nothing of the wanted kind here, so another part of the file may be the one."""


@dataclass
class Source:
    """It can be read any number of times. `stored` is the whole file's size, or 0 for a pipe.

    `notes` has what a user must be told, and `account` all that was understood.
    """

    path: Path
    open: Opener
    stored: int
    part: str = ""
    given_encoding: str | None = None
    remedy: str = "set `encoding`"
    notes: list[str] = field(default_factory=list)
    account: dict[str, Any] = field(default_factory=dict)
    row_at: Callable[[int], str] | None = None  # set for a table, whose errors show their row

    def __str__(self) -> str:
        return f"{self.path} ({self.part})" if self.part else str(self.path)

    def inner(self, name: str = "", opener: Opener | None = None) -> "Source":
        """What is packed in this one, or a part of it."""
        part = "/".join(filter(None, [self.part, name]))
        notes, account = self.notes.copy(), self.account.copy()
        return replace(self, open=opener or self.open, part=part, notes=notes, account=account)

    def error(
        self, cause: str, line: int | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        """An error that names this file, and the line if there is one."""
        row = f". The row reads {quoted(self.row_at(line), 160)}" if line and self.row_at else ""
        return kind(f"{self}{f', line {line}' if line else ''}: {cause}{row}")

    def unfit(self, cause: str) -> InputError:
        """An `UnfitError` that names this file."""
        return self.error(cause, kind=UnfitError)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if (note := f"{self}: {text}") not in self.notes:
            self.notes.append(note)

    def left_out(self, what: str, count: int) -> None:
        """Put in the account how many rows of some kind are not used."""
        if count:
            self.account["left_out"] = {**self.account.get("left_out", {}), what: count}

    def report(self, notes: list[str]) -> dict[str, Any]:
        """Hand the notes on, and return the account."""
        notes += [note for note in self.notes if note not in notes]
        return {
            "file": str(self.path),
            **({"part": self.part} if self.part else {}),
            **self.account,
        }

    @cached_property
    def head(self) -> bytes:
        """The first bytes, which tell the format."""
        with self.open() as data:
            return data.read(4096)

    def check_size(self, size: int, limit: int) -> None:
        """Refuse `size` unpacked bytes if they pass the limit, or what honest packing gives."""
        if size > limit:
            raise self.error(f"larger than the limit of {limit >> 20:,} MB, unpacked")
        if self.stored and size > max(limits.UNPACKING * self.stored, limits.SCENARIO_BYTES):
            raise self.error(f"it unpacks past the limit of {limits.UNPACKING} times its size")

    def check_depth(self, depth: int) -> None:
        """Refuse nesting that would exhaust a parser's stack."""
        if depth > limits.NESTING:
            raise self.error(f"nested deeper than the limit of {limits.NESTING} levels")

    def check_brackets(self, text: str) -> None:
        """`check_depth` for JSON or TOML."""
        brackets, depth = _STRINGS.sub("", text).encode(errors="replace"), 0
        for start in range(0, len(brackets), _CHUNK):
            codes = np.frombuffer(brackets[start : start + _CHUNK], np.uint8)
            steps = np.isin(codes, list(b"[{")).astype(np.int64) - np.isin(codes, list(b"]}"))
            self.check_depth(depth + int(steps.cumsum().max()))
            depth += int(steps.sum())

    def chunks(self, limit: int) -> Iterator[str]:
        """The text in pieces, with every line ending as a newline."""
        encoding, total = self._encoding(), 0
        self.account.setdefault("encoding", encoding)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        try:
            with self.open() as data:
                text = io.TextIOWrapper(data, encoding, errors)
                chunk = text.read(_CHUNK).lstrip("\ufeff")
                while chunk:
                    total += len(chunk)
                    self.check_size(total, limit)
                    yield self._mended(chunk)
                    chunk = text.read(_CHUNK)
        except UnicodeError:
            raise self.error(f"not valid {encoding} text; {self.remedy}") from None

    def start(self) -> str:
        """The first piece of the text, from its first character that is not a space."""
        return next(self.chunks(limits.TABLE_BYTES), "").lstrip()

    def read(self, limit: int) -> str:
        """The whole text."""
        if not self.part:  # a part may be small in a large archive
            self.check_size(self.stored, limit)
        return "".join(self.chunks(limit)).rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        """A table's lines, streamed."""
        rest = ""
        for chunk in self.chunks(limits.TABLE_BYTES):
            *whole, rest = (rest + chunk).split("\n")
            if max(len(rest), len(whole[0]) if whole else 0) > limits.LINE_LENGTH:
                raise self.error(f"a line is longer than {limits.LINE_LENGTH:,} characters")
            yield from whole
        yield rest.rstrip("\x1a")

    def line(self, number: int) -> str:
        """One line, counted from 1."""
        return next(islice(self.lines(), number - 1, None), "").strip()

    def _mended(self, chunk: str) -> str:
        if "\0" in chunk:
            raise self.unfit("this is not a text file, nor any format that ranbus knows")
        if chunk.isascii() or not _STRAY.search(chunk):
            return chunk
        self.account["encoding"] = "cp1252"
        self.note(f"not UTF-8, so read as Windows-1252; if names look wrong, {self.remedy}")
        return chunk.translate(_WINDOWS)

    def _encoding(self) -> str:
        """A byte-order mark decides; then the setting; then what XML declares; then UTF-8."""
        head, given = self.head, self.given_encoding
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        if given is None and head.count(0) > len(head) / 4:
            odd, even = head[1::2].count(0), head[::2].count(0)
            if min(odd, even) <= max(odd, even) / 4:
                return "utf-16-le" if odd > even else "utf-16-be"
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", head)
        if given is None and declared and not declared[1].lower().startswith(b"utf"):
            given = declared[1].decode()
        try:
            "".encode(given or "utf-8")
            return codecs.lookup(given or "utf-8").name
        except LookupError:
            raise self.error(f"unknown encoding {given!r}") from None
