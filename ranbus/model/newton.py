"""Damped Newton steps on the quote, shared by the broker and the direct solvers.

A quote ``q`` is a forecast of each RRH's congestion, and MVNOs answer it with `quote_response`. The
equilibrium is the root of ``g(q) = Σ_m ξ_m − N∘q``, the gradient of a strongly concave, piecewise
quadratic function. A step needs only the answers, and no private value. docs/model.md derives it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ranbus.model.arrays import Floats, Places
from ranbus.model.flow import is_found, start_like
from ranbus.model.forest import one_flow
from ranbus.model.jit import kernel, portable
from ranbus.model.outcomes import congestion_of
from ranbus.model.service import STEP, Service, fill
from ranbus.model.sums import dot, most, total
from ranbus.model.water import water_fill

# A trial may overshoot the line's maximum by this share of the starting slope. That saves rounds
# but could cycle, so after _BOLD_STEPS only trials short of the maximum, which must gain, are kept.
_OVERSHOOT = 0.5
_BOLD_STEPS = 15
_DAMPING = 4.0  # the least curvature that an RRH gains when it overshoots, over its capacity
_CLOSE = 1e-6  # within this share of the highest quote, a search needs no damping
_TINY_STEP = 0.02  # a search has stalled if it tries less than this share of a Newton step


class Slopes(NamedTuple):
    """How the MVNOs' answers change with the quote, outside the paper's game.

    Each array has shape (M, R), and each row is as in the `Flows` of that MVNO's answer.

    Attributes:
        group: each RRH's group. Users shift only within a group.
        gain: each RRH's level over that of its group.
        elasticity: by how much the group's demand falls when its level rises by 1.
        has_loads: whether some MVNO's loads are uneven. Then no quote may be under 0.
    """

    group: Places
    gain: Floats
    elasticity: Floats
    has_loads: bool


class Services(NamedTuple):
    """The `Service` of each MVNO, and whether they all have the same zones."""

    by_seat: Sequence[Service]
    alike: bool


class Line(NamedTuple):
    """The line along which a search tries quotes. Each array has shape (R,).

    Attributes:
        quote: the quote on trial, ``base + length · direction``.
        base: the last quote that was accepted.
        direction: the Newton step from `base`.
        excess: the load at `base`, less what was quoted.
        damping: what is added to each RRH's curvature, over its capacity; 0 without loads.
    """

    quote: Floats
    base: Floats
    direction: Floats
    excess: Floats
    damping: Floats


class Progress(NamedTuple):
    """How far a search has come. Each field is an array of one number, so a kernel can change it.

    Attributes:
        length: the share of the Newton step that is on trial.
        slope: the slope of the concave function along the line, at its base.
        steps: how many Newton steps the search has computed.
        retreats: how many times it has had to shorten one.
    """

    length: Floats
    slope: Floats
    steps: Floats
    retreats: Floats


class Search(NamedTuple):
    """The state of a search for the equilibrium's quote, which `advance` changes in place."""

    line: Line
    progress: Progress


@portable
def new_search(quote: Floats) -> Search:
    """Return a search whose first trial is a copy of `quote`, which has shape (R,)."""
    vectors, numbers = np.zeros((4, len(quote))), np.zeros((4, 1))
    line = Line(quote.copy(), vectors[0], vectors[1], vectors[2], vectors[3])
    return Search(line, Progress(numbers[0], numbers[1], numbers[2], numbers[3]))


@kernel
def new_slopes(services: Services, rrhs: int) -> Slopes:
    """Return room for the slopes of these services' answers, which `settle` fills in."""
    shape, has_loads = (len(services.by_seat), rrhs), False
    for service in services.by_seat:
        has_loads = has_loads or not service.zones.even
    return Slopes(np.empty(shape, np.int64), np.empty(shape), np.empty(shape), has_loads)


@kernel
def advance(
    capacity: Floats, answers: Floats, slopes: Slopes | None, line: Line, progress: Progress
) -> None:
    """Replace ``line.quote`` with the next quote to try, given the MVNOs' `answers` to it.

    The next quote is a new Newton step, or a shorter one if the last went too far. `capacity` has
    shape (R,) and `answers` (M, R). The arrays of `line` and `progress` are overwritten.
    """
    quote, base, direction = line.quote, line.base, line.direction
    length = progress.length[0]
    size = len(capacity)
    excess = np.zeros(size)
    for m in range(len(answers)):
        for r in range(size):
            excess[r] += answers[m, r]
    for r in range(size):
        excess[r] -= capacity[r] * quote[r]

    slope, start = dot(excess, direction), progress.slope[0]
    allowed = _OVERSHOOT if progress.steps[0] < _BOLD_STEPS else 1e-6
    went_too_far = start > 0.0 and slope < -allowed * start
    progress.retreats[0] += went_too_far
    if slopes is not None:  # noqa: SIM102 (numba drops only a branch that tests nothing else)
        if slopes.has_loads and progress.retreats[0]:
            _damp(capacity, excess, line)
    if went_too_far:
        length *= max(start / (start - slope), 0.05)  # the secant rule
    else:
        newton_step(capacity, answers, slopes, excess, line.damping, direction)
        if slopes is not None:  # noqa: SIM102
            if slopes.has_loads:
                _stay_above_zero(capacity, quote, excess, len(answers), direction)
        for r in range(size):
            base[r], line.excess[r] = quote[r], excess[r]
        # An overshoot along the last line foretells one along the next.
        overshot = start > 0.0 and slope < -0.1 * start
        length = max(length * start / (start - slope), 0.5) if overshot else 1.0
        progress.slope[0] = dot(excess, direction)
        progress.steps[0] += 1
    progress.length[0] = length
    for r in range(size):
        quote[r] = base[r] + length * direction[r]


@kernel
def _damp(capacity: Floats, excess: Floats, line: Line) -> None:
    """Raise the line's `damping` in place at each RRH that has overshot, and halve it elsewhere.

    With loads, an RRH's load hardly changes until some zone is about to move, and then changes
    fast. Such a kink concerns only a few RRHs, so they are held back and the rest go on. `capacity`
    and the trial's `excess` have shape (R,).
    """
    damping, worst = line.damping, 0.0
    for r in range(len(excess)):
        overshot = excess[r] * line.excess[r] < 0.0 and abs(excess[r]) > abs(line.excess[r])
        damping[r] = max(2 * damping[r], _DAMPING) if overshot else damping[r] / 2
        worst = max(worst, abs(excess[r]) / capacity[r])
    if worst <= _CLOSE * most(line.quote):
        for r in range(len(excess)):
            damping[r] = 0.0


@kernel
def _stay_above_zero(
    capacity: Floats, quote: Floats, excess: Floats, mvnos: int, direction: Floats
) -> None:
    """Shorten each entry of `direction`, in place, that would take the `quote` under 0.

    With loads, an RRH that paid its users would draw those who take most of it. If what remains of
    the direction no longer leads uphill, a safe gradient step takes its place. All arrays have
    shape (R,).
    """
    for r in range(len(quote)):
        direction[r] = max(direction[r], -quote[r])
    if dot(excess, direction) <= 0.0:
        for r in range(len(quote)):
            direction[r] = excess[r] / (capacity[r] * (mvnos + 1))


@kernel
def settle(
    capacity: Floats,
    charge: Floats,
    users: Floats,
    quote: Floats,
    tolerance: float,
    most_steps: int,
    services: Services | None,
    slopes: Slopes | None,
) -> tuple[Floats, float]:
    """Run the broker's iteration from `quote`, and return the MVNOs' last answers and their error.

    The error is the largest difference between congestion and quote. The iteration stops when that
    is within `tolerance` of the highest congestion, when rounding allows no more progress, or after
    `most_steps` quotes.

    `capacity` and `quote` have shape (R,), `users` (M,), and `charge` and the answers (M, R). In
    the paper's game `services` and `slopes` are None, and no flow kernel is compiled.

    `quote` is overwritten with the last quote answered. The flows and `slopes` are overwritten too.
    """
    count, size = charge.shape
    answers, floor = np.empty((count, size)), np.empty(size)
    line, progress = new_search(quote)
    error = previous = np.inf
    for _ in range(most_steps):
        for r in range(size):
            quote[r] = line.quote[r]
        for m in range(count):
            for r in range(size):
                floor[r] = quote[r] + charge[m, r]
            if services is None:
                water_fill(capacity, floor, users[m], answers[m])
            else:
                _answer(services, m, capacity, floor, users[m], answers[m], slopes)
        congestion = congestion_of(answers, capacity)
        error, highest = 0.0, 0.0
        for r in range(size):
            error = max(error, abs(congestion[r] - quote[r]))
            highest = max(highest, congestion[r])
        # Stop at the root, or near it once rounding allows no more progress.
        if error <= tolerance * highest or previous / 2 <= error <= 1e-8 * highest:
            break
        previous = error
        advance(capacity, answers, slopes, line, progress)
    return answers, error


@kernel
def _answer(
    services: Services,
    seat: int,
    capacity: Floats,
    floor: Floats,
    users: float,
    out: Floats,
    slopes: Any,
) -> None:
    """Overwrite `out` with one MVNO's answer to a quote, and its row of the `Slopes` to match.

    `floor` is the quote plus the charge. All vectors have shape (R,). The MVNO's flow is
    overwritten too.
    """
    service = services.by_seat[seat]
    flow = one_flow(service.flows, STEP)
    if services.alike and seat and not is_found(flow):
        start_like(flow, one_flow(services.by_seat[seat - 1].flows, STEP))
    fill(service, STEP, capacity, floor, users, out)
    for r in range(len(out)):
        slopes.group[seat, r], slopes.gain[seat, r] = flow.group[r], flow.gain[r]
        slopes.elasticity[seat, r] = flow.elasticity[r]


@kernel
def newton_step(
    capacity: Floats,
    answers: Floats,
    slopes: Slopes | None,
    excess: Floats,
    damping: Floats,
    step: Floats,
) -> None:
    """Overwrite `step` with the Newton step on the quote, by solving ``H · step = excess``.

    Here ``H = diag(N + Σ w) − Σ w wᵀ / Σ_r w``, and each MVNO has ``w = N∘[ξ > 0]``. With `slopes`,
    each group has such a term, which is ``(w∘g)(w∘g)ᵀ / (Σ_r w g² + elasticity)`` with the gains g,
    and `damping` times N is added to the diagonal.

    Conjugate gradients cost M·R an iteration and never form H. Scaled by its first term, H has its
    eigenvalues in [1/(M+1), 1] whatever the capacities, so few iterations are needed.

    `answers` has shape (M, R), and the other arrays (R,).
    """
    count, size = answers.shape
    diagonal, used, spread = capacity.copy(), np.empty((count, size)), np.zeros(count)
    for m in range(count):
        for r in range(size):
            used[m, r] = capacity[r] * (answers[m, r] > 0.0)
            diagonal[r] += used[m, r]
        width = total(used[m])
        spread[m] = 1.0 / width if width > 0.0 else 0.0
    if slopes is not None:
        weights, pull = _weigh_in_groups(used, slopes), np.empty(size)
        for r in range(size):
            diagonal[r] += damping[r] * capacity[r]

    residual, scaled, image = excess.copy(), np.empty(size), np.empty(size)
    for r in range(size):
        step[r] = 0.0
        scaled[r] = residual[r] / diagonal[r]
    search = scaled.copy()
    error = dot(residual, scaled)
    enough = 1e-22 * error
    for _ in range(2 * (min(count, size) if slopes is None else size) + 10):
        if error <= enough:
            break
        for r in range(size):
            image[r] = diagonal[r] * search[r]
        for m in range(count):
            if slopes is None:
                mean = dot(used[m], search) * spread[m]
                for r in range(size):
                    image[r] -= used[m, r] * mean
            else:
                group, pull[:] = slopes.group[m], 0.0
                for r in range(size):
                    pull[group[r]] += used[m, r] * search[r]
                for r in range(size):
                    image[r] -= weights[m, r] * pull[group[r]]
        curvature = dot(search, image)
        if curvature <= 0.0:
            break
        length = error / curvature
        for r in range(size):
            step[r] += length * search[r]
            residual[r] -= length * image[r]
            scaled[r] = residual[r] / diagonal[r]
        previous, error = error, dot(residual, scaled)
        for r in range(size):
            search[r] = scaled[r] + (error / previous) * search[r]


@kernel
def _weigh_in_groups(used: Floats, slopes: Slopes) -> Floats:
    """Multiply `used` by the gains in place, and return that over each group's denominator in H.

    `used` is the capacity of each RRH that an MVNO uses, and otherwise 0. It and the result have
    shape (M, R).
    """
    weights, across = np.zeros(used.shape), np.empty(used.shape[1])
    for m in range(len(used)):
        group, gain, across[:] = slopes.group[m], slopes.gain[m], 0.0
        for r in range(len(across)):
            used[m, r] *= gain[r]
            across[group[r]] += used[m, r] * gain[r]
        for r in range(len(across)):
            if used[m, r]:
                weights[m, r] = used[m, r] / (across[group[r]] + slopes.elasticity[m, r])
    return weights


def has_stalled(progress: Progress) -> bool:
    """Return whether a search is down to tiny steps, as happens if its function changes midway."""
    return bool(0.0 < progress.length[0] < _TINY_STEP)


@kernel
def foresee(
    capacity: Floats,
    answer: Floats,
    change: Floats,
    group: Places,
    gain: Floats,
    elasticity: Floats,
) -> None:
    """Overwrite `answer` with the MVNO's predicted answer to a quote that is higher by `change`.

    The prediction assumes that the MVNO takes up no new RRH. `group`, `gain` and `elasticity` are
    the MVNO's rows of `Slopes`. All arrays have shape (R,).
    """
    used, done = np.empty(len(answer), np.int64), np.zeros(len(answer), np.bool_)
    width, floor, moved = np.empty(len(answer)), np.empty(len(answer)), np.empty(len(answer))
    for first in range(len(answer)):
        if not answer[first] or done[group[first]]:
            continue
        count, volume, rise, done[group[first]] = 0, 0.0, 0.0, True
        for r in range(first, len(answer)):
            if answer[r] and group[r] == group[first]:
                # The group's loads are weighted by their gains, as it is their sum that is fixed.
                used[count], width[count] = r, capacity[r] * gain[r] ** 2
                floor[count] = (change[r] - answer[r] / capacity[r]) / gain[r]
                volume += gain[r] * answer[r]
                count, rise = count + 1, rise + gain[r] * capacity[r] * change[r]
        volume -= elasticity[first] * rise / (total(width[:count]) + elasticity[first])
        water_fill(width[:count], floor[:count], max(volume, 0.0), moved[:count])
        for at in range(count):
            answer[used[at]] = moved[at] / gain[used[at]]


@kernel
def gap_bound(capacity: Floats, answers: Floats, quoted: Floats) -> float:
    """Return an upper bound on the Nash gap, if each MVNO has answered its own row of `quoted`.

    An answer would be a best response if congestion were as quoted. An error ``e`` in the quote
    lets the MVNO save at most ``Σ N e² / 4``, and its cost is at least what it pays in congestion.

    `capacity` has shape (R,), and `answers` and `quoted` (M, R). No argument is overwritten.
    """
    congestion, error = congestion_of(answers, capacity), np.empty(len(capacity))
    bound = 0.0
    for m in range(len(answers)):
        cost = dot(answers[m], congestion)
        if cost > 0.0:
            for r in range(len(capacity)):
                error[r] = (congestion[r] - quoted[m, r]) ** 2
            bound = max(bound, dot(capacity, error) / (4 * cost))
    return bound
