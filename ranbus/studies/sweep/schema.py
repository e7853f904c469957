"""The keys of a sweep file, and what a sweep measures."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ranbus import limits
from ranbus.fields import Count, Positive, References, Section, Whole

Method = Literal["solve", "learn", "bus", "optimum", "qp"]
LEARNING = ("learn", "bus")  # the methods that play rounds

METRICS = {
    "price_of_anarchy": "Price of anarchy",
    "mean_congestion": "Mean congestion (users / capacity)",
    "max_congestion": "Highest congestion (users / capacity)",
    "cost": "Total cost to MVNOs",
    "deployment_cost": "Deployment cost per MVNO (price units)",
    "profit": "Profit (price units)",
    "mean_price_paid": "Mean price paid (price units)",
    "users": "Users",
    "mvnos": "MVNOs with users",
    "rrhs": "Available RRHs",
    "gap": "Nash gap",
    "rounds": "Rounds",
    "converged": "Share of runs that reached their target",
    "duration_s": "Time to converge (s)",
    "time_s": "Execution time (s)",
    "steps_s": "Time in MVNOs' own steps (s)",
    "misplaced": "Share of an MVNO's users misplaced",
    "unserved": "Users unserved",
}


class Plot(Section):
    """The [plot] table of a sweep file: which metrics to draw, and against which keys.

    By default the grid's first key goes along x, the next gives colours, and the third dashes.
    """

    x: str | None = None
    y: References = ["price_of_anarchy", "mean_congestion"]
    colour: str | None = None
    dash: str | None = None
    log_x: bool = False
    log_y: bool = False
    x_scale: Positive = 1.0
    labels: dict[str, str] = {}


class Variation(Section):
    """The scenario keys that a sweep or a case changes: fixed in `set`, or varied in `grid`."""

    set: dict[str, Any] = {}
    grid: dict[str, Any] = {}


class Case(Variation):
    """A named variant within a sweep, with its own `set`, `grid` and method."""

    name: str
    method: Method | None = None


class Spec(Variation):
    """The keys of a sweep file; docs/sweeps.md explains them."""

    format: Annotated[Count, Field(le=1)] = 1
    description: str = ""
    scenario: str | dict[str, Any]
    seed: Whole = 0
    repeats: Annotated[Count, Field(le=limits.SWEEP_RUNS)] = 1
    method: Method = "solve"
    paired: bool = True
    observe: Literal["last", "each"] = "last"
    timed: bool = False
    timeout_s: Positive = 86_400.0
    case: list[Case] = []
    plot: Plot = Plot()
