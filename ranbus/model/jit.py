"""The one way in which ranbus compiles a numba kernel."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it would let results vary from run to run (see `sums`), and assume away NaN.
_OPTIONS = {"error_model": "numpy"}

# numba's cache notices a change only in a kernel's own file, but kernels call into this package.
_STAMP = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: F) -> F:
    """Compile on first call, with a disk cache wherever one can be written."""
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install and no writable home
        return cast(F, numba.njit(**_OPTIONS)(function))
    with suppress(AttributeError):  # numba's internals; without them only the lock is lost
        _save_under_lock(dispatcher._cache)
    return cast(F, dispatcher)


def portable(function: F) -> F:
    """Leave a function as it is for Python, with any kind of number, and let kernels call it."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def _save_under_lock(cache: Any) -> None:
    """Two processes that save different signatures at once could file one under the other's."""
    save, lock = cache.save_overload, Path(cache.cache_path, "kernels.lock")

    def save_overload(*arguments: object) -> None:
        from filelock import FileLock

        with suppress(OSError), FileLock(lock, timeout=30):  # a full disk only costs a compile
            save(*arguments)

    cache.save_overload = save_overload
