"""The value in each slot of something given as a number, a list, a draw, a curve or a trace."""

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.readers.keys import Trace
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import Scenario
from ranbus.scenario.series_keys import Daily, NormalDraw, Series, UniformDraw
from ranbus.scenario.streams import stream


def evaluate(
    series: Series, scenario: Scenario, inputs: Inputs, place: Place, owner: object, count: int = 1
) -> Floats:
    """Return the values of a series in every slot, with shape (slots, count).

    Random draws come from a stream named after `owner` and the last key of `place`.
    """
    slots = scenario.slots
    if isinstance(series, UniformDraw | Daily) and series.low > series.high:
        raise Mistake(place, f"low ({series.low:g}) is more than high ({series.high:g})")
    if isinstance(series, UniformDraw | NormalDraw):
        random, shape = (
            stream(scenario.seed, place[-1], owner),
            (1 if series.once else slots, count),
        )
        if isinstance(series, UniformDraw):
            values = random.uniform(series.low, series.high, shape)
        else:
            values = np.clip(random.normal(series.mean, series.sd, shape), 0.0, limits.QUANTITY)
    elif isinstance(series, Daily):
        hours = np.arange(slots)[:, None] * scenario.slot_minutes / 60 - series.peak_hour
        values = series.low + (series.high - series.low) * (1 + np.cos(hours * np.pi / 12)) / 2
    elif isinstance(series, Trace):
        values = inputs.trace(series, scenario)[:, None]
    elif isinstance(series, list) and len(series) != slots:
        raise Mistake(place, f"has {len(series)} values, but needs one a slot, and slots = {slots}")
    else:
        values = np.array(series, dtype=np.float64).reshape(-1, 1)
    return np.broadcast_to(values, (slots, count))
