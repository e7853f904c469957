"""A TOML document: reading it, changing keys in it, and saying where in it something is wrong."""

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from ranbus import limits
from ranbus.errors import InputError
from ranbus.readers.formats.opening import GZIP, gunzipped, open_source
from ranbus.readers.keys import Trace
from ranbus.scenario.schema import Scenario, Sites
from ranbus.text import printable, quoted, suggestion

Place = tuple[str | int, ...]

FILE_KEYS = ("file", "trace", "import_path", "steering")
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\s-]+?)\s*\]\]?\s*(#.*)?$")
_KEY = re.compile(r"\s*([\w.\"' -]+?)\s*=")


class Mistake(InputError):
    """An input error at one key of a document. `Document.explain` adds the file and the line."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(f"{spell(place)}: {cause}" if place else cause)
        self.place, self.cause = place, cause


def spell(place: Place) -> str:
    """Return the path to a key as messages write it, such as ``mvno[1].users``."""
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return printable(text.lstrip("."))


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split ``KEY=VALUE`` into the key and the value, which is read as TOML or else as text.

    A shell removes quotes. So a key that takes text gets the value as it was typed, unless the key
    also takes what TOML makes of it. The key may be a scenario's, a site file's or a trace's.
    """
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise InputError(f"--set {quoted(setting)}: write it as KEY=VALUE")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
    taken = list(types_at(Scenario | Sites | Trace, _parts_of(key)))
    fits = type(value) in taken or any(value is literal for literal in taken)
    if type(value) is int:  # TOML also reads a name such as 12_1 as a number
        fits = float in taken or (fits and str(value) == text)
    return key, text if str in taken and not fits else value


def types_at(annotation: Any, place: Sequence[str | int]) -> Iterator[Any]:
    """Yield every type and literal value that a type annotation allows at a place within it."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if not place:
        yield origin or annotation
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, one in annotation.model_fields.items():
            if place[0] == (one.alias or name):
                yield from types_at(one.annotation, place[1:])
    if origin in (list, dict):
        inner, place = inner[-1:], place[1:]
    for one in inner:
        yield from types_at(one, place)


def _parts_of(key: str) -> list[str]:
    """Split a dotted key, in which ``mvno[1]`` means the same as ``mvno.1``."""
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


@dataclass(frozen=True)
class Document:
    """A parsed TOML document, which can say on what line a key stands.

    `data` holds the keys, with file names made absolute, and `text` the source. `label` names the
    document in messages, and `changed` lists the keys that were overridden.
    """

    label: str
    data: dict[str, Any]
    text: str = ""
    changed: tuple[Place, ...] = ()
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path, label: str | None = None) -> "Document":
        """Read a TOML file, which may be gzipped. File names in it are relative to its folder."""
        notes: list[str] = []
        with open_source(path) as file:
            source = gunzipped(file) if file.head.startswith(GZIP) else file
            source.remedy = "save it as UTF-8"
            text = source.read(limits.SCENARIO_BYTES)
            source.report(notes)
            source.check_brackets(text)
            if re.search(rf"^\s*\[*(?:[\w-]+\.){{{limits.NESTING}}}", text, re.MULTILINE):
                raise source.error(f"nested deeper than the limit of {limits.NESTING} levels")
            try:
                data = tomllib.loads(text)
            except ValueError as error:
                raise source.error(f"not valid TOML: {error}{_hint(text, str(error))}") from None
        return cls(label or str(path), anchored(data, path.absolute().parent), text, notes=notes)

    def with_values(self, values: Mapping[str, Any]) -> "Document":
        """Return a copy of the document with the given dotted keys set.

        Within a list of tables, a part of a key is a table's name or its number from 0.
        """
        data, changed = copy.deepcopy(self.data), list(self.changed)
        for key, value in values.items():
            parts = _parts_of(key)
            holder: Any = data
            place: Place = ()
            for depth, part in enumerate(parts):
                at = self._index(holder, part, key) if isinstance(holder, list) else part
                place += (at,)
                if depth == len(parts) - 1:
                    holder[at] = anchored({part: value}, Path.cwd())[part]
                    break
                if not isinstance(holder, list) and not isinstance(holder.get(at), dict | list):
                    holder[at] = {}
                holder = holder[at]
                if not isinstance(holder, dict | list):
                    raise InputError(f"{self.label}: cannot set {key}: {spell(place)} is no table")
            changed.append(place)
        return replace(self, data=data, changed=tuple(changed))

    def explain(self, mistake: Mistake) -> InputError:
        """Return an `InputError` that adds the file and the line to a mistake's message.

        If the key was overridden, the message says so and gives no line.
        """
        place = mistake.place
        overridden = any(
            place[: len(other)] == other or (other[: len(place)] == place and not self._line(place))
            for other in self.changed
        )
        line = None if overridden else self._line(place) or self._nearest_line(place)
        where = " (as overridden)" if overridden and place else f", line {line}" if line else ""
        return InputError(f"{self.label}{where}: {mistake}")

    def _index(self, items: list[Any], part: str, key: str) -> int:
        """Return the index of the item that one part of a dotted key picks, by name or number."""
        names = [str(item.get("name")) for item in items if isinstance(item, dict)]
        if part in names:
            return names.index(part)
        if part.isdecimal() and int(part) < len(items):
            return int(part)
        choices = [name for name in names if name != "None"] or map(str, range(len(items)))
        raise InputError(f"{self.label}: cannot set {key}: {suggestion(part, choices)}")

    def _nearest_line(self, place: Place) -> int | None:
        """Return the line of the innermost table or key around `place` that the text shows."""
        lines = (self._line(place[:depth]) for depth in range(len(place) - 1, 0, -1))
        return next(filter(None, lines), None)

    def _line(self, place: Place) -> int | None:
        """Return the number of the first line that sets `place` or a key within it, or None."""
        table: Place = ()
        seen: dict[Place, int] = {}
        for number, line in enumerate(self.text.split("\n"), 1):
            here: Place | None = None
            if header := _HEADER.match(line):
                table = tuple(part.strip() for part in header[2].split("."))
                if header[1] == "[[":
                    seen[table] = seen.get(table, -1) + 1
                    table += (seen[table],)
                here = table
            elif key := _KEY.match(line):
                here = (*table, *(part.strip("\"' ") for part in key[1].split(".")))
            if place and here and here[: len(place)] == place:
                return number
        return None


def anchored(value: Any, folder: Path, key: str = "") -> Any:
    """Return a copy of a document's data in which relative file names are joined to `folder`."""
    if key.endswith(("options", "where")):  # a plug-in's own keys, or the names of columns
        return value
    if isinstance(value, Mapping):
        return {name: anchored(item, folder, str(name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [anchored(item, folder, key) for item in value]
    if isinstance(value, str | Path) and key.rpartition(".")[2] in FILE_KEYS:
        return str(folder / (Path.home() / str(value)[2:] if str(value)[:2] == "~/" else value))
    return value.tolist() if hasattr(value, "tolist") else value  # numpy's values as Python's


def _hint(text: str, error: str) -> str:
    """Return advice to add to a TOML syntax error if its line shows a common slip, or else ""."""
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”‘’\u00a0−]", line):
        return "; that line has typographic quotes, spaces or dashes, so retype them as plain ones"
    if re.search(r"=\s*\d+,\d", line):
        return "; write numbers with a decimal point, and no commas"
    return "; write a path with / or in single quotes" if "\\" in line else ""
