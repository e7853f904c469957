"""How a base station knows each MVNO: by its PLMN, and its slice's `sst` and `sd`."""

import re
import zlib
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.schema import MvnoKeys, Scenario

_TEST_NETWORK, _BROADBAND, _LAST_SD = "00101", 1, 0xFFFFFF


class Identity(NamedTuple):
    """The PLMN (`mcc`, `mnc`) and slice (`sst`, `sd`) by which a base station knows an MVNO.

    `mcc` has three digits, and `mnc` two or three.
    """

    mcc: str
    mnc: str
    sst: int
    sd: int


def identities_of(scenario: Scenario) -> dict[str, Identity]:
    """Return each MVNO's identity, by the MVNO's name. Raise `Mistake` if two are the same.

    MVNOs with no `sd` get the lowest numbers, from 1, that no other MVNO was given.
    """
    tables: list[tuple[MvnoKeys, Place, int]] = [
        (mvno, ("mvno", at), 0) for at, mvno in enumerate(scenario.mvno)
    ]
    if alike := scenario.mvnos:
        tables += [(alike, ("mvnos",), offset) for offset in range(alike.count)]
    for table, place, _ in tables[: len(scenario.mvno) + 1]:
        _check_spelling(table, place)
    given = [None if one.sd is None else int(one.sd, 16) + offset for one, _, offset in tables]
    taken = set(given)
    free = (sd for sd in count(1) if sd not in taken)
    owners: dict[Identity, str] = {}
    for name, (table, place, _), sd in zip(scenario.mvno_names, tables, given, strict=True):
        plmn = (table.plmn or _TEST_NETWORK).replace("-", "")
        sst = _BROADBAND if table.sst is None else table.sst
        identity = Identity(plmn[:3], plmn[3:], sst, next(free) if sd is None else sd)
        if identity.sd > _LAST_SD:
            raise Mistake((*place, "sd"), f"counting up from it, {name!r} would pass FFFFFF")
        if identity in owners:
            cause = f"{name!r} has the same plmn, sst and sd as {owners[identity]!r}"
            raise Mistake((*place, "sd"), cause)
        owners[identity] = name
    return {name: identity for identity, name in owners.items()}


def with_guests(listed: dict[str, Identity], mvnos: Sequence[str]) -> dict[str, Identity]:
    """Return the identity of each MVNO in a service's slot, given those that its scenario lists.

    Any other gets an `sd` that follows from its name, so that it is the same in every slot.
    """
    found, taken = dict(listed), {one.sd for one in listed.values()}
    for name in sorted(set(mvnos) - set(listed)):
        numbers = (sd % _LAST_SD for sd in count(zlib.crc32(name.encode())))
        taken.add(sd := next(sd for sd in numbers if sd not in taken))
        found[name] = Identity(_TEST_NETWORK[:3], _TEST_NETWORK[3:], _BROADBAND, sd)
    return {name: found[name] for name in mvnos}


def _check_spelling(table: MvnoKeys, place: Place) -> None:
    """Raise `Mistake` if an MVNO's `plmn` or `sd` is malformed."""
    if table.plmn is not None and not re.fullmatch("[0-9]{3}-?[0-9]{2,3}", table.plmn):
        cause = 'write the three digits of the MCC and the two or three of the MNC, as in "001-01"'
        raise Mistake((*place, "plmn"), cause)
    if table.sd is not None and not re.fullmatch("[0-9a-fA-F]{6}", table.sd):
        raise Mistake((*place, "sd"), 'write six hex digits, as in "00002A"')
