"""The keywords that `Session`, `Session.from_run` and `simulate` share."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, TypeVar

from ranbus.run.options import RunOptions
from ranbus.run.plan import overrides
from ranbus.text import suggestion

F = TypeVar("F", bound=Callable[..., Any])


class Keywords(TypedDict, total=False):
    """The shared keywords, with their types. `Session` explains each."""

    out: str | Path | None
    overwrite: bool
    engine: str
    learner: str | type | None
    seed: int | None
    sites: str | Path | None
    set: Mapping[str, Any] | None
    processes: int | None
    start_method: str | None
    jobs: int


class Setup(NamedTuple):
    """The shared keywords, sorted into where a run is kept, what it plays, and how it is run."""

    out: Path | None
    overwrite: bool
    values: dict[str, Any]  # the scenario's keys that are replaced
    options: RunOptions


def setup_of(keywords: Keywords, engine: str) -> Setup:
    """Sort the keywords of a call whose default engine is `engine`, and refuse unknown ones."""
    defaults = _defaults(engine)
    for name in keywords.keys() - defaults.keys():
        raise TypeError(f"unexpected keyword argument {name!r}; {suggestion(name, defaults)}")
    given: dict[str, Any] = {**defaults, **keywords}
    return Setup(
        folder_of(given["out"]),
        given["overwrite"],
        overrides(given["set"], given["learner"], given["seed"], given["sites"]),
        RunOptions(given["engine"], given["processes"], given["start_method"], given["jobs"]),
    )


def folder_of(out: str | Path | None) -> Path | None:
    """Return the folder that the keyword `out` names, or None for a run in memory."""
    return None if out is None else Path(out).expanduser()


def showing_keywords(engine: str) -> Callable[[F], F]:
    """Return a decorator that spells out ``**keywords`` for `help` and a notebook's completion."""

    def decorate(function: F) -> F:
        signature, by_keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(
                name, by_keyword, default=one, annotation=Keywords.__annotations__[name]
            )
            for name, one in _defaults(engine).items()
        ]
        positional = sum(parameter.kind != by_keyword for parameter in own)
        parameters = [*own[:positional], *shared, *own[positional:]]
        function.__dict__["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate


def _defaults(engine: str) -> dict[str, Any]:
    return dict.fromkeys(Keywords.__annotations__) | {
        "overwrite": False,
        "engine": engine,
        "jobs": 1,
    }
