"""The keys that say how a file is read. A scenario's tables are built on these classes.

The docstrings of the classes and their fields become descriptions in the JSON Schema.
"""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ranbus.fields import Quantity, Reference, References, Section


def _kind_of_columns(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<no>" if value is False else "<one>"


_One = Annotated[Reference, Tag("<one>")]
_Several = Annotated[list[Reference], Field(min_length=1), Tag("<list>")]
Columns = Annotated[_One | _Several, Discriminator(lambda value: _kind_of_columns(value or 0))]
ColumnsOrNone = Annotated[
    _One | _Several | Annotated[Literal[False], Tag("<no>")], Discriminator(_kind_of_columns)
]


class FileKeys(Section):
    """What settles how any file is read."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    part: str | None = None
    """Which file of an archive, sheet of a workbook, or list of a JSON file."""
    separator: Literal[",", ";", "\t", "|", " ", "none"] | None = None
    header: bool | None = None
    """Whether a table's first row names its columns."""


class TimeKeys(Section):
    """What settles how a file's times are read."""

    time_column: ColumnsOrNone | None = None
    """A column, or those of a date and a time of day; false to use none."""
    time_unit: Literal["ms", "s", "minutes", "hours", "days", "slots"] | None = None
    """What a time that is a bare number counts."""
    day_first: bool | None = None
    """Whether 01/02/2026 is the first of February."""
    year_first: bool | None = None
    """Whether 26-02-01 is in 2026."""
    time_format: str | None = None
    """As for strptime, such as "%d%m%Y %H%M"."""
    time_zone: str | None = None
    """That of local times, such as "Europe/Rome"."""
    in_order: bool | None = None
    """Whether a time of day that goes back begins a new day."""


class Trace(FileKeys, TimeKeys):
    """A column of a table, resampled to slots."""

    trace: str
    """The file."""
    column: Reference
    """The column's name, or its number from 1."""
    where: dict[str, References] | None = None
    """Takes only the rows with these values in these columns."""
    sum_over: Reference | None = None
    """A column, such as a cell's name: each of its values is resampled apart, and all are added."""
    scale: Quantity = 1.0
    resample: Literal["mean", "max", "sum"] = "mean"
    """How the samples within one slot are combined."""
    gaps: Literal["interpolate", "hold", "zero", "error"] = "interpolate"
    """What a slot with no sample gets."""


class PointFile(FileKeys):
    """A file of positions, and what settles how it is read."""

    file: str | None = None
    lat_column: Columns | None = None
    """A name, or a number from 1; or a list for degrees, minutes, seconds and the hemisphere."""
    lon_column: Columns | None = None
    swap: bool = False
    """Exchange latitude and longitude."""
    units: Literal["degrees", "m"] | None = None
    crs: Reference | None = None
    """The coordinate system of projected positions, such as "EPSG:2154"."""
    compass: Literal["NSEW", "NSEO", "NSOW"] | None = None
    """The file's letters for north, south, east and west."""


class UserKeys(PointFile, TimeKeys):
    """The keys that say how a file of users' positions is read."""

    id_column: Reference | None = None
    """The column that tells a file's users apart."""
