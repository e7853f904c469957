"""Labelling points by their properties, as GeoJSON's features and KML's placemarks have them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.records import Records
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import squeezed
from ranbus.readers.keys import PointKeys, SiteKeys
from ranbus.readers.positions.feature import SPELLINGS, Feature, Features
from ranbus.readers.positions.label_columns import LabelColumns
from ranbus.readers.source import Source


def labelled(
    source: Source, found: Features, properties: list[dict[str, Any]], keys: PointKeys
) -> Features:
    """Return the points with labels that are chosen among `properties` as among a table's columns.

    `properties` has one record for each `place` of the points. A site keeps the label that its own
    record gave it, as records may spell their keys differently, unless a key needs one column.
    """
    if isinstance(keys, SiteKeys):
        for label in "radio", "operator":
            if getattr(keys, f"{label}_column") is None:
                _spell_alike(properties, label)
    inner = source.inner()  # so that the file's account stays that of its own form
    grid = Records(source, properties if any(properties) else [{"id": ""}] * (len(properties) + 1))
    table = Table(Part(inner, "table", grid), keys, lambda *_: True, lambda _: "no properties")
    table.source = source
    labels = LabelColumns(table, keys, ())
    fields = ["slot", "user", "mvno", "times"]
    if isinstance(keys, SiteKeys):
        needs = {
            "name": keys.name_column,
            "operator": keys.operator_column,
            "azimuth": keys.azimuth_column,
            "radio": keys.radio_column or (keys.wanted_radios() and "radio" in labels.columns),
        }
        fields = [label for label in needs if needs[label]]
    points = _relabelled(found.points, table, labels, fields) if fields else found.points
    return replace(found, points=points, times=labels.time_readings())


def _spell_alike(properties: list[dict[str, Any]], label: str) -> None:
    """Move each record's label to the key with the file's best spelling of it, in place."""
    spellings = [name for name in SPELLINGS[label] if name not in SPELLINGS["net"]]
    every = dict.fromkeys(key for record in properties for key in record)
    found = [key for name in spellings for key in every if squeezed(key) == name]
    for record in properties if len(found) > 1 else ():
        if filled := [key for key in found if record.get(key) not in (None, "")]:
            record[found[0]] = record.pop(filled[0])


def _relabelled(
    points: Iterable[Feature], table: Table, labels: LabelColumns, fields: list[str]
) -> Iterator[Feature]:
    """Yield each point with these `fields` taken from its place's row in the `table`."""
    read, by_place = labels.reader(), groupby(points, lambda point: point.place)
    for (_, some), (_, row) in zip(by_place, table.grid.rows(1, None), strict=False):
        of_row = dict(zip(Feature._fields[3:], read(row), strict=True))
        yield from (point._replace(**{one: of_row[one] for one in fields}) for point in some)
