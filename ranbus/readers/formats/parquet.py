"""A Parquet file as a grid, read a batch at a time, and only in the columns that are needed."""

import json
from collections.abc import Collection, Iterator
from itertools import count
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from ranbus import limits
from ranbus.readers.formats.grid import SAMPLE_ROWS, Grid, Row, as_text
from ranbus.readers.formats.opening import through_library
from ranbus.readers.formats.wkb import as_wkt
from ranbus.readers.source import Source

_BATCH_CELLS = 200_000


class ArrowGrid(Grid):
    """The base class of grids that come as Arrow's batches, with the columns `_names`.

    Each field of a struct is a column of its own, and a geometry reads as WKT.
    """

    named = True
    _names: list[str]

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        if not start:
            yield 1, self._names.copy()
        names = self._names if needed is None else [self._names[at] for at in sorted(needed)]
        size = SAMPLE_ROWS if needed is None else _BATCH_CELLS // len(self._names) + 1
        numbers = count(2)
        with through_library(self.source, "pyarrow", f"{self.form} file"):
            for batch in self._batches(size, names):
                table, blank = _flat(pa.table(batch)), [""] * len(batch)
                found = dict(zip(table.column_names, map(self._texts, table.columns), strict=True))
                for cells in zip(*(found.get(name, blank) for name in self._names), strict=True):
                    if (number := next(numbers)) > start:
                        yield number, list(cells)

    def _batches(self, size: int, names: list[str]) -> Iterator[Any]:
        """Yield the named columns, in batches of at most `size` rows."""
        raise NotImplementedError

    def _texts(self, column: pa.ChunkedArray) -> list[str]:
        """Return a column's values as the texts of cells."""
        values = column.combine_chunks()
        if pa.types.is_dictionary(values.type):
            used = values.indices.dictionary_encode(null_encoding="encode")
            words = [_text(value) for value in values.dictionary.take(used.dictionary).to_pylist()]
            if max(map(len, words), default=0) > limits.LINE_LENGTH:
                raise self.source.error(f"a cell is longer than {limits.LINE_LENGTH:,} characters")
            return [words[at] for at in used.indices.to_pylist()]
        if pa.types.is_float32(values.type):  # its shortest spelling is the number that was meant
            values = values.cast(pa.string())
        elif getattr(values.type, "unit", "") == "ns":  # Python's times end at microseconds
            kind = values.type
            coarser = (
                pa.timestamp("us", kind.tz) if pa.types.is_timestamp(kind) else pa.duration("us")
            )
            values = values.cast(pa.time64("us") if pa.types.is_time(kind) else coarser, safe=False)
        return [_text(value) for value in values.to_pylist()]


class ParquetGrid(ArrowGrid):
    """A Parquet file, presented as a grid."""

    form = "Parquet"

    def __init__(self, source: Source, file: IO[bytes]) -> None:
        super().__init__(source)
        with through_library(self.source, "pyarrow", f"{self.form} file"):
            metadata = pq.read_metadata(file)
            leaves = [metadata.schema.column(at) for at in range(metadata.num_columns)]
            self._check(metadata, leaves)
            # Read texts as dictionaries, or one long repeated text could fill the memory.
            texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
            self._file = pq.ParquetFile(
                file, metadata=metadata, read_dictionary=texts, pre_buffer=False
            )
            self._names = _flat(self._file.schema_arrow.empty_table()).column_names
            geo = json.loads((metadata.metadata or {}).get(b"geo", "{}"))
            if crs := geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs"):
                self.crs = crs if isinstance(crs, str) else json.dumps(crs)

    def _batches(self, size: int, names: list[str]) -> Iterator[Any]:
        yield from self._file.iter_batches(size, columns=names, use_threads=False)

    def _check(self, metadata: Any, leaves: list[Any]) -> None:
        """Raise `InputError` if the file's metadata shows it to be too deep or too large."""
        self.source.check_depth(max((leaf.path.count(".") for leaf in leaves), default=0))
        groups = (metadata.row_group(at) for at in range(metadata.num_row_groups))
        size = longest = 0
        for group in groups:
            chunks = [group.column(at) for at in range(group.num_columns)]
            size += sum(chunk.total_uncompressed_size for chunk in chunks)
            longest += max((chunk.num_values for chunk in chunks), default=0)
        # A run of equal values takes next to no bytes, so count one byte for each value.
        self.source.check_size(max(size, longest), limits.TABLE_BYTES)


def _flat(table: pa.Table) -> pa.Table:
    """Return the table with every field of its structs as a column."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _text(value: object) -> str:
    """Return a value as the text of a cell. A geometry in binary form (WKB) becomes WKT."""
    if isinstance(value, bytes):
        return as_wkt(value) or value.decode(errors="replace")
    return as_text(value)
