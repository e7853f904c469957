"""What a scenario's files hold, read once. It pickles, so workers need no copy of the files."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.scenario.readers.numbers import number
from ranbus.scenario.readers.points import Points
from ranbus.scenario.readers.trace import read_trace
from ranbus.scenario.schema import PointFile, Sites, Trace
from ranbus.scenario.sites import Selection, select

T = TypeVar("T")

_READING = set(PointFile.model_fields)
_SELECTING = _READING | {"count", "centre", "radio", "operator", "box", "merge", "max_span_km"}


@dataclass(frozen=True)
class UserFile:
    """Users' positions as in `Selection`, and the slot of each if the file has that column."""

    lat_lon: Floats
    planar: bool
    slots: Floats | None


@dataclass
class Inputs:
    """`notes` holds what users should know about how their files were read."""

    notes: list[str] = field(default_factory=list)
    _read: dict[str, Any] = field(default_factory=dict)

    def sites(self, sites: Sites) -> Selection:
        """The sites chosen from a file."""
        key = sites.model_dump_json(include=_SELECTING)
        return self._once(f"sites {key}", lambda: select(sites, self.notes))

    def users(self, positions: PointFile) -> UserFile:
        """The positions in a file of users."""
        key = positions.model_dump_json(include=_READING)
        return self._once(f"users {key}", lambda: _read_users(positions, self.notes))

    def trace(self, trace: Trace, slots: int, slot_minutes: float) -> Floats:
        """A trace's value in each slot."""
        key = f"trace {slots} {slot_minutes} {trace.model_dump_json()}"
        return self._once(key, lambda: read_trace(trace, slots, slot_minutes, self.notes))

    def arrays(self) -> list[Floats]:
        """The positions and series read. Saved runs and sweeps hold a digest of just these."""
        return [getattr(value, "lat_lon", value) for _, value in sorted(self._read.items())]

    def digest(self) -> str:
        """Changes with anything that was read: also users' slots, and sites' names."""
        digest = hashlib.sha256()
        for value in self._read.values():
            digest.update(getattr(value, "lat_lon", value).tobytes())
            if isinstance(value, Selection):
                digest.update(repr((value.names, value.survey.planar)).encode())
            elif isinstance(value, UserFile):
                slots = b"" if value.slots is None else value.slots.tobytes()
                digest.update(bytes([value.planar]) + slots)
        return digest.hexdigest()[:16]

    def _once(self, key: str, read: Callable[[], T]) -> T:
        if key not in self._read:
            self._read[key] = read()
        value: T = self._read[key]
        return value


def _read_users(settings: PointFile, notes: list[str]) -> UserFile:
    points = Points(settings, notes)
    rows: list[tuple[float, float, float, int]] = []
    for point in points:
        if len(rows) == limits.KEPT_ROWS:
            raise InputError(f"{settings.file}: more than the limit of {limits.KEPT_ROWS:,} users")
        slot = number(point.slot.replace(",", "."), ".") if point.slot else np.nan
        rows.append((point.lat, point.lon, slot, point.place))
    table = np.array(rows)
    slots = table[:, 2]
    if np.isnan(slots).all():
        return UserFile(table[:, :2], points.planar, None)
    if not (whole := (slots >= 0) & (slots % 1 == 0)).all():
        line = table[np.argmin(whole), 3]
        raise InputError(f"{settings.file}, line {line:.0f}: `slot` must be a whole number from 0")
    return UserFile(table[:, :2], points.planar, slots)
