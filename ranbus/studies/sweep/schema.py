"""The keys of a sweep file, and what a sweep measures."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ranbus import limits
from ranbus.fields import Count, Positive, References, Section, Whole
from ranbus.results.store.columns import SLOTS

Method = Literal["solve", "learn", "bus", "optimum", "qp"]
LEARNING = ("learn", "bus")  # the methods that play rounds


def _of_slots(*names: str) -> dict[str, str]:
    """Return the labels of these columns of a run's `slots` table, by name."""
    return {name: SLOTS[name].label for name in names}


# What a sweep measures, with each one's label, in the order of the columns of its saved runs.
METRICS = {
    **_of_slots("price_of_anarchy", "mean_congestion", "max_congestion", "cost"),
    "deployment_cost": "Deployment cost per MVNO (price units)",
    **_of_slots("profit", "mean_price_paid", "users", "mvnos", "rrhs", "gap", "rounds"),
    "converged": "Share of runs that reached their target",
    **_of_slots("duration_s"),
    "time_s": "Execution time (s)",
    "steps_s": "Time in MVNOs' own steps (s)",
    **_of_slots("misplaced", "unserved"),
    **_of_slots("satisfied", "rate_p5_mbps", "rate_p50_mbps", "rate_mean_mbps", "fairness"),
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
