"""The settings in which several runs differ."""

import json
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ranbus.results.run import Run
from ranbus.results.store.names import SCENARIO, STEERING


def differing(runs: Sequence[Run]) -> list[list[str]]:
    """Return a row for each setting in which the runs differ.

    A row holds the key, spelt as for ``--set``, then its value in each run, or "" for none.
    """
    settings = [_settings(run) for run in runs]
    keys = dict.fromkeys(key for one in settings for key in one)
    rows = [[key, *(one.get(key, "") for one in settings)] for key in keys]
    return [row for row in rows if len(set(row[1:])) > 1]


def _settings(run: Run) -> dict[str, str]:
    """Return a run's settings as text by key, with its engine, version, steering and inputs."""
    about = run.about
    found = {"engine": about.get("setup", {}).get("engine", "bus"), "version": about["version"]}
    with suppress(ValueError):  # a user may have edited it
        found |= _flat(tomllib.loads(run.text_of(SCENARIO)), "")
    found.pop("description", None)
    if steered := run.text_of(STEERING):
        found.pop("steering", None)
        for line in steered.splitlines():
            with suppress(ValueError, KeyError):  # a kill may have cut the last one short
                values = json.loads(line)
                slot = f"slot {values.pop('slot')} of cluster {values.pop('cluster')}"
                found[f"steered in {slot}"] = json.dumps(values, ensure_ascii=False)
    return found | {"contents of its files": about["inputs"]}


def _flat(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield each value within nested tables as a pair of its dotted key and its text."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = {str(one.get("name", at)): one for at, one in enumerate(value)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, default=str)
