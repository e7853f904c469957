"""The ways in which ranbus fails. Each message is meant to be shown as it is."""

import errno

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A scenario, file or argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run could not go on. The command exits with status 1."""


class UncertifiedError(RunError):
    """No method found a solution that meets its certificate, so there is none to give."""


# What a user's learner or policy may end with. `sys.exit` there is a failure like any other.
USER_FAULTS = (Exception, SystemExit)


def cause_of(error: BaseException) -> str:
    """One line for a failure that is no bug of ours."""
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
