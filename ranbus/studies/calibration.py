"""3GPP's calibration of the large-scale radio model (TR 38.901, 7.8.1), played on ours.

``python -m ranbus.studies.calibration FILE`` draws the comparison.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ranbus.model.arrays import Floats
from ranbus.results.style import COLOURS, draw, new_figure
from ranbus.studies.survey import survey

PERCENTILES = np.arange(5, 100, 5)


def _decibels(text: str) -> Floats:
    return np.array(text.split(), np.float64)


# The companies' median coupling loss and SIR at 6 GHz and each of the `PERCENTILES`, in R1-165974.
PUBLISHED = {
    "uma": (
        _decibels(
            "86 93.7 98.8 102.8 106.1 109.1 111.8 114.7 117.5 120.3 "
            "123.1 125.8 128.4 131.1 133.9 137 140.6 144.7 150.4"
        ),
        _decibels("-1 0.1 1.1 2 2.9 3.9 5 6 7.2 8.6 9.9 11.3 12.9 14.7 16.5 18.6 20.9 23.4 25.6"),
    ),
    "umi": (
        _decibels(
            "74.8 82 87.6 92.2 96.2 99.9 103.2 106.4 109.5 112.2 "
            "115 117.6 120.3 122.9 125.8 128.9 132.4 136.4 142.3"
        ),
        _decibels("-1.7 -0.5 0.4 1.2 2.1 3 4 5 6.1 7.3 8.6 9.9 11.4 13 14.9 17 19.4 22.1 24.9"),
    ),
}

_SPACING_M, _NEAREST_M = {"uma": 500.0, "umi": 200.0}, {"uma": 35.0, "umi": 10.0}
_DROPS = 400_000  # in a square, of which about 60% fall in the middle site's hexagon


def calibration(model: str) -> tuple[Floats, Floats]:
    """Return a model's coupling loss and SIR in dB, at each of the `PERCENTILES`.

    There are 19 sites on a hexagonal grid, each of whose sectors faces a neighbour. Users are
    spread evenly over the middle site's hexagon.
    """
    spacing_m, steps = _SPACING_M[model], range(-2, 3)
    north, north_east = np.array([0.0, 1.0]), np.array([np.sqrt(3) / 2, 0.5])
    grid = [a * north + b * north_east for a in steps for b in steps if abs(a + b) <= 2]
    sites_m = spacing_m * np.array(grid)
    users_m = np.random.default_rng(0).uniform(-0.6, 0.6, (_DROPS, 2)) * spacing_m
    faces = np.array([north, north_east, north_east - north])
    is_inside = (np.abs(users_m @ faces.T) <= spacing_m / 2).all(axis=1)
    users_m = users_m[is_inside & (np.linalg.norm(users_m, axis=1) >= _NEAREST_M[model])]
    scenario = {
        "rrh": [{"name": str(at), "x_m": x, "y_m": y} for at, (x, y) in enumerate(sites_m)],
        "mvnos": {"count": 1},
        "radio": {"model": model, "frequency_ghz": 6, "noise_dbm_per_hz": -300},
    }
    found = survey(scenario, users_m)
    return np.percentile(found.coupling_loss_db, PERCENTILES), np.percentile(
        found.sinr_db, PERCENTILES
    )


def calibration_figure() -> Figure:
    """Return both models' distributions as lines, with 3GPP's as points."""
    figure, panels = new_figure(1, 2, (10.0, 4.0))
    for colour, (model, published) in zip(COLOURS, PUBLISHED.items(), strict=False):
        for panel, ours, theirs in zip(panels, calibration(model), published, strict=True):
            apart = np.abs(ours - theirs).max()
            panel.plot(ours, PERCENTILES, color=colour, label=f"{model}: within {apart:.2f} dB")
            panel.plot(theirs, PERCENTILES, "o", color=colour, markerfacecolor="none")
    for panel, name in zip(panels, ("Coupling loss (dB)", "SIR (dB)"), strict=True):
        panel.set(xlabel=name, ylabel="Users at or under it (%)", ylim=(0, 100))
        panel.legend(frameon=False)
    figure.suptitle("ranbus (lines) and the median of 3GPP's calibration (circles), at 6 GHz")
    return figure


if __name__ == "__main__":
    draw(calibration_figure, Path(sys.argv[1]))
