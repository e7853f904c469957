"""Handing Python values to our own child processes, with any classes that those cannot import.

This goes down a pipe that only the two share. Nothing that comes from a socket is ever unpacked.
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
    """A value as text. `classes` are the user's own that it holds; functions do too."""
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
    """The inverse of `packed`."""
    return pickle.loads(base64.b64decode(text))
