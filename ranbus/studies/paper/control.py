"""The controls: a learner that never learns, and Fig. 8's sweep at equal congestion.

A test of learning that the former passes shows nothing.
"""

from dataclasses import replace

from ranbus.model.arrays import Floats
from ranbus.studies.paper.keys import ACCESS_RATE, RRHS, SINR
from ranbus.studies.sweep.schema import LEARNING
from ranbus.studies.sweep.spec import Sweep
from ranbus_agents.learner import Learner, View

CONTROL = f"{__name__}:ByCapacity"
_EQUAL_STEP = 0.5  # the step that Fig. 8 plays again at equal congestion
_PAPER_RATE = 0.8


class ByCapacity(Learner):
    """A learner that splits its users by capacity, and ignores congestion and prices."""

    def step(self, view: View) -> Floats:
        return view.capacity / float(view.capacity.sum()) * view.users

    open = step


def controlled(sweep: Sweep) -> Sweep:
    """Return a sweep of the same games, with the control in place of every learner.

    The control never moves, so it plays only two rounds a slot, and needs no real processes.
    """
    changes = {"learner": CONTROL, "rounds_per_slot": 2}
    points = [
        replace(point, values=point.values | changes, method="learn")
        if point.method in LEARNING
        else point
        for point in sweep.points
    ]
    return replace(sweep, name=f"{sweep.name}-control", points=points)


def at_equal_congestion(sweep: Sweep) -> Sweep:
    """Return Fig. 8's sweep at one step, with each RRH's capacity raised as RRHs get fewer.

    Capacity is inversely proportional to the access rate. So a rate in proportion to the number of
    RRHs gives every point the congestion of the point with the most RRHs.
    """
    chosen = [point for point in sweep.points if point.labels.get("step") == _EQUAL_STEP]
    most = max(point.labels[RRHS] for point in chosen)
    rate = chosen[0].values.get(ACCESS_RATE)
    rate = rate if isinstance(rate, int | float) else _PAPER_RATE
    points = [
        replace(
            point,
            labels={key: point.labels[key] for key in (SINR, RRHS)},
            values=point.values | {ACCESS_RATE: rate * point.labels[RRHS] / most},
        )
        for point in chosen
    ]
    labels = {RRHS: "RRHs, R, at equal congestion", "rounds": f"Rounds with γ = {_EQUAL_STEP}"}
    axes = {"x": RRHS, "dash": None, "log_x": False, "log_y": False}
    plot = sweep.spec.plot.model_copy(update=axes | {"labels": sweep.spec.plot.labels | labels})
    spec = sweep.spec.model_copy(update={"plot": plot})
    return replace(sweep, name=f"{sweep.name}-equal", spec=spec, points=points)
