"""The rules by which an RRH is shared among the MVNOs whose users are on it.

Each rule takes a `Usage`, and returns each MVNO's *part* of each RRH, shape (M, R). An RRH's parts
sum to at most 1. In the equations ``ξ`` is `need`, ``h`` is `users`, ``N`` is `capacity`, ``s`` is
`share`, and ``h_m`` is all the users of MVNO m that are served.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ranbus.errors import RunError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.outcomes import slices_of

_DUST = 1e-9  # a share of an MVNO's need, or of an RRH, that is only rounding
_BID_TOLERANCE, _MOST_BIDDING_ROUNDS = 1e-12, 2000


@dataclass(frozen=True)
class Usage:
    """What M MVNOs ask of R RRHs, once a slot's users are placed.

    Attributes:
        slot: the slot's number, from 0.
        mvnos, rrhs: the names, in the order of the arrays.
        capacity: each RRH's ``N_r``, shape (R,); 0 where an RRH is unavailable.
        need: what each MVNO's users take of each RRH's capacity, shape (M, R).
        users: their number, shape (M, R). It is None for a rule whose `needs_users` is false.
        share: each MVNO's contracted share, shape (M,). The shares sum to 1.
        guarantee: the share of each RRH that each MVNO is guaranteed, shape (M,).
    """

    slot: int
    mvnos: list[str]
    rrhs: list[str]
    capacity: Floats
    need: Floats
    users: Floats | None
    share: Floats
    guarantee: Floats


class Sharing:
    """The base class of sharing rules, which itself shares in proportion to need.

    To write a rule, subclass it and override `parts`. If the rule does not read `usage.users`, set
    `needs_users` to false, so that a broker which knows no head counts can apply it too.
    """

    needs_users = True

    def parts(self, usage: Usage) -> ArrayLike:
        """Return each MVNO's part of each RRH, shape (M, R). It is called once a slot, in order."""
        return proportional(usage)


def proportional(usage: Usage) -> Floats:
    """Share in proportion to need, once each guarantee is met as far as it is needed.

    The part is ``max(min(guarantee_m, ξ_mr / N_r), t_r ξ_mr / N_r)``, with the ``t_r`` that makes
    an RRH's parts sum to 1. Where no guarantee is called on, this is D'Oro et al.'s equation (7).
    """
    if not usage.guarantee.any():
        return slices_of(usage.need, 1.0)
    return _with_floors(usage, on_guarantee(usage))


def static(usage: Usage) -> Floats:
    """Give each MVNO ``s_m`` of every RRH, whether it has users there or not."""
    return np.outer(usage.share, usage.capacity > 0)


def gps(usage: Usage) -> Floats:
    """Share in proportion to ``s_m``, among the MVNOs that have users on the RRH.

    This is generalised processor sharing, as Zheng et al. (arXiv 1705.00582) use it.
    """
    return slices_of(usage.share[:, None] * _present(usage), 1.0)


def scpf(usage: Usage) -> Floats:
    """Share in proportion to ``s_m h_mr / h_m``: an MVNO spreads its share evenly over its users.

    This is the share-constrained proportional fairness of Zheng et al. (arXiv 1705.00582).
    """
    return slices_of(_spread(usage.share, _head_counts(usage)), 1.0)


def bidding(usage: Usage) -> Floats:
    """Share in proportion to bids ``d_mr`` with ``Σ_r d_mr = s_m``, at their Nash equilibrium.

    This is the game of Caballero et al. (arXiv 1612.08446) with α = 1, in which each MVNO maximises
    its users' mean log rate. Against the others' bids ``o_mr``, its best bids are in proportion to
    ``h_mr o_mr / (o_mr + d_mr)``. An MVNO that is alone on an RRH gets all of it with no bid.
    """
    users = _head_counts(usage) * (usage.share > 0)[:, None]
    alone = np.count_nonzero(users, axis=0) == 1
    contested = users * ~alone
    bids = _spread(usage.share, contested)
    for _ in range(_MOST_BIDDING_ROUNDS):
        others = _sum_of_others(bids)
        wanted = _spread(usage.share, contested * others / np.maximum(others + bids, 1e-300))
        if (np.abs(wanted - bids) <= _BID_TOLERANCE * bids).all():
            return slices_of(np.where(alone, users, bids), 1.0)
        bids = _spread(usage.share, np.sqrt(wanted) * np.sqrt(bids))  # a whole step would swing
    raise RunError(f"slot {usage.slot}: the MVNOs' bids did not settle")


def on_guarantee(usage: Usage) -> Flags:
    """Return which slices their guarantee holds above a share in proportion; shape (M, R)."""
    held, floors = np.zeros(usage.need.shape, bool), _floors(usage)
    while (short := _with_floors(usage, held) < floors * (1 - 1e-12)).any():
        held |= short  # this leaves the others less, so more of them may fall short
    return held


def guaranteed(need: Floats, capacity: Floats, guarantee: Floats) -> Floats:
    """Return the lesser of each MVNO's guarantee and its need, as parts of RRHs; shape (M, R)."""
    return np.minimum(guarantee[:, None], need / np.where(capacity > 0, capacity, np.inf))


@dataclass(frozen=True)
class BuiltIn(Sharing):
    """One of the rules above. The slices of an `exclusive` rule never borrow idle blocks."""

    rule: Callable[[Usage], Floats]
    needs_users: bool = False
    exclusive: bool = False

    def parts(self, usage: Usage) -> Floats:
        return self.rule(usage)


RULES = {
    "proportional": BuiltIn(proportional),
    "static": BuiltIn(static, exclusive=True),
    "gps": BuiltIn(gps),
    "scpf": BuiltIn(scpf, needs_users=True),
    "bidding": BuiltIn(bidding, needs_users=True),
}


def is_exclusive(name: str | None) -> bool:
    """Return whether the slices of the rule of this name never borrow each other's idle blocks."""
    return name in RULES and RULES[name].exclusive


def _floors(usage: Usage) -> Floats:
    return guaranteed(usage.need, usage.capacity, usage.guarantee)


def _with_floors(usage: Usage, held: Flags) -> Floats:
    """Return parts in which the `held` slices have their floors, and the rest share by need."""
    floors = _floors(usage) * held
    return floors + slices_of(usage.need * ~held, np.maximum(1 - floors.sum(axis=0), 0.0))


def _present(usage: Usage) -> Flags:
    """Return where each MVNO has users. A trace that a solver's rounding leaves does not count."""
    return np.asarray(usage.need > _DUST * usage.need.sum(axis=1, keepdims=True))


def _head_counts(usage: Usage) -> Floats:
    assert usage.users is not None
    return usage.users * _present(usage)


def _spread(share: Floats, weights: Floats) -> Floats:
    """Spread each MVNO's share over the RRHs, in proportion to its row of `weights`."""
    return slices_of(weights.T, share).T


def _sum_of_others(bids: Floats) -> Floats:
    """Return the sum of the other MVNOs' bids. Subtracting from the total would lose small ones."""
    others = np.zeros(bids.shape)
    others[1:] = bids[:-1].cumsum(axis=0)
    others[:-1] += bids[:0:-1].cumsum(axis=0)[::-1]
    return others
