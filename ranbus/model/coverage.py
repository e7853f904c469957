"""Coverage: each MVNO's users in zones, and what a user of each zone takes of each RRH."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.sparse import Sparse, matrix_in


class Coverage(NamedTuple):
    """Where the MVNOs' users are, and which RRHs can serve them at what load.

    Attributes:
        load: what one user of each zone takes of each RRH's capacity, shape (zones, R). It is 0 out
            of reach. Where only reach matters, every other entry is 1.
        share: each zone's share of the users. It has one row for each MVNO, or a single row if all
            MVNOs' users are spread alike.
    """

    load: Sparse
    share: Sparse

    @classmethod
    def alike(cls, load: Sparse, share: Floats) -> "Coverage":
        """Return the coverage with one `share` for each zone, for all MVNOs. Nothing is checked."""
        return cls(load, Sparse.of(share[None]))

    @classmethod
    def checked(cls, reach: Any, load: Any, share: Any, mvnos: int, rrhs: int) -> "Coverage":
        """Return the coverage in a user's arrays, or raise `InputError` to say what is wrong.

        Exactly one of `reach` and `load` must be None.
        """
        name, matrix = ("reach", reach) if load is None else ("load", load)
        loads = _checked_loads(name, matrix, rrhs)
        return cls(loads, _checked_shares(share, mvnos, loads.height, name))

    @classmethod
    def joined(cls, by_seat: Sequence["Coverage"]) -> "Coverage":
        """Return the coverage of all MVNOs, given the coverage of each.

        MVNOs that are given the same object share its zones. The zones keep their order.
        """
        distinct = {id(one): one for one in by_seat}
        if len(distinct) == 1:
            return by_seat[0]
        load = Sparse.stacked([one.load for one in distinct.values()])
        check_size(load.height, len(load.values))
        firsts = np.cumsum([0, *(one.load.height for one in distinct.values())])
        shares = {
            key: one.share._replace(columns=one.share.columns + first, width=load.height)
            for (key, one), first in zip(distinct.items(), firsts, strict=False)
        }
        return cls(load, Sparse.stacked([shares[id(one)] for one in by_seat]))

    @classmethod
    def from_bytes(cls, reach: bytes, share: bytes, rrhs: int) -> "Coverage":
        """Decode the coverage that `as_bytes` encoded, or raise `InputError` if it is invalid."""
        zones, width = len(share) // 8, (rrhs + 7) // 8
        if len(share) % 8 or len(reach) != zones * width:
            raise InputError("reach and zone_share do not fit together")
        check_public_size(zones, rrhs)
        rows = np.frombuffer(reach, np.uint8).reshape(zones, width)
        matrix = np.unpackbits(rows, axis=1, count=rrhs, bitorder="little").view(bool)
        return cls.checked(matrix, None, np.frombuffer(share), 1, rrhs)

    def as_bytes(self) -> tuple[bytes, bytes]:
        """Return the reach as packed bits and the shares as floats, as `Open` carries them."""
        reach = np.packbits(self.load.pattern(), axis=1, bitorder="little")
        return reach.tobytes(), self.zone_share.tobytes()

    @property
    def zone_share(self) -> Floats:
        """The shares as an array: of shape (zones,) if all MVNOs are alike, or else (M, zones)."""
        shares = self.share.dense()
        return shares[0] if len(shares) == 1 else shares

    @property
    def has_loads(self) -> bool:
        """Whether some user takes more or less than 1 of an RRH's capacity."""
        return bool((self.load.values != 1.0).any())

    def zones_of(self, seat: int) -> Places:
        """Return the zones in which one MVNO has users."""
        return self.share.row(seat % self.share.height)[0]

    def of(self, seat: int) -> "Coverage":
        """Return one MVNO's coverage. If MVNOs differ, it has only the zones of its own users."""
        if self.share.height == 1:
            return self
        zones, share = self.share.row(seat)
        return self.alike(self.load.take(zones), share)


@lru_cache(16)
def everywhere(rrhs: int) -> Coverage:
    """Return the coverage of a game that has none: one zone, with a load of 1 on every RRH.

    The result is cached, so callers must not write to its arrays.
    """
    return Coverage.alike(Sparse.of(np.ones((1, rrhs))), np.ones(1))


def usable_rrhs(capacity: Floats, coverage: Coverage | None) -> Flags:
    """Return a mask of the RRHs that have capacity and, under coverage, some users in reach."""
    up = capacity > 0
    if not coverage:
        return up
    load, peopled, reached = coverage.load, np.zeros(coverage.load.height, bool), np.zeros_like(up)
    peopled[coverage.share.columns] = True
    reached[load.columns[peopled.repeat(np.diff(load.start))]] = True
    return up & reached


def check_size(zones: int, pairs: int) -> None:
    """Raise `InputError` if a game has too many zones, or pairs of a zone and an RRH in reach."""
    _check_limit("zones", zones, limits.ZONES)
    _check_limit("pairs of a zone and an RRH in its reach", pairs, limits.PAIRS)


def check_public_size(zones: int, rrhs: int) -> None:
    """Raise `InputError` if there are more zones, or zones × RRHs, than the broker can announce."""
    _check_limit("public zones", zones, limits.PUBLIC_ZONES)
    _check_limit("public zones × RRHs", zones * rrhs, limits.PUBLIC_ZONE_CELLS)


def _check_limit(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what}: {size:,} is past the limit of {limit:,}")


def _checked_loads(name: str, given: Any, rrhs: int) -> Sparse:
    """Return the matrix that a user gave as `reach` or `load`, or raise `InputError`."""
    matrix = matrix_in(name, given)
    if matrix.ndim != 2 or matrix.shape[1] != rrhs or not matrix.shape[0]:
        raise InputError(
            f"{name} has shape {matrix.shape}, but needs a row for each zone, and {rrhs} "
            "columns: one for each RRH"
        )
    check_size(matrix.shape[0], 0)
    loads = _of_numbers(matrix)
    if name == "reach" and (loads is None or (loads.values != 1.0).any()):
        raise InputError("reach must hold only true and false, or 1 and 0; give others as `load`")
    if loads is None:
        raise InputError("load must hold only numbers")
    check_size(0, len(loads.values))
    if not (good := (loads.values >= limits.LEAST_LOAD) & (loads.values <= limits.LOAD)).all():
        at = int(good.argmin())
        raise InputError(
            f"load[{loads.rows[at]}][{loads.columns[at]}] is {loads.values[at]}, but must be 0 "
            f"(out of reach) or from {limits.LEAST_LOAD:g} to {limits.LOAD:g}"
        )
    return loads


def _checked_shares(given: Any, mvnos: int, zones: int, beside: str) -> Sparse:
    """Return a user's `zone_share` with rows that sum to 1, or raise `InputError`.

    `beside` names the argument that gave the number of `zones`.
    """
    matrix = matrix_in("zone_share", given)
    if matrix.shape not in ((zones,), (1, zones), (mvnos, zones)):
        raise InputError(
            f"zone_share has shape {matrix.shape}, but needs {zones} values: one for each row of "
            f"{beside}. For MVNOs that differ, give {mvnos} such rows"
        )
    if (shares := _of_numbers(matrix.reshape(-1, zones))) is None:
        raise InputError("zone_share must hold only numbers")
    rows, by_mvno = shares.rows, matrix.ndim == 2
    if not (good := (shares.values >= 0) & (shares.values <= 1 + 1e-6)).all():
        at = int(good.argmin())
        place = f"[{rows[at]}]" * by_mvno + f"[{shares.columns[at]}]"
        raise InputError(f"zone_share{place} is {shares.values[at]}, but must be from 0 to 1")
    sums = np.array([shares.row(row)[1].sum() for row in range(shares.height)])
    for row in np.flatnonzero(np.abs(sums - 1) > 1e-6):
        place = f"[{row}]" * by_mvno
        raise InputError(f"zone_share{place} sums to {sums[row]:.7g}, but must sum to 1")
    return shares._replace(values=shares.values / sums[rows])


def _of_numbers(matrix: Any) -> Sparse | None:
    """Return a matrix of two dimensions as `Sparse`, or None if it holds anything but numbers."""
    try:
        is_real = matrix.dtype.kind in "biuf"
        return Sparse.of(matrix if is_real else np.array(matrix.tolist(), np.float64))
    except (AttributeError, TypeError, ValueError):
        return None
