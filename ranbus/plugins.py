"""Finding a user's classes, whether given as objects or as a ``module:Class`` reference.

Python caches one module of each name for good, but two scenarios may each have a ``mine.py``, and a
file may be edited between two runs. So modules from a scenario's folder, or the working folder,
stay cached only while those folders and files stay the same.
"""

import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

from ranbus.errors import USER_FAULTS, InputError

_OURS = ("ranbus", "ranbus_agents", "ranbus_broker", "__main__")
_given: WeakValueDictionary[str, type] = WeakValueDictionary()


def named_classes(data: Any) -> tuple[Any, dict[str, type]]:
    """Replace each class of a learner, policy or sharing rule in a scenario's data by a name.

    Return the new data, and the classes by name. These include any class that the data already
    gives by name, if no other process could import it.
    """
    classes: dict[str, type] = {}

    def named(value: Any, key: str) -> Any:
        if isinstance(value, dict) and not key.endswith("options"):
            return {name: named(item, str(name)) for name, item in value.items()}
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [named(item, key) for item in value]
        if key not in ("learner", "policy", "sharing"):
            return value
        if isinstance(value, type):
            names = (name_of(value) + f"#{at}" * (at > 1) for at in count(1))
            return next(name for name in names if classes.setdefault(name, value) is value)
        if isinstance(value, str) and (found := _known_here(value)):
            classes[value] = found
        return value

    plain = named(data, "")
    remember(classes)
    return plain, classes


def name_of(kind: type) -> str:
    """Return the ``module:Class`` reference by which a scenario names a class."""
    return f"{kind.__module__}:{kind.__qualname__}"


def remember(classes: Mapping[str, type]) -> None:
    """Register classes by name for as long as they live, so that runs which use them can resume."""
    _given.update(classes)


def _known_here(reference: str) -> type | None:
    """Return the class that a reference names if only this process can find it, or else None."""
    module, _, name = reference.partition(":")
    found = getattr(sys.modules["__main__"], name, None) if module == "__main__" else None
    if isinstance(found, type):
        return found
    kind = _given.get(reference)
    return kind if kind and not is_importable(kind) else None


def is_importable(kind: type) -> bool:
    """Return whether a child process with the same `sys.path` could import a class by its name."""
    module = sys.modules.get(kind.__module__)
    if not module or getattr(module, kind.__qualname__, None) is not kind:
        return False
    file = getattr(module, "__file__", None) or ""
    if not file.endswith(".py"):
        return bool(file) or module.__name__ in sys.builtin_module_names
    top, *inner = module.__name__.split(".")
    spec = PathFinder.find_spec(top)  # the first module of that name, which may be a different one
    folders = (spec and spec.submodule_search_locations) or []
    stems = (Path(folder, *inner).absolute() for folder in folders)
    found = any(Path(file) in (stem.with_suffix(".py"), stem / "__init__.py") for stem in stems)
    found = found or bool(spec and spec.origin and Path(spec.origin).absolute() == Path(file))
    return found or top in _OURS[:3]


def load_class(
    reference: str, kind: str, method: str, folder: str | None = None, given: type | None = None
) -> type:
    """Load the class that a ``module:Class`` reference names, unless it is already `given`.

    The module is looked for in `folder`, then on `sys.path`, then in the working folder. Raise
    `InputError` if loading fails or the class lacks `method`. `kind`, such as "learner", is what
    the message calls the class.
    """
    module_name, _, class_name = reference.partition(":")
    try:
        with _lock:
            found = given or getattr(_modules.load(module_name, folder), class_name)
    except USER_FAULTS as error:
        raise InputError(
            f"cannot load the {kind} {reference!r}: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(found, type) or not callable(getattr(found, method, None)):
        raise InputError(f"the {kind} {reference!r} must be a class with a {method}() method")
    return found


def source_digest(reference: str, folder: str | None) -> str:
    """Return a hash of the source file of the module that a ``module:Class`` reference names."""
    with _lock:
        module = _modules.load(reference.partition(":")[0], folder)
    return hashlib.sha256(_source(module)).hexdigest()[:16]


class _Added(str):
    """A marked entry of `sys.path`, which was added for a user's module and may be removed."""


class _Modules:
    """A cache of users' modules, which is emptied when a folder in use or a source file changes."""

    def __init__(self) -> None:
        self._folders: list[str] = []
        self._loaded: dict[str, ModuleType] = {}  # by the name that was asked for
        self._local: list[ModuleType] = []  # the folders' modules, with those they import
        self._sources: dict[ModuleType, bytes] = {}

    def load(self, name: str, folder: str | None) -> ModuleType:
        """Return a module by name, importing it again if the folders or a source changed."""
        folders = list(dict.fromkeys(filter(None, [folder, str(Path.cwd())])))
        edited = [module for module, text in self._sources.items() if _source(module) != text]
        if edited or folders != self._folders:
            self._local += edited
            self._start_afresh(folders)
        if name not in self._loaded:
            importlib.invalidate_caches()
            with self._noting_new_modules():
                self._loaded[name] = _import(name, folder)
            self._sources[self._loaded[name]] = _source(self._loaded[name])
        return self._loaded[name]

    def _start_afresh(self, folders: list[str]) -> None:
        """Forget the cached modules, and put `folders` on `sys.path` in place of the last ones."""
        local = set(map(id, self._local))
        added: list[str] = [entry for entry in sys.path if isinstance(entry, _Added)]
        for name, module in list(sys.modules.items()):
            # A learner may also import its neighbours later, as it plays.
            if id(module) in local or _stands_in(name, module, added):
                del sys.modules[name]
        sys.path[:] = [entry for entry in sys.path if not isinstance(entry, _Added)]
        on_path = [str(Path(entry).absolute()) for entry in sys.path]
        sys.path.extend(_Added(folder) for folder in folders if folder not in on_path)
        self._folders = folders
        self._loaded, self._local, self._sources = {}, [], {}

    @contextmanager
    def _noting_new_modules(self) -> Iterator[None]:
        """Record the modules that a `with` block imports from the folders, and their sources."""
        # Cached bytecode would hide an edit that keeps a file's size, within the same second.
        before, writing = set(sys.modules), sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            sys.dont_write_bytecode = writing
            for name in set(sys.modules) - before:
                if _stands_in(name, sys.modules[name], self._folders):
                    self._local.append(sys.modules[name])
                    self._sources[sys.modules[name]] = _source(sys.modules[name])


def _import(name: str, folder: str | None) -> ModuleType:
    """Import a module from `folder`, or else from `sys.path`.

    This works even if a different module of that name is loaded, and leaves that one in place.
    """
    top = name.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    spec = PathFinder.find_spec(top, [folder]) if folder else None
    spec = spec or (PathFinder.find_spec(top) if file else None)
    if top == "__main__" or not (spec and spec.loader and spec.origin):
        return importlib.import_module(name)
    if file and Path(file).resolve() == Path(spec.origin).resolve():
        return importlib.import_module(name)
    namesakes = _take_package(top)
    try:
        sys.modules[top] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[top])
        return importlib.import_module(name)
    finally:
        if namesakes:
            _take_package(top)
            sys.modules.update(namesakes)


def _take_package(top: str) -> dict[str, ModuleType]:
    """Remove a package and its submodules from `sys.modules`, and return them by name."""
    names = [name for name in sys.modules if name.partition(".")[0] == top]
    return {name: sys.modules.pop(name) for name in names}


def _stands_in(name: str, module: ModuleType, folders: list[str]) -> bool:
    """Return whether a module was found through one of the folders, and is not part of ranbus."""
    top, spec = name.partition(".")[0], getattr(module, "__dict__", {}).get("__spec__")
    if not spec or top in _OURS:
        return False
    place = spec.origin or next(iter(spec.submodule_search_locations or []), "")
    homes = [str(Path(folder, top)) for folder in folders]
    return any(place == home or place.startswith((f"{home}.", home + os.sep)) for home in homes)


def _source(module: ModuleType) -> bytes:
    """Return the bytes of a module's ``.py`` file, or no bytes if it has none that can be read."""
    file = getattr(module, "__file__", None) or ""
    with suppress(OSError):
        if file.endswith(".py"):
            return Path(file).read_bytes()
    return b""


_modules, _lock = _Modules(), threading.RLock()
