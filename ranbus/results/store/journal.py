"""The journal: what has been recorded, but is not yet in a table's Parquet.

It is a sequence of entries, each with its length and a checksum. So a journal that was cut short
anywhere, or that ends in rubbish after a power cut, can be read up to its last whole slot.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from ranbus.packing import pack, unpack

CLUSTER, ROUNDS, SLOT = range(3)

_FRAME = struct.Struct("<II")  # the length and the CRC-32 of what follows
_HEAD = struct.Struct("<BII")  # an entry's kind, cluster and slot


class Entry(NamedTuple):
    """One record of the journal.

    Its `kind` is `CLUSTER` for what never changes in a cluster, `ROUNDS` for some rounds of a slot,
    or `SLOT` for the rest of a slot, which marks the slot as finished. `content` is a msgpack map
    by table and then by column, which `journal_arrow` turns into rows.
    """

    kind: int
    cluster: int
    slot: int
    content: bytes

    @classmethod
    def of(cls, kind: int, cluster: int, slot: int, tables: dict[str, Any]) -> "Entry":
        """Make an entry that holds these tables."""
        return cls(kind, cluster, slot, pack(tables))

    def tables(self) -> dict[str, Any]:
        """Return the entry's values, by table and then by column."""
        return dict(unpack(self.content))

    def framed(self) -> bytes:
        """Return the entry's bytes for the file, with their length and checksum first."""
        body = _HEAD.pack(self.kind, self.cluster, self.slot) + self.content
        return _FRAME.pack(len(body), zlib.crc32(body)) + body


def entries_in(file: IO[bytes]) -> Iterator[Entry]:
    """Yield a journal file's entries, up to the end of its last finished slot."""
    end = _end_of_last_slot(file)
    file.seek(0)
    while file.tell() < end and (entry := _next(file)):
        yield entry


def _end_of_last_slot(file: IO[bytes]) -> int:
    """Return the file offset just after the last whole `SLOT` entry, or 0 if there is none."""
    end = file.seek(0)
    while entry := _next(file):
        end = file.tell() if entry.kind == SLOT else end
    return end


def _next(file: IO[bytes]) -> Entry | None:
    """Read one entry. Return None at the end of the file, or if the entry is damaged."""
    frame = file.read(_FRAME.size)
    if len(frame) < _FRAME.size:
        return None
    (length, checksum), place = _FRAME.unpack(frame), file.tell()
    if length > 1 << 20 and length > file.seek(0, 2) - place:  # or rubbish could ask for 4 GB
        return None
    file.seek(place)
    body = file.read(length)
    if length < _HEAD.size or len(body) < length or zlib.crc32(body) != checksum:
        return None
    kind, cluster, slot = _HEAD.unpack_from(body)
    return Entry(kind, cluster, slot, body[_HEAD.size :])
