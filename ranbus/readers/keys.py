"""The keys that say how a file is read. A scenario's tables are built on these classes.

The docstrings of the classes and their fields become descriptions in the JSON Schema.
"""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ranbus.fields import Quantity, Reference, References, Section


def _kind_of_columns(value: Any) -> str:
    """Return the tag that picks the branch of a union: a list of columns, false, or one column."""
    return "<list>" if isinstance(value, list) else "<no>" if value is False else "<one>"


_One = Annotated[Reference, Tag("<one>")]
_Several = Annotated[list[Reference], Field(min_length=1), Tag("<list>")]
Columns = Annotated[_One | _Several, Discriminator(lambda value: _kind_of_columns(value or 0))]
_No = Annotated[Literal[False], Tag("<no>")]
ColumnsOrNone = Annotated[_One | _Several | _No, Discriminator(_kind_of_columns)]
ColumnOrNone = Annotated[
    _One | _No, Discriminator(lambda value: "<no>" if value is False else "<one>")
]


class FileKeys(Section):
    """The keys that say how any file is read."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    part: str | None = None
    """The file of an archive, sheet of a workbook, or list of a JSON file that is to be read."""
    separator: Literal[",", ";", "\t", "|", " ", "none"] | None = None
    header: bool | None = None
    """Whether a table's first row names its columns."""


class TimeKeys(Section):
    """The keys that say how a file's times are read."""

    time_column: ColumnsOrNone | None = None
    """The column of times, or a list such as a date's and a time of day's; false to use none."""
    time_unit: Literal["ms", "s", "minutes", "hours", "days", "slots"] | None = None
    """The unit of times that are bare numbers."""
    day_first: bool | None = None
    """Whether 01/02/2026 is the first of February."""
    year_first: bool | None = None
    """Whether 26-02-01 is in 2026."""
    time_format: str | None = None
    """The format of the times, as for strptime, such as "%d%m%Y %H%M"."""
    time_zone: str | None = None
    """The time zone of the file's local times, such as "Europe/Rome"."""
    in_order: bool | None = None
    """Whether a time of day that goes back begins a new day."""


class Trace(FileKeys, TimeKeys):
    """A value by slot that is read from a column of a table, and resampled to slots."""

    trace: str
    """The path of the file that holds the table."""
    column: Reference
    """The column's name, or its number from 1."""
    where: dict[str, References] | None = None
    """Selects only the rows that have these values in these columns."""
    sum_over: Reference | None = None
    """A column, such as cells' names. Each one's rows are resampled separately, then added up."""
    scale: Quantity = 1.0
    resample: Literal["mean", "max", "sum"] = "mean"
    """How the samples within one slot are combined."""
    gaps: Literal["interpolate", "hold", "zero", "error"] = "interpolate"
    """How a slot with no sample is filled."""


class PointFile(FileKeys):
    """A file of positions, and the keys that say how it is read."""

    file: str | None = None
    lat_column: Columns | None = None
    """The column of latitudes, by name or by number from 1.

    A list gives the columns of degrees, minutes, seconds and the hemisphere.
    """
    lon_column: Columns | None = None
    swap: bool = False
    """Whether to exchange latitude and longitude."""
    units: Literal["degrees", "m"] | None = None
    crs: Reference | None = None
    """The coordinate system of projected positions, such as "EPSG:2154"."""
    compass: Literal["NSEW", "NSEO", "NSOW"] | None = None
    """The file's letters for north, south, east and west."""


class SiteKeys(PointFile):
    """The keys that say how a file of sites is read."""

    name_column: Reference | None = None
    """The column of the sites' names."""
    operator_column: Reference | None = None
    """The column of the sites' operators."""
    radio_column: Columns | None = None
    """The column of radios, or a list of columns of flags, such as ["3G", "4G"]."""
    azimuth_column: ColumnOrNone | None = None
    """The column of sectors' bearings; by default one headed azimuth. False for none."""

    def wanted_radios(self) -> list[str]:
        """Return the radios that a filter asks for. Without any, no column of radios is needed."""
        return []


class UserKeys(PointFile, TimeKeys):
    """The keys that say how a file of users' positions is read."""

    id_column: Reference | None = None
    """The column that says which user each row belongs to."""
    mvno_column: ColumnOrNone | None = None
    """The column that says whose user each row is; by default one headed mvno. False for none."""


PointKeys = SiteKeys | UserKeys
