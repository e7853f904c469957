"""The allocation of least total cost, equation (17), found exactly and without a QP solver.

The price term has rank one, so MVNOs by falling weight fill RRHs by rising price. Line all users up
in that order. With ``μ_k = 2 φ_k`` the marginal congestion cost of the k-th RRH, optimality says

    μ_{k+1} = μ_k − (p_{k+1} − p_k) · (the weight of the user at the end of RRH k's load).

So the first ``μ`` fixes every load, and the users served grow with it. `_sorted_marginals` uses
parametric search to find the first ``μ`` that serves all users.

The functions here run on floats inside a kernel, or in Python on Fractions, with which nothing is
rounded. Their constants are integers so that Fractions stay exact.
"""

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import portable

Order = NDArray[np.intp]

_TIE = 10**9  # values within one part in this many may be equal but for rounding


def orders(price: Floats, users: Floats, price_weight: Floats) -> tuple[Order, Order]:
    """Return the RRHs by rising price, and the MVNOs that have users by falling weight."""
    by_weight = (-price_weight).argsort(kind="stable")
    return price.argsort(kind="stable"), by_weight[users[by_weight] > 0]


@portable
def least_cost(
    capacity: Floats,
    price: Floats,
    users: Floats,
    price_weight: Floats,
    by_price: Order,
    by_weight: Order,
    rounding: float,
) -> Floats:
    """Return an allocation of least total cost, shape (M, R).

    `capacity` and `price` have shape (R,), and `users` and `price_weight` (M,). `by_price` and
    `by_weight` come from `orders`. `rounding` is the relative error of a running sum. No argument
    is overwritten.
    """
    size, count, kind = len(by_price), len(by_weight), capacity.dtype
    half, rise = np.empty(size, kind), np.zeros(size, kind)
    for k in range(size):
        half[k] = capacity[by_price[k]] / 2
        if k:
            rise[k - 1] = price[by_price[k]] - price[by_price[k - 1]]
    ends, weight, total = np.empty(count, kind), np.empty(count, kind), 0
    for j in range(count):
        total += users[by_weight[j]]
        ends[j], weight[j] = total, price_weight[by_weight[j]]
    marginal = _sorted_marginals(half, rise, ends, weight)

    allocation = np.zeros((len(users), size), kind)
    last = size - 1
    while last > 0 and marginal[last] <= 0:
        last -= 1
    k, room = 0, half[0] * marginal[0]
    for j, m in enumerate(by_weight):
        # Where an RRH ends between two MVNOs, neither may spill a rounding error across.
        left, dust = users[m], rounding * ends[j]
        while k < last and left > room + dust:
            allocation[m, by_price[k]] = room
            left -= room
            k += 1
            room = half[k] * marginal[k]
        allocation[m, by_price[k]] = left
        room = room - left if room - left > dust else 0
    return allocation


@portable
def _serves_all(
    half: Floats, rise: Floats, ends: Floats, weight: Floats, k: int, j: int, mu: float, at: float
) -> bool:
    """Return whether the RRHs after the k-th take all remaining users, in one trial of the search.

    The trial gives RRH k the marginal cost `mu`, and ends its load `at` that place in the line of
    users, with a user of MVNO j. The arrays are those of `_sorted_marginals`, and are only read.
    """
    for following in range(k + 1, len(half)):
        mu -= rise[following - 1] * weight[j]
        if mu <= 0:
            return False
        at += half[following] * mu
        if at >= ends[-1]:
            return True
        while at > ends[j]:
            j += 1
    return False


@portable
def _sorted_marginals(half: Floats, rise: Floats, ends: Floats, weight: Floats) -> Floats:
    """Return each RRH's marginal congestion cost ``μ`` at the optimum, in order of price.

    `half` is half of each RRH's capacity, and `rise` the step in price to the next RRH; both have
    shape (R,). `ends` is the running total of users, and `weight` the price weight; both have an
    entry for each MVNO with users, by falling weight. No argument is overwritten.

    The search walks along the RRHs with ``μ_k = x − drop_k`` and
    ``load so far = offset + slope · x``, where x is unknown within [low, high]. Wherever that range
    leaves open which MVNO an RRH ends in, trials narrow it. If an RRH ends exactly between two
    MVNOs, x is known, and a new unknown starts at the next RRH.
    """
    size, last = len(half), len(ends) - 1
    marginal, drop = np.zeros(size, half.dtype), np.zeros(size + 1, half.dtype)
    first, j, offset, slope, low, high = 0, 0, 0, 0, 0, np.inf
    for k in range(size):
        slope += half[k]
        offset -= half[k] * drop[k]
        x, between = 0, False
        while k < size - 1 and j < last:
            x = (ends[j] - offset) / slope  # at this x, RRH k ends with MVNO j's last user
            # The range includes its ends: x may lie there, if an earlier RRH ends a load too.
            if x - abs(x) / _TIE > high:
                break
            if x + abs(x) / _TIE >= low:
                if _serves_all(half, rise, ends, weight, k, j, x - drop[k], ends[j]):
                    high = x
                    break
                if _serves_all(half, rise, ends, weight, k, j + 1, x - drop[k], ends[j]):
                    between = True
                    break
                low = x
            j += 1
        if not between:
            drop[k + 1] = drop[k] + rise[k] * weight[j]
            x = (ends[last] - offset) / slope
            if k < size - 1 and x > drop[k + 1]:  # the next RRH is worth using
                low = max(low, drop[k + 1])
                continue
        for known in range(first, k + 1):
            marginal[known] = max(x - drop[known], 0)
        if not between:
            break
        low = max(marginal[k] - rise[k] * weight[j], 0)
        high = marginal[k] - rise[k] * weight[j + 1]
        first, offset, slope = k + 1, ends[j], 0
        j += 1
    return marginal
