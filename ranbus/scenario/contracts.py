"""What the MVNOs have bought from the owner, which everyone knows: shares and guarantees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.scenario.document import Mistake
from ranbus.scenario.schema import Scenario


class Contracts(NamedTuple):
    """Each MVNO's `share`, scaled so that they sum to 1, and its `guarantee`; shape (M,)."""

    share: Floats
    guarantee: Floats

    def among(self, mvnos: Sequence[str], scenario: Scenario) -> "Contracts":
        """Return the contracts of the MVNOs in a service's slot, given those that it lists.

        Any other MVNO has no guarantee, and has a share only if all shares are equal.
        """
        listed = dict(zip(scenario.mvno_names, zip(*self, strict=True), strict=True))
        share, guarantee = np.reshape([listed.get(one, (0.0, 0.0)) for one in mvnos], (-1, 2)).T
        if len(set(self.share)) <= 1:
            share = np.ones(len(mvnos)) / max(len(mvnos), 1)
        return Contracts(share, guarantee)


def contracts_of(scenario: Scenario) -> Contracts:
    """Return the MVNOs' contracts, or raise `Mistake` if they cannot all be kept."""
    seats = [(keys, place) for keys, place, names in scenario.mvno_tables for _ in names]
    without = [place for keys, place in seats if keys.share is None]
    if 0 < len(without) < len(seats):
        raise Mistake(without[0], "give a `share` for every MVNO, or for none")
    share = np.array([1.0 if keys.share is None else keys.share for keys, _ in seats])
    if len(seats) and not share.any():
        raise Mistake((*seats[0][1], "share"), "at least one MVNO's share must be more than 0")
    guarantee = np.array([keys.guarantee or 0.0 for keys, _ in seats])
    if (too_much := guarantee.cumsum() > 1 + 1e-12).any():
        cause = f"the MVNOs' guarantees sum to {guarantee.sum():.12g}, but must sum to at most 1"
        raise Mistake((*seats[too_much.argmax()][1], "guarantee"), cause)
    return Contracts(share / (share.sum() or 1.0), guarantee)
