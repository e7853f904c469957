"""A file's text, whatever its compression and encoding."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from ranbus import limits
from ranbus.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"PAR1": "a Parquet file; save it as CSV",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zX": "packed with xz; unpack it, or use gzip",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
}
_STRAY = re.compile("[\udc80-\udcff]")  # how surrogateescape keeps a byte that is not UTF-8
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRINGS = re.compile(r'"(?:[^"\\\n]|\\.)*+"')


class Source:
    """An open text file. `notes` collects what a user should know about how it was read."""

    def __init__(self, path: Path, text: IO[str], notes: list[str], remedy: str) -> None:
        self.path, self.notes = path, notes
        self._text, self._remedy = text, remedy
        self._head = text.read(4096)

    @property
    def first_character(self) -> str:
        """The first that is not a space, which tells the format."""
        return self._head.lstrip("\ufeff \t\r\n")[:1]

    def error(self, cause: str, line: int | None = None) -> InputError:
        """An error that names this file, and the line if there is one."""
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def note(self, text: str) -> None:
        """Add a note, once."""
        if (note := f"{self.path}: {text}") not in self.notes:
            self.notes.append(note)

    def chunks(self, limit: int) -> Iterator[str]:
        """The text in pieces, with every line ending as a newline."""
        chunk, total = self._head.lstrip("\ufeff"), 0
        stored = self.path.stat().st_size  # 0 for a pipe
        while chunk:
            total += len(chunk)
            if max(total, stored) > limit:
                raise self.error(f"larger than the limit of {limit >> 20:,} MB, unpacked")
            if stored and total > max(limits.UNPACKING * stored, limits.SCENARIO_BYTES):
                raise self.error(f"it unpacks past the limit of {limits.UNPACKING} times its size")
            if not chunk.isascii() and _STRAY.search(chunk):
                self.note(
                    f"not UTF-8, so read as Windows-1252; if names look wrong, {self._remedy}"
                )
                chunk = chunk.translate(_WINDOWS)
            if "\0" in chunk:
                raise self.error("this is not a text file")
            yield chunk
            chunk = self._text.read(1 << 18)

    def read(self, limit: int) -> str:
        """The whole text."""
        return "".join(self.chunks(limit)).rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        """A table's lines, streamed."""
        rest = ""
        for chunk in self.chunks(limits.TABLE_BYTES):
            *whole, rest = (rest + chunk).split("\n")
            if len(rest) > limits.LINE_LENGTH:
                raise self.error(f"a line is longer than {limits.LINE_LENGTH:,} characters")
            yield from whole
        yield rest.rstrip("\x1a")

    def check_nesting(self, text: str) -> None:
        """Refuse JSON or TOML with brackets so deep that they would exhaust the parser's stack."""
        brackets = re.sub(r"[^\[\]{}]+", "", _STRINGS.sub("", text)).encode()
        steps = np.where(np.isin(np.frombuffer(brackets, np.uint8), list(b"[{")), 1, -1)
        if steps.cumsum().max(initial=0) > limits.NESTING:
            raise self.error(f"nested deeper than the limit of {limits.NESTING} levels")


@contextmanager
def open_source(
    path: Path, notes: list[str], encoding: str | None = None, remedy: str = "set `encoding`"
) -> Iterator[Source]:
    """Open a file, and turn every way in which reading it can fail into an `InputError`."""
    try:
        with ExitStack() as stack:
            data = _unpacked(path, stack)
            encoding = _encoding(path, data.peek(4096), encoding)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
            yield Source(path, io.TextIOWrapper(data, encoding, errors), notes, remedy)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except UnicodeError:
        raise InputError(f"{path}: not valid {encoding} text; {remedy}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: the archive is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None


def _unpacked(path: Path, stack: ExitStack) -> io.BufferedReader:
    data = stack.enter_context(path.open("rb"))
    inner: Any = None
    if data.peek(4).startswith(b"\x1f\x8b"):
        inner = gzip.GzipFile(fileobj=data)
    elif data.peek(4).startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(data))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        usable = [
            name for name in names if re.search(r"\.(kml|[ct]sv|txt|(geo)?json)$", name, re.I)
        ]
        if any(name.startswith("xl/") or name == "mimetype" for name in names):
            raise InputError(f"{path}: this is a spreadsheet workbook; save it as CSV")
        if len(usable) != 1 or archive.getinfo(usable[0]).flag_bits & 1:
            raise InputError(f"{path}: an archive must hold one data file, with no password")
        inner = archive.open(usable[0])
    if inner:
        data = cast(io.BufferedReader, io.BufferedReader(stack.enter_context(inner)))
    if kind := _OTHER_FORMATS.get(data.peek(4)[:4]):
        raise InputError(f"{path}: this is {kind}")
    return data


def _encoding(path: Path, head: bytes, given: str | None) -> str:
    """A byte-order mark decides; then the setting; then what XML declares; then UTF-8."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", head)
    if given is None and declared and not declared[1].lower().startswith(b"utf"):
        given = declared[1].decode()
    try:
        "".encode(given or "utf-8")
        return codecs.lookup(given or "utf-8").name
    except LookupError:
        raise InputError(f"{path}: unknown encoding {given!r}") from None
