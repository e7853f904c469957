"""Steering: values that replace the scenario's in one slot, and the file that records them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.private_values import NUMBERS, Number, PrivateValues
from ranbus.readers.formats.opening import open_source
from ranbus.text import quoted, suggestion

Replaced = dict[str, Floats]  # by key: a value for each MVNO or RRH, with NaN where none is given
Names = Mapping[str, Sequence[str]]  # a cluster's names, under "MVNO" and "RRH"

# The keys that can be steered, each with what it has a value for.
KEYS = {**dict.fromkeys(NUMBERS, "MVNO"), "price": "RRH", "capacity": "RRH"}


def checked(values: Mapping[str, Any], names: Names) -> Replaced:
    """Return a user's steering values as vectors, or raise `InputError` for a bad one.

    Each value may be a number, a sequence, or a dictionary by name. None replaces nothing.
    """
    for key in values.keys() - KEYS.keys():
        raise InputError(f"unknown key {quoted(key)}; {suggestion(str(key)[:100], KEYS)}")
    return {
        key: _vector(key, value, names[KEYS[key]])
        for key, value in values.items()
        if value is not None
    }


def place_of(name: object, names: Sequence[str], kind: str) -> int:
    """Return the index of an MVNO's or RRH's name, or raise `InputError` with a suggestion."""
    if name not in names:
        hint = suggestion(str(name)[: limits.NAME_LENGTH], names)
        raise InputError(f"no {kind} is named {quoted(name)}; {hint}")
    return names.index(name)


def merged(own: Floats, replaced: Floats | None) -> Floats:
    """Return the vector `own`, with the entries of `replaced` wherever those are not NaN."""
    return own if replaced is None else np.where(np.isnan(replaced), own, replaced)


def steered(own: PrivateValues[Floats], replaced: Replaced) -> PrivateValues[Floats]:
    """Return all MVNOs' private values in a slot, with the replacements applied."""
    keys = NUMBERS.keys() & replaced.keys()
    changes = {key: merged(getattr(own, key), replaced[key]) for key in keys}
    return replace(own, **changes) if changes else own


def as_line(cluster: int, slot: int, replaced: Replaced, names: Names) -> str:
    """Return the steering file's line of JSON for one slot."""
    line: dict[str, Any] = {"cluster": cluster, "slot": slot}
    for key, vector in replaced.items():
        given = {
            name: value
            for name, value in zip(names[KEYS[key]], vector.tolist(), strict=True)
            if value == value
        }
        line[key] = given if len(given) < len(vector) else list(given.values())
    return json.dumps(line) + "\n"


def parsed(line: str | bytes) -> dict[str, Any]:
    """Return the object on one line of JSON, or raise `InputError` if it holds anything else."""
    try:
        found = json.loads(line, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not JSON: {getattr(error, 'msg', 'it cannot be read')}") from None
    if not isinstance(found, dict):
        raise InputError("give an object of keys and values, or {} for none")
    return found


def read_text(path: Path) -> str:
    """Return a steering file's text, whatever its encoding or compression."""
    with open_source(path) as source:
        return source.read(limits.DOCUMENT_BYTES)


def by_slot(label: str, text: str, names: Sequence[Names]) -> dict[tuple[int, int], Replaced]:
    """Return the checked values in a steering file's text, by cluster and slot.

    If a slot has several lines, the last one counts. `label` names the file in errors.
    """
    found, lines = {}, text.split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip() or (number == len(lines) and _cut_short(line)):
            continue
        try:
            values = parsed(line)
            cluster, slot = values.pop("cluster", 0), values.pop("slot", None)
            if (
                type(slot) is not int
                or slot < 0
                or type(cluster) is not int
                or not 0 <= cluster < len(names)
            ):
                raise InputError("give its `slot`, and any `cluster`, as whole numbers from 0")
            found[cluster, slot] = checked(values, names[cluster])
        except InputError as error:
            raise InputError(f"{label}, line {number}: {error}") from None
    return found


def _cut_short(line: str) -> bool:
    """Return whether a line is the unfinished start of one that ranbus writes.

    A run that is killed may leave such a last line. It had not begun that slot, so nothing is lost.
    """
    return '{"cluster": '.startswith(line[:12]) and line.count("{") > line.count("}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object into a dictionary, and refuse a key that is given twice."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{quoted(key)} is given twice")
        found[key] = value
    return found


def _vector(key: str, value: Any, names: Sequence[str]) -> Floats:
    """Return one key's value as a vector over `names`, with NaN for those that it leaves out."""
    bounds = NUMBERS.get(key)
    if hasattr(value, "to_dict") and all(isinstance(label, str) for label in value.keys()):  # noqa: SIM118
        value = value.to_dict()  # a pandas Series, by name
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        places, vector = {name: at for at, name in enumerate(names)}, np.full(len(names), np.nan)
        for name, one in value.items():
            at = places[name] if name in places else place_of(name, names, KEYS[key])
            vector[at] = checked_number(f"{key}[{name!r}]", one, bounds)
        return vector
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        return np.full(len(names), checked_number(key, value, bounds))
    if len(value) != len(names):
        raise InputError(
            f"{key} has {len(value):,} values, but needs {len(names):,}: one for each {KEYS[key]}"
        )
    return np.array([checked_number(f"{key}[{at}]", one, bounds) for at, one in enumerate(value)])


def checked_number(place: str, value: Any, bounds: Number | None) -> float:
    """Return a steered number as a float. It must be from 0 to the limit, and in `bounds`."""
    if type(value) is not float and (type(value) is bool or not issubclass(type(value), Real)):
        raise InputError(f"{place} must be a number, not {quoted(value)}")
    if not 0 <= value <= limits.QUANTITY:
        shown = f"{float(value):g}" if not abs(value) > 1e300 else "huge"
        raise InputError(f"{place} is {shown}, but must be from 0 to {limits.QUANTITY:g}")
    if bounds and (flaw := bounds.flaw(value)):
        raise InputError(f"{place} is {value:g}, but {flaw}")
    return float(value) + 0.0
