"""Pickling values for ranbus's child processes, with any classes that a child cannot import.

Pickles travel only down a pipe between parent and child, or into a service's own folder. Nothing
from a socket is ever unpickled.
"""

import base64
import pickle
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from ranbus.errors import InputError
from ranbus.plugins import is_importable


def packed(value: object, classes: Iterable[Any] = ()) -> str:
    """Return a value pickled as text, for `unpacked` in a child process.

    `classes` are the user's classes or functions within the value. Any that a child could not
    import are pickled with their code.
    """
    import cloudpickle

    bases = (base for kind in classes for base in getattr(kind, "__mro__", [kind]))
    own = (base for base in bases if not is_importable(base))
    with ExitStack() as stack:
        for name in {kind.__module__ for kind in own} - cloudpickle.list_registry_pickle_by_value():
            if module := sys.modules.get(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return base64.b64encode(cloudpickle.dumps(value)).decode()
        except Exception as error:  # pickling passes on whatever an object raises
            raise InputError(
                f"a learner or policy cannot be sent to another process: {error}; "
                "keep what cannot be pickled out of its class, and of the globals that it uses"
            ) from error


def unpacked(text: str) -> Any:
    """Return the value that `packed` turned into text."""
    return pickle.loads(base64.b64decode(text))
