"""Telling whether a folder is being written to, also with no locks, or no right to write.

The writer locks the file ``.lock``, which the system releases however the writer ends. Some network
file systems have no locks, so it also puts its host and process id in the file while it holds it.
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
    """Be the folder's one writer; `InputError` if another stays for `give_up_s`."""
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
    """Whether a run is writing there now."""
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
    """Whether the lock was got; None where there are no locks. Closing the file releases it."""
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
    """The process that the file names, unless it is known to have ended."""
    holder = os.read(descriptor, 1000).decode(errors="replace")
    pid, _, host = holder.partition(" on ")
    if not pid.isdecimal():
        return ""
    if host == socket.gethostname() and sys.platform != "win32":
        try:
            os.kill(int(pid), 0)
        except ProcessLookupError:
            return ""
        except PermissionError:  # another user's
            pass
    return holder
