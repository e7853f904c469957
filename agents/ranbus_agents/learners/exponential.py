"""Our variant of Algorithm 2, with a floor under its shares and a step that can tune itself.

A score is the logarithm of a share, up to a constant. So the allocation carries the scores from
slot to slot, and a step multiplies each share by ``exp(−γ v)``. Scaling the shares to the
MVNO's users is a projection; under coverage or a `user_value`, `make_feasible` takes its place.
"""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.service import STEP, Service, fill, make_feasible
from ranbus.model.sums import dot, total
from ranbus.model.water import water_fill
from ranbus_agents.learner import Learner, View

# No share sinks below this fraction of the RRH's share of capacity: low enough not to show in the
# gap. A new slot lifts shares further, so that an RRH which was once poor can soon come back.
_FLOOR = 1e-13
_OPENING_FLOOR = 0.1

_KEPT = 0.1  # a self-tuned step keeps at least this fraction of each share
_UNSYNCHRONISED_PACE = 0.7  # the share of a full step to take when others' moves may be in flight


class Exponential(Learner):
    """The default learner, which shifts users toward the RRHs of low marginal cost.

    With no `step` and no `decay` its step tunes itself. Otherwise a slot's n-th step has the size
    ``γ_n = step / n^decay``.
    """

    def __init__(self, step: float = 0.0, decay: float = 0.0) -> None:
        self._tuned = not step and not decay
        self._size = step or 1.0
        self._decay = decay
        self._before, self._streak, self._pace = np.empty(0), 0, 1.0

    def open(self, view: View) -> Floats:
        self._streak, self._pace = 0, 1.0 if view.synchronous else _UNSYNCHRONISED_PACE
        if not view.allocation.any() and not self._tuned:  # the paper starts from z = 0
            even = np.full(len(view.capacity), view.users / len(view.capacity))
            return view.feasible(even * view.service.zones.mean_load) if view.service else even
        shares = np.array(super().open(view))
        _bound(shares, view.capacity, view.users, _OPENING_FLOOR, view.service)
        return shares

    def step(self, view: View) -> Floats:
        # Kernels change a copy made here, as returning an array costs a call into Python.
        own, out = view.allocation, view.allocation.copy()
        if self._tuned:
            before = self._before if view.steps else own
            self._streak = _step_with_momentum(
                view.capacity,
                view.charge,
                view.users,
                view.congestion,
                self._pace,
                before,
                self._streak,
                out,
                view.service,
            )
            self._before = own
        else:
            size = self._size / (view.steps + 1) ** self._decay
            _given_step(
                view.capacity, view.charge, view.users, view.congestion, size, out, view.service
            )
        return out


@kernel
def _bound(
    shares: Floats, capacity: Floats, users: float, floor: float, service: Service | None
) -> None:
    """Lift `shares` to their floor and scale them to a feasible allocation of `users`, in place.

    An RRH's floor is the fraction `floor` of what it would get by capacity. Both vectors have shape
    (R,). The service's flow `OWN` is overwritten too.
    """
    least = floor * max(total(shares), _FLOOR * min(users, 1.0)) / total(capacity)
    for r in range(len(shares)):
        shares[r] = shares[r] if shares[r] > least * capacity[r] else least * capacity[r]
    if service is None:
        scale = users / total(shares)
        for r in range(len(shares)):
            shares[r] *= scale
    else:
        make_feasible(service, users, shares)


@kernel
def _given_step(
    capacity: Floats,
    charge: Floats,
    users: float,
    congestion: Floats,
    size: float,
    own: Floats,
    service: Service | None,
) -> None:
    """Overwrite the allocation `own` with the result of one step of equation (24), of this `size`.

    With a service, groups of RRHs have levels of their own, and so each marginal cost is measured
    against the level of its RRH. All vectors have shape (R,). The service's flows `STEP` and `OWN`
    are overwritten too.
    """
    marginal, highest = np.empty(len(own)), -np.inf
    for r in range(len(own)):
        marginal[r] = congestion[r] + charge[r] + own[r] / capacity[r]
    if service is None:
        for r in range(len(own)):
            own[r] = np.log(own[r]) - size * marginal[r]
            highest = max(highest, own[r])
        for r in range(len(own)):
            own[r] = np.exp(own[r] - highest)
    else:
        # These levels equal the marginal costs wherever `own` is already the best response.
        fill(service, STEP, own / np.maximum(marginal, 1e-300), 0 * own, users, np.empty(len(own)))
        for r in range(len(own)):
            own[r] *= np.exp(min(size * (service.flows.level[STEP, r] - marginal[r]), 50.0))
    _bound(own, capacity, users, _FLOOR, service)


@kernel
def _tuned_step(
    capacity: Floats,
    charge: Floats,
    users: float,
    congestion: Floats,
    pace: float,
    own: Floats,
    service: Service | None,
) -> None:
    """Overwrite the allocation `own` with the result of a step that has its own size on each RRH.

    The size is ``γ_r = pace / (φ_r + ξ_r/N_r)``. Each score moves by ``log(1 − γ_r (v_r − λ))``,
    which is equation (24) to first order, with λ set so that no user is lost. This minimises a
    bound on the potential that holds when all MVNOs move at once, so the potential falls in every
    round, whatever the capacities and prices.

    All vectors have shape (R,). The service's flow `STEP` is overwritten too.
    """
    width, floor, moved = np.empty(len(own)), np.empty(len(own)), np.empty(len(own))
    kept = _KEPT
    if service is not None:  # uneven loads allow no floor under 0
        kept = _KEPT if service.zones.even else max(_KEPT, 1.0 - pace)
    for r in range(len(own)):
        curvature = max(congestion[r] + own[r] / capacity[r], 1e-300)
        width[r] = pace * own[r] / curvature
        floor[r] = charge[r] + curvature * (1.0 - (1.0 - kept) / pace)
    if service is None:
        water_fill(width, floor, (1.0 - kept) * users, moved)
    else:
        fill(service, STEP, width, floor, (1.0 - kept) * users, moved)
    for r in range(len(own)):
        own[r] = moved[r] + kept * own[r]
    if service is None:  # with a service, bounding costs a flow, so it is left to the caller
        _bound(own, capacity, users, _FLOOR, None)


@kernel
def _step_with_momentum(
    capacity: Floats,
    charge: Floats,
    users: float,
    congestion: Floats,
    pace: float,
    before: Floats,
    streak: int,
    own: Floats,
    service: Service | None,
) -> int:
    """Overwrite the allocation `own` with the result of a tuned step with momentum.

    MVNOs that merely swap RRHs barely change the congestion, so plain steps crawl there. Momentum
    adds part of the scores' last change, from the allocation `before` to `own`. That part grows
    with `streak`, the number of steps since one last went uphill. The new streak is returned.

    All vectors have shape (R,). The service's flows `STEP` and `OWN` are overwritten too.
    """
    marginal, change = np.empty(len(own)), np.empty(len(own))
    for r in range(len(own)):
        marginal[r] = congestion[r] + charge[r] + own[r] / capacity[r]
        change[r] = own[r] - before[r]
    if service is None:
        uphill = dot(marginal, change) > dot(marginal, own) / users * total(change)
    else:  # each group has its own level, as the last step left it
        uphill = dot(marginal, change) > dot(service.flows.level[STEP], change)
    if uphill:
        streak = 0
    momentum = streak / (streak + 3.0)
    for r in range(len(own)):
        # This is the [1/1] Padé approximant of ratio ** momentum. Unlike a power, it vectorises.
        ratio = min(max(own[r] / before[r], 0.5), 2.0)
        tilt = momentum * (ratio - 1.0)
        change[r] = (ratio + 1.0 + tilt) / (ratio + 1.0 - tilt)
    _tuned_step(capacity, charge, users, congestion, pace, own, service)
    for r in range(len(own)):
        own[r] *= change[r]
    _bound(own, capacity, users, _FLOOR, service)
    return streak + 1
