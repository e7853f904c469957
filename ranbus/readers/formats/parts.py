"""Splitting a file into its parts: an archive's files, a workbook's sheets, or lists in JSON.

A format is recognised by the file's content, and not by its name.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ranbus.errors import InputError
from ranbus.readers.choice import Question, Reading, question, the_one
from ranbus.readers.formats import opening, records
from ranbus.readers.formats.grid import Grid
from ranbus.readers.keys import FileKeys
from ranbus.readers.source import Source, UnfitError
from ranbus.text import listed, suggestion, toml_text

_OGR = "convert it with GDAL, as in `ogr2ogr sites.geojson {}`"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password; save it as .xlsx or CSV",
    rb"SQLite format 3": "an SQLite database; write the table as CSV with `sqlite3 -header -csv`",
    rb"fgb\x03": f"a FlatGeobuf file; {_OGR.format('sites.fgb')}",
    rb".{4}\x0a\x09OSMHeader": "an OpenStreetMap extract; convert it with `osmium export`",
    rb"\x03.[\x01-\x0c][\x01-\x1f].{8}\x00\x00": f"a dBASE table; {_OGR.format('sites.dbf')}",
    rb".{4}Standard (Jet|ACE) DB": "an Access database; export the table as CSV",
    rb"ARROW1": "an Arrow or Feather file; save it as Parquet",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file; save the table as CSV or Parquet",
    rb"MATLAB \d": "a MATLAB file; save the table as CSV with `writetable`",
    rb"\x93NUMPY": "a NumPy array; save it as text with `numpy.savetxt`",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save it as CSV or Parquet",
    rb"BZh\d1AY": "packed with bzip2; unpack it, or use gzip",
    rb"\xfd7zX": "packed with xz; unpack it, or use gzip",
    rb"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb".{257}ustar[\x00 ]": "a tar archive; unpack it",
    rb"%PDF": "a PDF document; ask its publisher for the table, or copy that into a spreadsheet",
    rb"\x89PNG|\xff\xd8\xff": "a picture, and no table",
}
_LAYERS = {rb"\x00\x00\x27\x0a": ".shp", rb"SQLite format 3\x00.{52}GP": ".gpkg"}
_NS2 = re.compile(r"^\s*(\$node_?\(.+\)\s+set|\$ns_?\s+at\s|\$god_\s)", re.M)
_DATA = re.compile(
    r"\.(km[lz]|[ct]sv|txt|dat|(geo|nd)?jsonl?|xml|gpx|osm|xls[xm]?|ods|parquet|shp|gpkg|gz|zip"
    r"|ns_movements|tcl)$",
    re.I,
)
_MOST_LAYERS = 4


@dataclass(frozen=True)
class Part:
    """One part of a file that may hold data: a whole file, a sheet, or a list of JSON records.

    `form` is "table", "XML", "GeoJSON", "Overpass" or "ns-2". For an unreadable part it is empty,
    and `failure` says why. A table has a `grid` unless it is delimited text. GeoJSON and Overpass
    have their parsed `document`.
    """

    source: Source
    form: str
    grid: Grid | None = None
    document: Any = None
    failure: InputError | None = None


@contextmanager
def open_parts(path: Path, keys: FileKeys) -> Iterator[list[Part]]:
    """Open a file and yield the list of its parts, or only of those that the key `part` names."""
    with opening.open_source(path, keys.encoding) as source, ExitStack() as stack:
        parts = list(_parts(source, stack, keys.part or "", _MOST_LAYERS, _beside(source)))
        names = [part.source.part for part in parts]
        if keys.part and any(names):
            exact = [part for part in parts if part.source.part == keys.part]
            parts = exact or [part for part in parts if _is_named(part.source.part, keys.part)]
            if not parts:
                hint = suggestion(keys.part, names)
                raise source.error(f"no part is named {keys.part!r}; {hint}")
        elif keys.part:
            parts[0].source.note("`part` has no effect: this file has only one")
        yield parts


def the_part(
    parts: Sequence[Part], tried: Callable[[Part], object], values: Callable[[Part], object]
) -> Part:
    """Return the one part that holds the wanted data, and note the parts that are passed over.

    `tried` must raise `UnfitError` for a part with no such data. If several parts fit, `values`
    reads each, and an error asks the user to choose unless they agree.
    """
    fitting: list[Part] = []
    causes: list[InputError] = []
    for part in parts:
        try:
            if part.failure:
                raise part.failure
            if len(parts) > 1:
                tried(part)
        except UnfitError as error:
            causes.append(error)
            continue
        except InputError:  # the part is of the right kind, so reading it will report the fault
            pass
        fitting.append(part)
    if not fitting:
        raise InputError("; ".join(map(str, causes[:4])))
    if len(fitting) > 1:
        _compare(fitting, values)
    if others := [part.source.part for part in parts if part is not fitting[0]]:
        fitting[0].source.note(f"this part is read, and not {listed(others)}")
    return fitting[0]


def _compare(parts: Sequence[Part], values: Callable[[Part], object]) -> None:
    """Read each of several parts, and raise a question unless they all give the same values.

    A part with a fault is not offered. It may be the wanted one, so the question states its fault.
    """
    readings, faults = [], []
    for part in parts:
        key = f"part = {toml_text(part.source.part)}"
        try:
            readings.append(Reading("that part", key, values(part)))
        except Question as asked:
            readings.append(Reading("that part, which has a question of its own", key, asked))
        except InputError as error:
            faults.append(error)
    whole, doubt = replace(parts[0].source, part=""), f"{len(parts)} of its parts hold data"
    if faults:
        doubt += f", but not all can be read ({faults[0]})"
        raise question(whole, readings, doubt, None) if readings else faults[0]
    the_one(whole, readings, f"{doubt}, and they differ", None)


def _is_named(name: str, wanted: str) -> bool:
    """Return whether `wanted` is a part's path, or whole segments of that path, in any case."""
    return f"/{wanted}/".casefold() in f"/{name}/".casefold()


def _beside(source: Source) -> dict[str, Source]:
    """Return the files that share a shapefile's name, by their suffix in lower case."""
    path = source.path
    files = path.parent.iterdir() if path.suffix.lower() == ".shp" else ()
    return {
        one.suffix.lower(): replace(source, open=partial(io.FileIO, one))
        for one in files
        if one.stem == path.stem
    }


def _parts(
    source: Source, stack: ExitStack, wanted: str, layers: int, beside: Mapping[str, Source]
) -> Iterator[Part]:
    """Yield the parts of a source, unpacking at most `layers` layers of gzip and zip.

    `wanted` is the value of the key `part`, or empty. `beside` holds a shapefile's other files.
    """
    head = source.head
    if head.startswith((opening.GZIP, opening.ZIP)) and not layers:
        raise source.error(f"it is packed more than {_MOST_LAYERS} times over")
    if head.startswith(opening.GZIP):
        yield from _parts(opening.gunzipped(source), stack, wanted, layers - 1, beside)
    elif head.startswith(opening.ZIP):
        yield from _of_archive(source, stack, wanted, layers - 1)
    elif head.startswith(b"PAR1"):
        from ranbus.readers.formats.parquet import ParquetGrid

        yield Part(source, "table", ParquetGrid(source, opening.seekable(source, stack)))
    elif suffixes := [one for mark, one in _LAYERS.items() if re.match(mark, head, re.DOTALL)]:
        from ranbus.readers.formats.gis import layers_of

        grids = layers_of(source, suffixes[0], beside, stack)
        yield from (Part(grid.source, "table", grid) for grid in grids)
    else:
        for signature, kind in _OTHER_FORMATS.items():
            if re.match(signature, head, re.DOTALL):
                raise source.unfit(f"this is {kind}")
        yield from _of_text(source)


def _of_text(source: Source) -> Iterator[Part]:
    """Yield the parts of a text file, which holds XML, JSON, ns-2's movements or a table."""
    start = source.start()
    if start.startswith("<"):
        yield Part(source, "XML")
    elif re.match(r"\{|\[\s*([\[\]{\"\d-]|$)", start):  # JSON, but not a header like [time]
        document = records.parse(source)
        if form := records.geographic_form(document):
            yield Part(source, form, document=document)
        else:
            grids = records.grids_of(source, document)
            yield from (Part(grid.source, "table", grid) for grid in grids)
    else:
        yield Part(source, "ns-2" if _NS2.search(start) else "table")


def _of_archive(source: Source, stack: ExitStack, wanted: str, layers: int) -> Iterator[Part]:
    """Yield the parts of a zip file: a workbook's sheets, or the parts of an archive's files."""
    file = opening.seekable(source, stack)
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = opening.members_of(source, archive)
    names = [info.filename for info in members]
    if "mimetype" in names or "xl/workbook.bin" in names:
        raise source.unfit("this is an OpenDocument file or a binary workbook; save it as .xlsx")
    if any(name.startswith("xl/") for name in names):
        from ranbus.readers.formats.workbook import sheets_of

        sheets = sheets_of(source, archive, file, stack)
        yield from (Part(sheet.source, "table", sheet) for sheet in sheets)
        return
    data = [info for info in members if _DATA.search(info.filename)] or members
    named = [info for info in members if wanted and _is_named(info.filename, wanted)]
    if not members:
        raise source.unfit("the archive is empty")
    for info in named or data:
        inner = opening.member(source, archive, info)
        stem, _, suffix = info.filename.rpartition(".")
        beside = {
            one.filename[len(stem) :].lower(): opening.member(source, archive, one)
            for one in (members if suffix.lower() == "shp" else ())
            if one.filename.rpartition(".")[0] == stem
        }
        try:
            yield from list(_parts(inner, stack, wanted, layers, beside))
        except UnfitError as error:
            yield Part(inner, "", failure=error)
