"""A run for other tools: its tables as CSV, and its sites and slices as GeoJSON."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.results.csv_file import write_csv
from ranbus.results.run import Run
from ranbus.results.store.columns import SCHEMAS
from ranbus.results.store.reader import matrix

FILES = [*(f"{table}.csv" for table in SCHEMAS), "sites.geojson", "slices.geojson"]

_SITE_KEYS = ("cluster", "rrh", "class", "x_m", "y_m", "azimuth_deg")

Row = dict[str, Any]


def export(run: Run, folder: Path, slot: int | None = None) -> bool:
    """Write the `FILES` of a run into `folder`, for all slots or for one.

    Return whether every RRH has a latitude and a longitude.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for table, schema in SCHEMAS.items():
        if table != "congestion":
            write_csv(folder / f"{table}.csv", schema.names, run.chunks(table, slot=slot))
    # Each RRH as it was in the last slot exported.
    sites = {(row["cluster"], row["rrh"]): row for row in _rows(run.chunks("rrhs", slot=slot))}
    columns = ["cluster", "slot", "round", "rrh", "congestion"]
    write_csv(folder / "congestion.csv", columns, _long_congestion(run, sites, slot))
    _write_features(folder / "sites.geojson", ((site, site) for site in sites.values()))
    slices = _rows(run.chunks("slices", slot=slot))
    _write_features(
        folder / "slices.geojson", ((sites[row["cluster"], row["rrh"]], row) for row in slices)
    )
    return all(site["lat"] is not None for site in sites.values())


def _rows(tables: Iterable[pa.Table]) -> Iterator[Row]:
    """Yield the rows of the tables as dictionaries, converting one batch at a time."""
    return (
        row for table in tables for batch in table.to_batches(50_000) for row in batch.to_pylist()
    )


def _long_congestion(
    run: Run, sites: Iterable[tuple[int, str]], slot: int | None
) -> Iterator[pa.Table]:
    """Yield the congestion table in chunks, with a row for each round and RRH."""
    names: dict[int, list[str]] = {}
    for cluster, name in sites:
        names.setdefault(cluster, []).append(name)
    for chunk in run.chunks("congestion", slot=slot):
        rrhs = names[chunk["cluster"][0].as_py()]
        keys = chunk.drop_columns("congestion").take(np.repeat(np.arange(len(chunk)), len(rrhs)))
        yield keys.append_column("rrh", [rrhs * len(chunk)]).append_column(
            "congestion", [matrix(chunk).ravel()]
        )


def _write_features(path: Path, features: Iterable[tuple[Row, Row]]) -> None:
    """Stream a GeoJSON file, with a point feature a line for each pair of site and properties."""
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, (site, row) in enumerate(features):
            point = {"type": "Point", "coordinates": [site["lon"], site["lat"]]}
            properties = {key: site[key] for key in _SITE_KEYS} | row
            feature = {
                "type": "Feature",
                "geometry": None if site["lat"] is None else point,
                "properties": {
                    key: value for key, value in properties.items() if key not in ("lat", "lon")
                },
            }
            file.write(f"{',' if number else ''}\n{json.dumps(feature, ensure_ascii=False)}")
        file.write("\n]}\n")
