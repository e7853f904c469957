"""The control: a learner that never learns. A test of learning that it passes shows nothing."""

from dataclasses import replace

from ranbus.model.arrays import Floats
from ranbus.studies.sweep.schema import LEARNING
from ranbus.studies.sweep.spec import Sweep
from ranbus_agents.learner import Learner, View

CONTROL = f"{__name__}:ByCapacity"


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
