"""The exceptions that ranbus raises. Their messages are written to be shown to users unchanged."""

import errno

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A scenario, file or argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run could not go on. The command exits with status 1."""


class UncertifiedError(RunError):
    """No solver found a solution that passes its check, so none is returned."""


# What to catch around a user's learner or policy. A call of `sys.exit` there counts as a failure.
USER_FAULTS = (Exception, SystemExit)


def cause_of(error: BaseException) -> str:
    """Return a one-line message for a failure that is not a bug, such as a full disk."""
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
