"""An MVNO: its learners, its round logic, and the process around them."""

from importlib import import_module
from typing import TYPE_CHECKING

from ranbus_agents.grants import Grant
from ranbus_agents.learner import Learner, View

if TYPE_CHECKING:
    from ranbus_agents.connection import Connection, connect

__all__ = ["Connection", "Grant", "Learner", "View", "connect"]


def __getattr__(name: str) -> object:
    """Load `connect` on first use, as it needs the readers of files, which most agents do not."""
    if name not in __all__:
        raise AttributeError(f"module 'ranbus_agents' has no attribute {name!r}")
    return getattr(import_module("ranbus_agents.connection"), name)
