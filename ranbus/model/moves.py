"""The checks of one MVNO's move, whether a user's learner made it or a caller gave it.

`move_vector` checks a move's form, and `feasible_move` checks that the MVNO can make it.
"""

import numpy as np
from numpy.typing import ArrayLike

from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Places
from ranbus.model.placement import served_by
from ranbus.model.service import Service

# The share of its users by which an MVNO's move may be off, as a QP solver's rounding leaves it.
MOVE_LEEWAY = 1e-5


def move_vector(move: ArrayLike, size: int, *, subject: str, each: str) -> Floats:
    """Return `move` as a vector of `size` finite numbers, none negative, or raise `InputError`.

    The error's message starts with `subject`, such as "the learner returned", and `each` names what
    an entry stands for. The result may be `move` itself, so do not write to it.
    """
    try:
        vector = np.ascontiguousarray(move, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{subject} an entry that is not a number") from None
    if vector.shape != (size,):
        raise InputError(
            f"{subject} shape {vector.shape}, but needs {size} values: one for each {each}"
        )
    if not (good := np.isfinite(vector) & (vector >= 0)).all():
        at = int(good.argmin())
        raise InputError(f"{subject} a negative or non-finite number: entry {at} is {vector[at]}")
    return vector


def feasible_move(move: Floats, users: float, service: Service | None, rrhs: Places) -> Floats:
    """Return a copy of `move` that is exactly feasible for an MVNO with so many `users`.

    Raise `InputError` if the move is off by more than `MOVE_LEEWAY`. In the paper's game `service`
    is None, and only the sum can be wrong. `rrhs` numbers the move's RRHs for the error's message.
    """
    leeway = MOVE_LEEWAY * users
    if service:
        return served_by(service, users, move, leeway, rrhs)
    total = move.sum()
    if abs(total - users) > leeway:
        raise InputError(f"it sums to {total:g}, but the MVNO has {users:g} users")
    return np.asarray(move * (users / (total or 1.0)))
