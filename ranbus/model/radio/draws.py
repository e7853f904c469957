"""Random numbers that follow from a seed, a place and a site alone.

So a place keeps its signal from slot to slot, every party computes the same map, and nothing need
be drawn for a place where nobody is. A *key* is 64 well-mixed bits, from which the next key and the
numbers come.
"""

from typing import Any

import numpy as np

from ranbus.model.jit import flattened

Key = Any  # a NumPy uint64

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_11, _27, _30, _31 = (np.uint64(bits) for bits in (11, 27, 30, 31))


@flattened
def following(key: Key) -> Key:
    """Return the key that comes after `key`, by SplitMix64."""
    key = key + _GOLDEN
    key = (key ^ (key >> _30)) * _FIRST
    key = (key ^ (key >> _27)) * _SECOND
    return key ^ (key >> _31)


@flattened
def nth(key: Key, number: int) -> Key:
    """Return one of several independent keys that come from `key`, by its number from 1."""
    return following(key + np.uint64(number) * _FIRST)


@flattened
def key_at(key: Key, east_m: float, north_m: float) -> Key:
    """Return the key of a position, to the nearest centimetre, within the family of `key`."""
    key = following(key ^ np.uint64(np.int64(np.rint(100 * east_m))))
    return following(key ^ np.uint64(np.int64(np.rint(100 * north_m))))


@flattened
def uniform(key: Key) -> float:
    """Return the number from 0 up to 1 that a key stands for."""
    return float(np.int64(key >> _11)) * 2.0**-53


@flattened
def normal(key: Key) -> float:
    """Return the standard normal number that a key stands for, by the method of Box and Muller."""
    radius = np.sqrt(-2 * np.log(1 - uniform(key)))
    return float(radius * np.cos(2 * np.pi * uniform(following(key))))
