"""Random numbers for users' learners and policies, which repeat with the run's seed."""

import hashlib
import random
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

P = ParamSpec("P")
T = TypeVar("T")

_swapping = threading.RLock()


def derived_seed(*purpose: object) -> int:
    """Return a seed that depends only on the arguments. Its 48 bits fit any language's numbers."""
    return int.from_bytes(hashlib.sha256(repr(purpose).encode()).digest()[:6])


class OwnGlobals:
    """A private state of ``np.random`` and ``random``, for one learner or policy.

    The state is in force only during `call`. So learners that share a process draw what they would
    draw alone, and the random numbers of the program around them are undisturbed.
    """

    def __init__(self, *purpose: object) -> None:
        self._numpy = np.random.MT19937(derived_seed("numpy", *purpose))
        self._python = random.Random(derived_seed("python", *purpose)).getstate()

    def call(self, function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
        """Call a user's function with this random state in force, and return its result."""
        with _swapping:
            numpy, python = get_bit_generator(), random.getstate()
            set_bit_generator(self._numpy)
            random.setstate(self._python)
            try:
                return function(*arguments, **keywords)
            finally:
                self._python = random.getstate()
                set_bit_generator(numpy)
                random.setstate(python)
