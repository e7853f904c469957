"""The layers of a shapefile or a GeoPackage as grids, read through pyogrio.

GDAL is given only copies under names of our own, so it never follows a name that a user chose.
"""

import struct
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ranbus import limits
from ranbus.readers.formats.parquet import ArrowGrid
from ranbus.readers.source import Source

_KINDS = {".shp": "shapefile", ".gpkg": "GeoPackage"}
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")


def layers_of(
    source: Source, suffix: str, beside: Mapping[str, Source], stack: ExitStack
) -> list["Layer"]:
    """Return a grid for each layer of a shapefile (`suffix` ".shp") or a GeoPackage (".gpkg").

    `beside` holds the files that share the source's name, by their suffix in lower case.
    """
    kind = _KINDS[suffix]
    try:
        import pyogrio
    except ImportError:
        raise source.unfit(
            f"this is a {kind}, which needs ranbus's extra `gis`, or `pip install pyogrio`"
        ) from None
    files = {suffix: source}
    if suffix == ".shp":
        files |= {one: beside[one] for one in _COMPANIONS if one in beside}
        if ".shx" not in files:
            raise source.unfit("this is a shapefile, whose .shx file must lie beside it")
        if ".dbf" not in files:
            source.note("no .dbf file lies beside it, so its points have no names or labels")
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"layers{suffix}"
    for one, file in files.items():
        with file.open() as data, path.with_suffix(one).open("wb") as copy:
            while chunk := data.read(1 << 20):
                source.check_size(copy.tell() + len(chunk), limits.TABLE_BYTES)
                copy.write(chunk)
            if copy.tell() < _stated_size(one, file.head):  # GDAL would read the rest in silence
                raise source.error(f"its {one} file is damaged or cut short")
    with _through_gdal(source, path):
        names = [str(name) for name, _ in pyogrio.list_layers(path)]
    if not names:
        raise source.unfit(f"this {kind} has no layer of features")
    return [
        Layer(source.inner(name) if suffix == ".gpkg" else source, path, name) for name in names
    ]


def _stated_size(suffix: str, head: bytes) -> int:
    """Return the size in bytes that a shapefile's file gives in its header, or 0 if it has none."""
    head = head.ljust(32, b"\0")
    if suffix == ".dbf":
        rows, header, row = struct.unpack_from("<IHH", head, 4)
        return int(header + rows * row)
    return 2 * int.from_bytes(head[24:28]) if suffix in (".shp", ".shx") else 0


class Layer(ArrowGrid):
    """One layer, presented as a grid. Its last column, `geometry`, reads as WKT."""

    def __init__(self, source: Source, path: Path, name: str) -> None:
        super().__init__(source)
        self.form, self._path, self._name = _KINDS[path.suffix], path, name
        with self._opened(1) as (facts, reader):
            self._names = reader.schema.names
            self.crs = facts["crs"]
            if facts["geometry_type"]:
                self._names[-1] = "geometry"
        # GDAL gives a GeoPackage with no system one of two placeholders.
        if self.crs and "undefined" in self.crs[:40].lower():
            self.crs = None
        if facts["geometry_type"] and not self.crs:
            source.note(
                "it states no coordinate system; without `crs` or `units`, it is in degrees"
            )

    def _batches(self, size: int, names: list[str]) -> Iterator[Any]:
        with self._opened(size) as (_, reader):
            for batch in reader:
                yield batch.rename_columns(self._names).select(
                    [at for at, name in enumerate(self._names) if name in names]
                )

    @contextmanager
    def _opened(self, size: int) -> Iterator[Any]:
        """Yield the layer's description, and a reader of its features in batches of `size`."""
        import pyogrio

        encoding = self.source.given_encoding if self._path.suffix == ".shp" else None
        with ExitStack() as stack:
            with _through_gdal(self.source, self._path):
                opened = stack.enter_context(
                    pyogrio.open_arrow(
                        self._path, self._name, encoding, batch_size=size, use_pyarrow=True
                    )
                )
            yield opened


@contextmanager
def _through_gdal(source: Source, path: Path) -> Iterator[None]:
    """Turn GDAL's errors into an `InputError`, and keep its warnings about the copy from users."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (RuntimeError, ValueError) as error:
        cause = str(error).replace(str(path.with_suffix("")), source.path.stem).partition(";")[0]
        raise source.error(f"the {_KINDS[path.suffix]} is damaged or cut short ({cause})") from None
