"""Regret: what each MVNO would have saved by holding one allocation through all of a slot's rounds.

An MVNO's cost is linear in the others' load. So its best fixed allocation is its best response to
their mean load, and only sums need to be kept from round to round.
"""

from collections.abc import Sequence

import numpy as np

from ranbus.model.arrays import Floats, Places
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.response import cost_and_saving

_ROUNDING = 1e-13  # a share of cost that is only an error of the sums


class Regrets:
    """Follows the rounds of one game. A round counts for an MVNO only if its load is held in it."""

    def __init__(self, game: Game) -> None:
        count, size = len(game.users), len(game.capacity)
        self._game, self._charge = game, np.outer(game.price_weight, game.price)
        self._per_capacity = 1 / np.where(game.capacity > 0, game.capacity, np.inf)
        self._others, self._own = np.zeros((2, count, size))
        self._cost, self._rounds = np.zeros((2, count))
        self._services = [game.service_of(seat) for seat in range(count) if game.is_extended]
        # What these MVNOs lose by unserved users takes a flow to find, in every round.
        self._valued = np.flatnonzero((game.values < np.inf) & (game.users > 0)).tolist()

    def add(self, allocation: Floats, congestion: Floats, held: Sequence[int]) -> None:
        """Count a round, from its allocation, its congestion and each seat's held move."""
        sums = self._others, self._own, self._cost, self._rounds
        _add(allocation, congestion, np.array(held), self._per_capacity, self._charge, *sums)
        for seat in (seat for seat in self._valued if held[seat]):
            served = allocation[seat] @ (congestion + self._charge[seat])
            self._cost[seat] += (
                self._cost_and_saving(seat, allocation[seat], congestion)[0] - served
            )

    def shares(self) -> Floats:
        """Return each MVNO's regret so far as a share of its cost, or NaN if no round counts.

        It is negative if the MVNO's moves did better than any fixed allocation could.
        """
        game, rounds = self._game, self._rounds
        congestion = self._others / np.maximum(rounds, 1)[:, None] + self._own * self._per_capacity
        if game.is_extended:
            seats = enumerate(zip(self._own, congestion, strict=True))
            cost, saving = np.array([self._cost_and_saving(at, *both) for at, both in seats]).T
            least = cost - saving
        else:
            up = game.capacity > 0
            narrowed = (one.compress(up, 1) for one in (self._charge, self._own, congestion))
            least = _least_costs(game.capacity[up], game.users, *narrowed)
        shares = np.divide(
            self._cost - rounds * least, self._cost, out=0 * least, where=self._cost > 0
        )
        return np.where(rounds > 0, shares * (np.abs(shares) > _ROUNDING) + 0.0, np.nan)

    def _cost_and_saving(self, seat: int, own: Floats, congestion: Floats) -> tuple[float, float]:
        """Return `cost_and_saving` for one MVNO of a game that is not the paper's."""
        game, (service, rrhs) = self._game, self._services[seat]
        if not (game.users[seat] and game.values[seat] and len(rrhs) and self._rounds[seat]):
            return 0.0, 0.0
        terms = game.capacity[rrhs], self._charge[seat, rrhs], game.users[seat]
        return cost_and_saving(*terms, own[rrhs], congestion[rrhs], service)


@kernel
def _add(
    allocation: Floats,
    congestion: Floats,
    held: Places,
    per_capacity: Floats,
    charge: Floats,
    others: Floats,
    own: Floats,
    cost: Floats,
    rounds: Floats,
) -> None:
    """Add a round to `others`, `cost` and `rounds`, and copy its allocation to `own`, in place.

    `others` sums the congestion that the other MVNOs cause. It, `allocation`, `charge` and `own`
    have shape (M, R), `congestion` and `per_capacity` (R,), and the rest (M,).
    """
    for m in range(len(held)):
        if held[m]:
            paid = 0.0
            for r in range(len(congestion)):
                own[m, r] = allocation[m, r]
                others[m, r] += congestion[r] - allocation[m, r] * per_capacity[r]
                paid += allocation[m, r] * (congestion[r] + charge[m, r])
            cost[m] += paid
            rounds[m] += 1.0


@kernel
def _least_costs(
    capacity: Floats, users: Floats, charge: Floats, own: Floats, congestion: Floats
) -> Floats:
    """Return the cost of each MVNO's best response in the paper's game, shape (M,).

    Each MVNO has its own row of `congestion`, which includes its row of `own`. Those two and
    `charge` have shape (M, R), over the available RRHs. No argument is overwritten.
    """
    least = np.zeros(len(users))
    for m in range(len(users)):
        if users[m] > 0.0:
            cost, saving = cost_and_saving(
                capacity, charge[m], users[m], own[m], congestion[m], None
            )
            least[m] = cost - saving
    return least
