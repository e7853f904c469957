"""The allocation of least total cost (17), exactly and without a QP solver.

The price term has rank one, so MVNOs by falling weight fill RRHs by rising price. Line all users
up in that order. With ``μ_k = 2 φ_k`` the marginal congestion cost of the k-th RRH, optimality says

    μ_{k+1} = μ_k − (p_{k+1} − p_k) · (the weight of the user at the end of RRH k's load).

So the first ``μ`` fixes every load, and the users served grow with it. `_sorted_marginals` finds
the one that serves them all by parametric search.
"""

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


@kernel
def least_cost(
    capacity: Floats,
    price: Floats,
    users: Floats,
    price_weight: Floats,
    by_price: NDArray[np.intp],
    by_weight: NDArray[np.intp],
) -> tuple[Floats, float]:
    """The optimum and a lower bound on its cost, from RRHs and MVNOs (with users) in order."""
    size, count = len(by_price), len(by_weight)
    half, rise = np.empty(size), np.zeros(size)
    for k in range(size):
        half[k] = capacity[by_price[k]] / 2
        if k:
            rise[k - 1] = price[by_price[k]] - price[by_price[k - 1]]
    ends, weight, total = np.empty(count), np.empty(count), 0.0
    for j in range(count):
        total += users[by_weight[j]]
        ends[j], weight[j] = total, price_weight[by_weight[j]]
    marginal = _sorted_marginals(half, rise, ends, weight)

    allocation = np.zeros((len(users), size))
    last = size - 1
    while last > 0 and marginal[last] <= 0.0:
        last -= 1
    k, room = 0, half[0] * marginal[0]
    for m in by_weight:
        left = users[m]
        while k < last and left > room:
            allocation[m, by_price[k]] = room
            left -= room
            k += 1
            room = half[k] * marginal[k]
        allocation[m, by_price[k]] = left
        room = max(room - left, 0.0)

    bound = 0.0  # the Lagrangian dual at μ
    for k in range(size):
        bound -= half[k] * marginal[k] ** 2 / 2
    for m in by_weight:
        cheapest = np.inf
        for k in range(size):
            cheapest = min(cheapest, marginal[k] + price_weight[m] * price[by_price[k]])
        bound += users[m] * cheapest
    return allocation, bound


@kernel
def _serves_all(
    half: Floats, rise: Floats, ends: Floats, weight: Floats, k: int, j: int, mu: float, at: float
) -> bool:
    """Whether all users are served if RRH k has marginal `mu` and ends `at` a user of MVNO j."""
    for following in range(k + 1, len(half)):
        mu -= rise[following - 1] * weight[j]
        if mu <= 0.0:
            return False
        at += half[following] * mu
        if at >= ends[-1]:
            return True
        while at > ends[j]:
            j += 1
    return False


@kernel
def _sorted_marginals(half: Floats, rise: Floats, ends: Floats, weight: Floats) -> Floats:
    """``μ`` for each RRH in price order; `ends` are the MVNOs' cumulative users.

    Walks along the RRHs with ``μ_k = x − drop_k`` and ``load so far = offset + slope · x``, where
    x is unknown within [low, high]. Wherever that range leaves open which MVNO an RRH ends in,
    trial runs narrow it. If an RRH ends exactly between two MVNOs, x is known, and a new
    unknown starts at the next RRH.
    """
    size, last = len(half), len(ends) - 1
    marginal, drop = np.zeros(size), np.zeros(size + 1)
    first, j, offset, slope, low, high = 0, 0, 0.0, 0.0, 0.0, np.inf
    for k in range(size):
        slope += half[k]
        offset -= half[k] * drop[k]
        x, between = 0.0, False
        while k < size - 1 and j < last:
            x = (ends[j] - offset) / slope  # at which RRH k ends with MVNO j's last user
            if x >= high:
                break
            if x > low:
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
            marginal[known] = max(x - drop[known], 0.0)
        if not between:
            break
        low = max(marginal[k] - rise[k] * weight[j], 0.0)
        high = marginal[k] - rise[k] * weight[j + 1]
        first, offset, slope = k + 1, ends[j], 0.0
        j += 1
    return marginal
