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
    """Raised when a file or part holds no data of the wanted kind, though another part may."""


@dataclass
class Source:
    """A file, or one part of a file, that can be read any number of times as bytes or as text.

    It also collects what the readers find: `notes` holds what the user must be told, and `account`
    all that was understood. `stored` is the whole file's size in bytes, or 0 for a pipe. `remedy`
    is the advice that a message gives about a wrong encoding.
    """

    path: Path
    open: Opener
    stored: int
    part: str = ""
    given_encoding: str | None = None
    remedy: str = "set `encoding`"
    notes: list[str] = field(default_factory=list)
    account: dict[str, Any] = field(default_factory=dict)
    row_at: Callable[[int], str] | None = None  # a table sets this, so that errors show a row

    def __str__(self) -> str:
        return f"{self.path} ({self.part})" if self.part else str(self.path)

    def inner(self, name: str = "", opener: Opener | None = None) -> "Source":
        """Return a source for a part of this one, or for what is packed in it.

        The new source starts with copies of the notes and the account.
        """
        part = "/".join(filter(None, [self.part, name]))
        notes, account = self.notes.copy(), self.account.copy()
        return replace(self, open=opener or self.open, part=part, notes=notes, account=account)

    def error(
        self, cause: str, line: int | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        """Return an error that names this file and, if given, the line and a table's row there."""
        row = f". The row reads {quoted(self.row_at(line), 160)}" if line and self.row_at else ""
        return kind(f"{self}{f', line {line}' if line else ''}: {cause}{row}")

    def unfit(self, cause: str) -> InputError:
        """Return an `UnfitError` that names this file."""
        return self.error(cause, kind=UnfitError)

    def note(self, text: str) -> None:
        """Add a note for the user, unless the same note is there already."""
        if (note := f"{self}: {text}") not in self.notes:
            self.notes.append(note)

    def left_out(self, what: str, count: int) -> None:
        """Record in the account that `count` rows of some kind are not used."""
        if count:
            self.account["left_out"] = {**self.account.get("left_out", {}), what: count}

    def report(self, notes: list[str]) -> dict[str, Any]:
        """Append this file's new notes to `notes`, and return the account of how it was read."""
        notes += [note for note in self.notes if note not in notes]
        return {
            "file": str(self.path),
            **({"part": self.part} if self.part else {}),
            **self.account,
        }

    @cached_property
    def head(self) -> bytes:
        """The file's first 4,096 bytes, which identify its format."""
        with self.open() as data:
            return data.read(4096)

    def check_size(self, size: int, limit: int) -> None:
        """Raise `InputError` if `size` unpacked bytes exceed `limit`, or suggest a zip bomb."""
        if size > limit:
            raise self.error(f"larger than the limit of {limit >> 20:,} MB, unpacked")
        if self.stored and size > max(limits.UNPACKING * self.stored, limits.SCENARIO_BYTES):
            raise self.error(f"it unpacks past the limit of {limits.UNPACKING} times its size")

    def check_depth(self, depth: int) -> None:
        """Raise `InputError` if nesting is so deep that it could exhaust a parser's stack."""
        if depth > limits.NESTING:
            raise self.error(f"nested deeper than the limit of {limits.NESTING} levels")

    def check_brackets(self, text: str) -> None:
        """Raise `InputError` if the brackets of a JSON or TOML text are nested too deeply."""
        brackets, depth = _STRINGS.sub("", text).encode(errors="replace"), 0
        for start in range(0, len(brackets), _CHUNK):
            codes = np.frombuffer(brackets[start : start + _CHUNK], np.uint8)
            steps = np.isin(codes, list(b"[{")).astype(np.int64) - np.isin(codes, list(b"]}"))
            self.check_depth(depth + int(steps.cumsum().max()))
            depth += int(steps.sum())

    def chunks(self, limit: int) -> Iterator[str]:
        """Yield the decoded text in chunks, with every line ending turned into a newline.

        Raise `InputError` once the text is longer than `limit`.
        """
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
        """Return the first chunk of the text, without leading white space."""
        return next(self.chunks(limits.TABLE_BYTES), "").lstrip()

    def read(self, limit: int) -> str:
        """Return the whole text, or raise `InputError` if it is longer than `limit`."""
        if not self.part:  # a part may be small in a large archive
            self.check_size(self.stored, limit)
        return "".join(self.chunks(limit)).rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        """Yield the text line by line, within the limits on a table's size and a line's length."""
        rest = ""
        for chunk in self.chunks(limits.TABLE_BYTES):
            *whole, rest = (rest + chunk).split("\n")
            if max(len(rest), len(whole[0]) if whole else 0) > limits.LINE_LENGTH:
                raise self.error(f"a line is longer than {limits.LINE_LENGTH:,} characters")
            yield from whole
        yield rest.rstrip("\x1a")

    def line(self, number: int) -> str:
        """Return the line with this number, counted from 1."""
        return next(islice(self.lines(), number - 1, None), "").strip()

    def _mended(self, chunk: str) -> str:
        """Return a chunk with any bytes that are not UTF-8 read as Windows-1252.

        Raise `UnfitError` if the chunk holds a NUL, as the file is then not text.
        """
        if "\0" in chunk:
            raise self.unfit("this is not a text file, nor any format that ranbus knows")
        if chunk.isascii() or not _STRAY.search(chunk):
            return chunk
        self.account["encoding"] = "cp1252"
        self.note(f"not UTF-8, so read as Windows-1252; if names look wrong, {self.remedy}")
        return chunk.translate(_WINDOWS)

    def _encoding(self) -> str:
        """Return the name of the text's encoding.

        The first of these decides: a byte-order mark, the key `encoding`, the zero bytes of UTF-16,
        and an XML declaration. The default is UTF-8.
        """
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
