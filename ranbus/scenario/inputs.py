"""What a scenario's files hold, read once. It pickles, so workers need no copy of the files."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from ranbus.model.arrays import Floats
from ranbus.readers.keys import FileKeys, PointFile, TimeKeys, Trace
from ranbus.readers.positions.users import UserFile, read_users
from ranbus.scenario.schema import Scenario, Sites
from ranbus.scenario.sites import Selection, select
from ranbus.scenario.steering import read_text

if TYPE_CHECKING:
    from ranbus.readers.times.trace import Traced

T = TypeVar("T")

USER_FILE_KEYS = {*PointFile.model_fields, *TimeKeys.model_fields, "id_column"}
_SELECTING = {
    *PointFile.model_fields,
    "count",
    "centre",
    "radio",
    "operator",
    "box",
    "merge",
    "max_span_km",
}
_OF_THE_TABLE = {*FileKeys.model_fields, *TimeKeys.model_fields, "trace"}


@dataclass
class Inputs:
    """`notes` holds what users should know about how their files were read."""

    notes: list[str] = field(default_factory=list)
    steering_texts: dict[str, str] = field(default_factory=dict)  # in no digest, as a run's grows
    _read: dict[str, Any] = field(default_factory=dict)
    _read_ahead: "dict[str, Traced]" = field(default_factory=dict)

    def sites(self, sites: Sites) -> Selection:
        """The sites chosen from a file."""
        key = sites.model_dump_json(include=_SELECTING)
        return self._once(f"sites {key}", lambda: select(sites, self.notes))

    def users(self, scenario: Scenario, rrh_units: str) -> UserFile:
        """The positions in the scenario's file of users."""
        keys, timing = scenario.positions, (scenario.slots, scenario.slot_minutes)
        key = f"users {keys.model_dump_json(include=USER_FILE_KEYS)} {timing} {rrh_units}"
        return self._once(key, lambda: read_users(keys, *timing, rrh_units, self.notes))

    def trace(self, trace: Trace, scenario: Scenario) -> Floats:
        """A trace's value in each slot. The scenario's other traces of that file share its pass."""
        from ranbus.readers.times.trace import read_traces

        key = _trace_key(trace, scenario)
        if key not in self._read and key not in self._read_ahead:
            table = trace.model_dump(include=_OF_THE_TABLE)
            alike = [
                other
                for other in _traces_in(scenario)
                if other != trace and other.model_dump(include=_OF_THE_TABLE) == table
            ]
            found = read_traces([trace, *alike], scenario.slots, scenario.slot_minutes, self.notes)
            self._read_ahead |= {_trace_key(one, scenario): traced for one, traced in found}
        return self._once(key, lambda: self._read_ahead.pop(key)).values

    def steering(self, file: str) -> str:
        """The text of a steering file."""
        if file not in self.steering_texts:
            self.steering_texts[file] = read_text(Path(file))
        return self.steering_texts[file]

    def accounts(self) -> list[dict[str, Any]]:
        """What was understood of each file."""
        return [{"of": key.partition(" ")[0], **one.account} for key, one in self._read.items()]

    def arrays(self) -> list[Floats]:
        """The positions and series read. Saved runs and sweeps hold a digest of just these."""
        return [_array(value) for _, value in sorted(self._read.items())]

    def digest(self) -> str:
        """Changes with anything that was read: also users' slots, and sites' names."""
        digest = hashlib.sha256()
        for value in self._read.values():
            digest.update(_array(value).tobytes())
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


def _array(read: "Selection | UserFile | Traced") -> Floats:
    return read.lat_lon if isinstance(read, Selection | UserFile) else read.values


def _trace_key(trace: Trace, scenario: Scenario) -> str:
    """`arrays` go in the order of these, which must stay for saved digests to hold."""
    first = trace.model_dump_json(include={"trace", "column"}).removesuffix("}")
    return f"trace {scenario.slots} {scenario.slot_minutes} {first},{trace.model_dump_json()}"


def _traces_in(value: Any) -> Iterator[Trace]:
    if isinstance(value, Trace):
        yield value
    elif isinstance(value, BaseModel):
        for item in vars(value).values():
            yield from _traces_in(item)
    elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
        for item in value:
            yield from _traces_in(item)
