"""The decorators through which ranbus compiles all of its numba kernels."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from ranbus import limits
from ranbus.lock import holding

# Pass these from one kernel to another. For a plain True or False, numba compiles the callee anew.
TRUE, FALSE = cast(bool, np.True_), cast(bool, np.False_)

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it would let results vary from run to run (see `sums`), and assume away NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}

# numba's cache notices a change only in a kernel's own file, but kernels call into this package,
# and have the limits compiled in. So each kernel's name carries a checksum of all those sources.
_SOURCES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(limits.__file__)]
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: F) -> F:
    """Make `function` a kernel: compiled on its first call, and cached on disk if possible."""
    return _compiled(function, _OPTIONS)


def unlocked_kernel(function: F) -> F:
    """Make `function` a kernel that releases the interpreter lock, so threads can share work."""
    return _compiled(function, _OPTIONS | {"nogil": True})


def _compiled(function: F, options: dict[str, Any]) -> F:
    """Return numba's dispatcher for a kernel, with a hardened cache if it can have one."""
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install and no writable home
        return cast(F, numba.njit(**options)(function))
    with suppress(AttributeError):  # with NUMBA_DISABLE_JIT there is no `_cache`
        _harden(dispatcher._cache)
    return cast(F, dispatcher)


def portable(function: F) -> F:
    """Let kernels call `function`, which stays plain Python for other callers and number types."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def flattened(function: F) -> F:
    """Like `portable`, but a kernel never keeps the call, which would stop a loop's vectorising."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile `function` into the one kernel that calls it.

    As a separate kernel, its code would be compiled twice: alone, and again within its caller.
    """
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def _harden(cache: Any) -> None:
    """Wrap a kernel's disk cache, so that a fault in the cache costs only a new compilation."""
    load, save = cache.load_overload, cache.save_overload

    def load_overload(*arguments: object) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged pickle may raise anything, as after a power cut
            with suppress(OSError):
                cache.flush()  # otherwise saving would read the same damaged index
            return None

    def save_overload(*arguments: object) -> None:
        # Two processes that save different signatures at once could file one under the other's.
        with suppress(Exception), holding(Path(cache.cache_path), give_up_s=30.0):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_overload, save_overload
