"""Loading a user's class from a ``module:Class`` reference."""

import importlib
import sys
from pathlib import Path

from ranbus.errors import InputError


def load_class(reference: str, kind: str, method: str, folder: str | None = None) -> type:
    """Import a class that has `method`, looking also in `folder` and the working directory."""
    module_name, _, class_name = reference.partition(":")
    for place in (folder, str(Path.cwd())):
        if place and place not in sys.path:
            sys.path.append(place)
    importlib.invalidate_caches()
    try:
        found = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:  # the module is the user's, and may raise anything
        raise InputError(
            f"cannot load the {kind} {reference!r}: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(found, type) or not callable(getattr(found, method, None)):
        raise InputError(f"the {kind} {reference!r} must be a class with a {method}() method")
    return found
