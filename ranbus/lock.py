"""The lock that gives a folder one writer at a time, and lets readers see that it is in use.

The writer locks the file ``.lock``, which the system releases however the writer ends. Some network
file systems have no locks, so the writer also keeps its host and process id in that file.
"""

import errno
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ranbus.errors import InputError

LOCK = ".lock"


@contextmanager
def holding(folder: Path, give_up_s: float = 0.5) -> Iterator[None]:
    """Hold the folder's write lock for the length of a `with` block.

    Raise `InputError` if another writer still holds the lock after `give_up_s` seconds.
    """
    descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        give_up_at = time.monotonic() + give_up_s
        while (locked := _try_lock(descriptor, shared=False)) is False:
            if time.monotonic() > give_up_at:
                raise InputError(f"{folder}: a run is still writing to this folder")
            time.sleep(0.02)
        if locked is None and (holder := _holder(descriptor)):
            raise InputError(
                f"{folder}: a run is still writing to this folder, as process {holder}; "
                f"if that has ended, delete {folder / LOCK}"
            )
        os.ftruncate(descriptor, 0)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, f"{os.getpid()} on {socket.gethostname()}".encode())
        try:
            yield
        finally:
            with suppress(OSError):
                os.ftruncate(descriptor, 0)
    finally:
        os.close(descriptor)


def in_use(folder: Path) -> bool:
    """Return whether a run is writing to the folder. The check needs no write permission."""
    try:
        descriptor = os.open(folder / LOCK, os.O_RDONLY)
    except OSError:
        return False
    try:
        locked = _try_lock(descriptor, shared=True)
        return bool(_holder(descriptor)) if locked is None else not locked
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, *, shared: bool) -> bool | None:
    """Try to lock a file without waiting, and return whether that succeeded.

    Return None if the file system has no locks. Closing the file releases the lock.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _holder(descriptor: int) -> str:
    """Return the writer that the lock file names, as "PID on HOST".

    Return "" if the file names no process, or one that is known to have ended.
    """
    holder = os.read(descriptor, 1000).decode(errors="replace")
    pid, _, host = holder.partition(" on ")
    if not pid.isdecimal():
        return ""
    if host == socket.gethostname() and sys.platform != "win32":
        try:
            os.kill(int(pid), 0)
        except ProcessLookupError:
            return ""
        except PermissionError:  # the process is alive, and belongs to another user
            pass
    return holder
