"""Coverage: users in zones, each of which only some RRHs reach."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats

Places = NDArray[np.int64]


class Zones(NamedTuple):
    """The zones that can be served and the RRHs in their reach, in the form that kernels take.

    Zone z reaches the RRHs ``rrhs[start[z]:start[z + 1]]``, and has ``share[z]`` of the users.
    """

    start: Places
    rrhs: Places
    share: Floats

    @classmethod
    def of(cls, coverage: "Coverage | None", usable: Flags) -> "Zones":
        """Return the zones that have users and reach a `usable` RRH.

        RRHs are numbered among the usable ones only. With no coverage, all users are in one zone.
        """
        if not coverage and (size := np.count_nonzero(usable)):
            return one_zone(size)
        reach, share = coverage or (np.ones((1, len(usable)), bool), np.ones(1))
        served = (share > 0) & reach[:, usable].any(axis=1)
        reach = reach[served][:, usable]
        start = np.concatenate([[0], reach.sum(axis=1).cumsum()]).astype(np.int64)
        return cls(start, np.nonzero(reach)[1].astype(np.int64), share[served])


@lru_cache(16)
def one_zone(rrhs: int) -> Zones:
    """Return a single zone that holds all users and reaches all of the `rrhs` RRHs.

    The result is cached, so callers must not write to its arrays.
    """
    return Zones(np.array([0, rrhs], np.int64), np.arange(rrhs, dtype=np.int64), np.ones(1))


class Coverage(NamedTuple):
    """Where the users are, and which RRHs can serve them.

    Attributes:
        reach: whether each zone is in each RRH's reach, shape (zones, R).
        share: each zone's share of the users, shape (zones,).
    """

    reach: Flags
    share: Floats

    @classmethod
    def checked(cls, reach: ArrayLike, share: ArrayLike, rrhs: int) -> "Coverage":
        """Return the coverage in a user's arrays, or raise `InputError` to say what is wrong."""
        try:
            matrix, shares = np.array(reach), np.array(share, np.float64)
        except (TypeError, ValueError):
            raise InputError("reach must have rows of one length, and zone_share numbers") from None
        if matrix.ndim != 2 or matrix.shape[1] != rrhs or not len(matrix):
            raise InputError(
                f"reach has shape {matrix.shape}, but needs a row for each zone, and {rrhs} "
                "columns: one for each RRH"
            )
        check_size(len(matrix), rrhs)
        if matrix.dtype != bool and not np.isin(matrix, (0, 1)).all():
            raise InputError("reach must hold only true and false, or 1 and 0")
        if shares.shape != (len(matrix),):
            raise InputError(
                f"zone_share has shape {shares.shape}, but needs {len(matrix)} values: "
                "one for each row of reach"
            )
        if not (good := (shares >= 0) & (shares <= 1 + 1e-6)).all():
            at = int(np.argmin(good))
            raise InputError(f"zone_share[{at}] is {shares[at]}, but must be from 0 to 1")
        if abs(shares.sum() - 1) > 1e-6:
            raise InputError(f"zone_share sums to {shares.sum():.7g}, but must sum to 1")
        return cls(matrix.astype(bool), shares / shares.sum())

    @classmethod
    def from_bytes(cls, reach: bytes, share: bytes, rrhs: int) -> "Coverage":
        """Decode the coverage that `as_bytes` encoded, or raise `InputError` if it is invalid."""
        zones, width = len(share) // 8, (rrhs + 7) // 8
        if len(share) % 8 or len(reach) != zones * width:
            raise InputError("reach and zone_share do not fit together")
        check_size(zones, rrhs)
        rows = np.frombuffer(reach, np.uint8).reshape(zones, width)
        matrix = np.unpackbits(rows, axis=1, count=rrhs, bitorder="little").view(bool)
        return cls.checked(matrix, np.frombuffer(share), rrhs)

    def as_bytes(self) -> tuple[bytes, bytes]:
        """Return `reach` as packed bits and `share` as floats, as the protocol carries them."""
        return np.packbits(self.reach, axis=1, bitorder="little").tobytes(), self.share.tobytes()


def usable_rrhs(capacity: Floats, coverage: Coverage | None) -> Flags:
    """Return a mask of the RRHs that have capacity and, under coverage, some users in reach."""
    up = capacity > 0
    return up & coverage.reach[coverage.share > 0].any(axis=0) if coverage else up


def check_size(zones: int, rrhs: int) -> None:
    """Raise `InputError` if there are too many zones, or zones × RRHs, to solve in fair time."""
    for size, limit, what in (
        (zones, limits.ZONES, "zones"),
        (zones * rrhs, limits.ZONE_CELLS, "zones × RRHs"),
    ):
        if size > limit:
            raise InputError(f"{what}: {size:,} is past the limit of {limit:,}")
