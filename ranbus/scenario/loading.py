"""Finding a scenario, checking it, and writing it out again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ranbus.errors import InputError
from ranbus.scenario import consistency
from ranbus.scenario.document import Document, Mistake, anchored
from ranbus.scenario.radio_keys import OF_3GPP, OF_THE_PAPER
from ranbus.scenario.schema import FAULTS, FORMAT, Scenario, Slicing
from ranbus.scenario.validation import validated
from ranbus.text import suggestion

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the bundled files inside the package; a checkout has them beside it.
BUNDLED = next(
    path for path in (_PACKAGE / "_scenarios", _PACKAGE.parent / "scenarios") if path.is_dir()
)
SWEEPS = BUNDLED / "sweeps"

ScenarioLike = str | Path | Mapping[str, Any]


def bundled(folder: Path = BUNDLED) -> dict[str, Path]:
    """Return the paths of the bundled TOML files in `folder`, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(source: str | Path, folder: Path = BUNDLED, kind: str = "scenario") -> tuple[Path, str]:
    """Return the path of a scenario or sweep, and its label for messages.

    `source` is a file's path or, if there is no such file, the name of a bundled one in `folder`.
    """
    path, names = Path(source), bundled(folder)
    if not path.is_file() and str(source) in names:
        return names[str(source)], str(source)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"{source}: no such file or bundled {kind}; {suggestion(str(source), names)}"
        )
    return path, str(source)


def read_document(source: ScenarioLike) -> Document:
    """Read a scenario, unchecked, from a file, a bundled name or a dictionary of its keys."""
    if isinstance(source, Mapping):
        return Document("scenario", anchored(source, Path.cwd()))
    path, label = find(source)
    document = Document.read(path, label)
    document.data.setdefault("name", path.stem[:200])
    if path.parent != BUNDLED:
        document.data.setdefault("import_path", str(path.absolute().parent))
    return document


def check(document: Document, *, may_be_empty: bool = False) -> Scenario:
    """Return the scenario in a document. Raise `Mistake` if a key is wrong, or keys conflict."""
    if "scenario" in document.data:
        raise Mistake((), "this is a sweep, not a scenario; run it with `ranbus sweep`")
    written_as = document.data.get("format")
    if isinstance(written_as, int) and written_as > FORMAT:
        raise Mistake(("format",), f"format {written_as} needs a newer ranbus; this reads {FORMAT}")
    scenario = validated(Scenario, document.data)
    consistency.check(scenario, may_be_empty=may_be_empty)
    return scenario


def to_toml(scenario: Scenario) -> str:
    """Return a scenario as TOML, with all its defaults, so that later releases read it the same."""
    data = scenario.model_dump(by_alias=True, exclude_none=True)
    _leave_out_defaults_by_model(data, scenario)
    if scenario.slicing == Slicing():  # so the fingerprints of earlier releases' runs still match
        del data["slicing"]
    if not scenario.custom_classes:
        data.pop("import_path", None)
    try:
        return _dumps(data)
    except TypeError as error:  # only from Python: a plug-in's options can hold anything
        raise InputError(f"options must be values that TOML can hold: {error}") from None


def _leave_out_defaults_by_model(data: dict[str, Any], scenario: Scenario) -> None:
    """Take out of a scenario's `data` the defaults that do not hold under its radio model."""
    by_model: dict[str, tuple[str, ...]] = {"radio": ("model", *OF_3GPP)}
    if scenario.radio.is_3gpp:
        by_model = {"radio": ("power_dbm", *OF_THE_PAPER), "positions": ("users_per_km2",)}
    for table, keys in by_model.items():
        for key in set(keys) - getattr(scenario, table).model_fields_set:
            data[table].pop(key, None)


def _dumps(data: dict[str, Any]) -> str:
    """Return the data as TOML, with lists of tables as ``[[tables]]`` that a user can append to.

    Those lists are removed from `data`.
    """
    holders = [("", data, key) for key in ("rrh", "mvno", "event", "owner")]
    holders += [("network", data["network"], key) for key in ("link", *FAULTS)]
    tables = []
    for parent, holder, key in holders:
        for entry in holder.pop(key):
            text = tomli_w.dumps({parent: {key: entry}} if parent else {key: entry})
            header, _, body = text.partition("\n")
            tables.append(f"[{header}]\n{body}")
    return "\n".join([tomli_w.dumps(data), *tables])


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario, with which an editor can complete and check one."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **Scenario.model_json_schema(),
    }
