"""A random stream for each purpose, so changing one part of a scenario disturbs no other."""

import zlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Return a new random generator that depends only on the seed and the purpose."""
    key = tuple(zlib.crc32(str(part).encode()) for part in purpose)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
