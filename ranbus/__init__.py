"""Distributed radio access network slicing, after D'Oro et al. (arXiv 1803.07586).

The public names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ranbus.errors import InputError, RunError
from ranbus.version import VERSION

if TYPE_CHECKING:
    from ranbus.model.game import Game
    from ranbus.model.solvers import Solution, equilibrium, optimum, price_of_anarchy
    from ranbus.results.run import Run, load
    from ranbus.run.session import Session
    from ranbus.run.simulate import resume, simulate
    from ranbus.run.slot import Slot
    from ranbus.studies.compare.study import compare
    from ranbus.studies.survey import survey
    from ranbus.studies.sweep.study import sweep

__version__ = VERSION

__all__ = [
    "Game",
    "InputError",
    "Run",
    "RunError",
    "Session",
    "Slot",
    "Solution",
    "compare",
    "equilibrium",
    "load",
    "optimum",
    "price_of_anarchy",
    "resume",
    "simulate",
    "survey",
    "sweep",
]

_HOMES = {
    "Game": "model.game",
    "Run": "results.run",
    "Session": "run.session",
    "Slot": "run.slot",
    "Solution": "model.solvers",
    "compare": "studies.compare.study",
    "equilibrium": "model.solvers",
    "load": "results.run",
    "optimum": "model.solvers",
    "price_of_anarchy": "model.solvers",
    "resume": "run.simulate",
    "simulate": "run.simulate",
    "survey": "studies.survey",
    "sweep": "studies.sweep.study",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'ranbus' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"ranbus.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
