"""The picture of a survey: a map of SINR, and its distribution over the users."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ranbus.model.arrays import Floats
from ranbus.model.radio.nr import LEAST_SINR_DB
from ranbus.results.style import COLOURS, literal, new_figure
from ranbus.run.plan import Plan
from ranbus.studies.survey import survey_of

_MARGIN_M, _MOST_SQUARES, _LEAST_SQUARE_M = 250.0, 300, 10.0  # the squares along the longer side
_HIGHEST_DB, _UNSERVABLE = 30.0, "#D55E00"


def survey_figure(plan: Plan, slot: int, sinr_db: Floats, users: Floats) -> Figure:
    """Return the map of a scenario's SINR, beside the distribution of its `users`' SINR."""
    figure, (left, right) = new_figure(1, 2, (11.0, 4.8), width_ratios=[1.25, 1])
    radio = plan.scenario.radio
    figure.suptitle(f"{literal(plan.scenario.name)}: {radio.model} at {radio.frequency_ghz:g} GHz")
    _draw_map(figure, left, plan)
    order = sinr_db.argsort()
    share = users[order].cumsum() / (users.sum() or 1.0)
    right.plot(np.maximum(sinr_db[order], -1000), share, color=COLOURS[0], drawstyle="steps-post")
    right.axvspan(-30, LEAST_SINR_DB, color=_UNSERVABLE, alpha=0.15, linewidth=0)
    right.text(-20, 0.5, "cannot be\nserved", ha="center", color=_UNSERVABLE)
    right.set(
        xlim=(-30, 40), ylim=(0, 1), xlabel="Best SINR (dB)", title=f"The users of slot {slot}"
    )
    right.set_ylabel("Share of users at or under it")
    return figure


def _draw_map(figure: Figure, panel: Axes, plan: Plan) -> None:
    """Draw the SINR in the middle of each square of a grid over the area, with the sites on top."""
    layout = plan.worlds[0].area.layout
    low, high = layout.position_m.min(axis=0) - _MARGIN_M, layout.position_m.max(axis=0) + _MARGIN_M
    side_m = plan.scenario.radio.zone_m or _LEAST_SQUARE_M
    side_m *= (
        2 * ((high - low).max() / _MOST_SQUARES // (2 * side_m)) + 1
    )  # so middles stay middles
    east, north = (
        np.arange(a // side_m, b // side_m + 2) * side_m for a, b in zip(low, high, strict=True)
    )
    middles = np.stack(np.meshgrid(east[:-1], north[:-1]), axis=2) + side_m / 2
    sinr_db = survey_of(plan, middles.reshape(-1, 2)).sinr_db.reshape(middles.shape[:2])
    image = panel.imshow(
        sinr_db,
        colormaps["viridis"].with_extremes(under=_UNSERVABLE),
        extent=(east[0], east[-1], north[0], north[-1]),
        origin="lower",
        interpolation="nearest",
        vmin=LEAST_SINR_DB,
        vmax=_HIGHEST_DB,
    )
    figure.colorbar(image, ax=panel, extend="both", label="SINR (dB); orange cannot be served")
    size = 36 * min(1.0, 150 / len(layout.names)) + 2
    east_m, north_m = layout.position_m.T
    panel.scatter(
        east_m, north_m, s=size, c="white", marker="^", edgecolors="black", linewidths=0.5
    )
    panel.set(xlabel="East (m)", ylabel="North (m)", title="The strongest RRH, with all RRHs up")
    panel.grid(False)
