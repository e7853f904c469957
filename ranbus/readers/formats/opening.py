"""Opening a file or a pipe, and unpacking gzip and zip."""

import gzip
import io
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from ranbus import limits
from ranbus.errors import InputError
from ranbus.readers.source import Source

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"

_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_CLUTTER = re.compile(r"^__MACOSX/|(^|/)(\._|~\$|\.DS_Store$|Thumbs\.db$)|/$")


@contextmanager
def open_source(path: Path, encoding: str | None = None) -> Iterator[Source]:
    """Open a file, and turn every way in which reading it can fail into an `InputError`."""
    try:
        with ExitStack() as stack:
            if path.is_file():
                yield Source(path, lambda: path.open("rb"), path.stat().st_size, "", encoding)
            else:
                pipe = stack.enter_context(path.open("rb"))
                copy = stack.enter_context(tempfile.TemporaryFile())
                yield Source(path, lambda: io.BufferedReader(_Replay(pipe, copy)), 0, "", encoding)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: the archive is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None


@contextmanager
def through_library(source: Source, library: str, kind: str) -> Iterator[None]:
    """Silence a library's warnings, and turn its failures on a `kind` of file into `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=library)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a library passes on whatever a damaged file causes
        raise source.error(f"the {kind} is damaged or cut short ({error})") from None


def gunzipped(source: Source) -> Source:
    """Return a source for the unpacked contents of a gzip file."""

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with source.open() as data, gzip.GzipFile(fileobj=data) as inner:
            yield cast(IO[bytes], inner)

    return source.inner(opener=opener)


def seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    """Return a source's bytes as a seekable file, for formats whose index is at their end.

    Packed or piped bytes are copied to a temporary file, which `stack` closes.
    """
    data = stack.enter_context(source.open())
    if isinstance(getattr(data, "raw", None), io.FileIO):
        return data
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while chunk := data.read(1 << 20):
        source.check_size(copy.tell() + len(chunk), limits.TABLE_BYTES)
        copy.write(chunk)
    return copy


def members_of(source: Source, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without folders and clutter such as .DS_Store.

    Raise `InputError` if they are too many or too large. The stated sizes can be trusted, as
    `zipfile` never unpacks a file past its stated size.
    """
    members = [info for info in archive.infolist() if not _CLUTTER.search(info.filename)]
    if len(members) > limits.PARTS:
        raise source.error(f"it holds more than the limit of {limits.PARTS:,} files")
    source.check_size(sum(info.file_size for info in members), limits.TABLE_BYTES)
    return members


def member(source: Source, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Source:
    """Return a source for one file of an archive, or raise `InputError` if it can't be unpacked."""
    inner = source.inner(info.filename, partial(archive.open, info))
    if info.flag_bits & 1:
        raise inner.error("it needs a password; unpack it first")
    if info.compress_type not in _METHODS:
        method = "Deflate64" if info.compress_type == 9 else f"zip's method {info.compress_type}"
        raise inner.error(f"it is packed with {method}, which Python lacks; unzip it first")
    return inner


class _Replay(io.RawIOBase):
    """A stream that reads a pipe from its start again, by keeping all that was read in `copy`."""

    def __init__(self, pipe: IO[bytes], copy: IO[bytes]) -> None:
        self._pipe, self._copy, self._place = pipe, copy, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._copy.seek(self._place)
        if not (data := self._copy.read(len(buffer))):
            self._copy.write(data := self._pipe.read(len(buffer)))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)
