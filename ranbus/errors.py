"""The two ways in which ranbus fails. Each message is meant to be shown as it is."""


class InputError(ValueError):
    """A scenario, file or argument is wrong. The command exits with status 2."""


class RunError(RuntimeError):
    """A run could not go on. The command exits with status 1."""
