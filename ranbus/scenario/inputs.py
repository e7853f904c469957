"""A cache of what a scenario's files hold. It can be pickled, so workers need no such files."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from ranbus.model.arrays import Floats
from ranbus.readers.keys import FileKeys, SiteKeys, TimeKeys, Trace, UserKeys
from ranbus.readers.positions.users import UserFile, read_users
from ranbus.scenario.schema import Scenario, Sites
from ranbus.scenario.sites import Selection, select
from ranbus.scenario.steering import read_text

if TYPE_CHECKING:
    from ranbus.readers.times.trace import Traced

T = TypeVar("T")

USER_FILE_KEYS = {*UserKeys.model_fields}
_SELECTING = {
    *SiteKeys.model_fields,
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
    """Reads the files that a scenario names, and caches what it reads.

    `notes` collects what users should know about how their files were read.
    """

    notes: list[str] = field(default_factory=list)
    # These are left out of the digests, because a run's steering file grows as it is played.
    steering_texts: dict[str, str] = field(default_factory=dict)
    _read: dict[str, Any] = field(default_factory=dict)
    _read_ahead: "dict[str, Traced]" = field(default_factory=dict)

    def sites(self, sites: Sites, *, with_azimuths: bool = False) -> Selection:
        """Return the sites that a [sites] table selects from its file. See `select`."""
        wanted = with_azimuths and sites.azimuth_column is not False
        key = f"sites {sites.model_dump_json(include=_SELECTING)} {wanted}"
        key += " by operator" * (sites.owners == "operator")
        return self._once(key, lambda: select(sites, self.notes, with_azimuths=wanted))

    def users(self, keys: UserKeys, scenario: Scenario, rrh_units: str) -> UserFile:
        """Return the positions in the file of users that these keys name."""
        timing = scenario.slots, scenario.slot_minutes
        key = f"users {keys.model_dump_json(include=USER_FILE_KEYS)} {timing} {rrh_units}"
        return self._once(key, lambda: read_users(keys, *timing, rrh_units, self.notes))

    def trace(self, trace: Trace, scenario: Scenario) -> Floats:
        """Return a trace's value in each slot.

        The scenario's other traces from the same table are read in the same pass over the file.
        """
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
        """Return the text of a steering file."""
        if file not in self.steering_texts:
            self.steering_texts[file] = read_text(Path(file))
        return self.steering_texts[file]

    def names_mvnos(self) -> bool:
        """Return whether a file of users that was read says whose users its rows are."""
        return any(isinstance(one, UserFile) and one.mvnos for one in self._read.values())

    def accounts(self) -> list[dict[str, Any]]:
        """Return an account of how each file was read. Its key "of" says what the file holds."""
        return [{"of": key.partition(" ")[0], **one.account} for key, one in self._read.items()]

    def arrays(self) -> list[Floats]:
        """Return the positions and series that were read, in a fixed order.

        Saved runs and sweeps hold a digest of just these arrays.
        """
        return [_array(value) for _, value in sorted(self._read.items())]

    def digest(self) -> str:
        """Return a hash of the sites, users and traces read, with sites' names and users' slots."""
        digest = hashlib.sha256()
        for value in self._read.values():
            digest.update(_array(value).tobytes())
            if isinstance(value, Selection):
                digest.update(repr((value.names, value.survey.planar)).encode())
                digest.update(b"" if value.azimuth_deg is None else value.azimuth_deg.tobytes())
                digest.update(repr(value.operators).encode() if value.operators else b"")
            elif isinstance(value, UserFile):
                slots = b"" if value.slots is None else value.slots.tobytes()
                digest.update(bytes([value.planar]) + slots)
                if owners := value.mvnos:
                    digest.update(repr(list(owners.lines)).encode() + owners.of_row.tobytes())
        return digest.hexdigest()[:16]

    def _once(self, key: str, read: Callable[[], T]) -> T:
        """Return the value cached under `key`, calling `read` for it the first time."""
        if key not in self._read:
            self._read[key] = read()
        value: T = self._read[key]
        return value


def _array(read: "Selection | UserFile | Traced") -> Floats:
    """Return the numbers in what was read: the positions of sites or users, or a trace's values."""
    return read.lat_lon if isinstance(read, Selection | UserFile) else read.values


def _trace_key(trace: Trace, scenario: Scenario) -> str:
    """Return the key under which a trace is cached.

    `Inputs.arrays` sorts by these keys, so saved digests stay valid only if their order is kept.
    """
    first = trace.model_dump_json(include={"trace", "column"}).removesuffix("}")
    return f"trace {scenario.slots} {scenario.slot_minutes} {first},{trace.model_dump_json()}"


def _traces_in(value: Any) -> Iterator[Trace]:
    """Yield every trace within a scenario, or within a part of one."""
    if isinstance(value, Trace):
        yield value
    elif isinstance(value, BaseModel):
        for item in vars(value).values():
            yield from _traces_in(item)
    elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
        for item in value:
            yield from _traces_in(item)
