"""The formulas of 3GPP TR 38.901 for urban macro cells (UMa) and micro cells (UMi).

Each function takes and returns single numbers, and kernels can call it. Lengths are in metres.
docs/radio.md says where each comes from.
"""

import math
from typing import NamedTuple

from ranbus.model.jit import flattened
from ranbus.model.radio.series import cosine_of, decibels_of

LEAST_DISTANCE_M, OUTDOOR_HEIGHT_M, FLOOR_M = 10.0, 1.5, 3.0
ALWAYS_IN_SIGHT_M = 18.0
LEAST_ELEMENT_DB = -22.0  # the gain behind a sector


class PathLoss(NamedTuple):
    """The path loss of Table 7.4.1-1 between two heights, which `loss_db` gives by distance.

    `near_db`, `far_db` and `hidden_db` are the terms that do not depend on distance: with a line of
    sight up to the breakpoint, with one beyond it, and with none.
    """

    is_macro: bool
    rise_m: float
    breakpoint_m: float
    near_db: float
    far_db: float
    hidden_db: float


@flattened
def path_loss(
    is_macro: bool, frequency_ghz: float, site_m: float, user_m: float, clutter_m: float
) -> PathLoss:
    """Return the path loss for these heights of the antenna, the user and the surroundings."""
    rise_m, lg_frequency = site_m - user_m, math.log10(frequency_ghz)
    breakpoint_m = 4 * (site_m - clutter_m) * (user_m - clutter_m) * frequency_ghz * 1e9 / 3e8
    near_db = (28.0 if is_macro else 32.4) + 20 * lg_frequency
    far_db = near_db - (9 if is_macro else 9.5) * math.log10(breakpoint_m**2 + rise_m**2)
    hidden_db = 22.4 + 21.3 * lg_frequency - 0.3 * (user_m - 1.5)
    if is_macro:
        hidden_db = 13.54 + 20 * lg_frequency - 0.6 * (user_m - 1.5)
    return PathLoss(is_macro, rise_m, breakpoint_m, near_db, far_db, hidden_db)


@flattened
def loss_db(path: PathLoss, ground_m: float, in_sight: bool) -> float:
    """Return the path loss at a distance on the ground, with or without a line of sight."""
    ground_m = max(ground_m, LEAST_DISTANCE_M)
    lg_distance = 0.05 * decibels_of(ground_m * ground_m + path.rise_m * path.rise_m)
    loss = path.far_db + 40 * lg_distance
    if ground_m <= path.breakpoint_m:
        loss = path.near_db + (22 if path.is_macro else 21) * lg_distance
    if in_sight:
        return loss
    return max(loss, path.hidden_db + (39.08 if path.is_macro else 35.3) * lg_distance)


@flattened
def height_bonus(ground_m: float, user_m: float) -> float:
    """Return UMa's term C, by which a user on a high floor more often has a line of sight."""
    if user_m <= 13 or ground_m <= ALWAYS_IN_SIGHT_M:
        return 0.0
    floors = (user_m - 13) / 10
    return floors * math.sqrt(floors) * 1.25 * (ground_m / 100) ** 3 * math.exp(-ground_m / 150)


@flattened
def chance_of_sight(is_macro: bool, outdoor_m: float, user_m: float) -> float:
    """Return the probability of a line of sight (Table 7.4.2-1), by the distance out of doors."""
    if outdoor_m <= ALWAYS_IN_SIGHT_M:
        return 1.0
    chance = ALWAYS_IN_SIGHT_M / outdoor_m
    chance += math.exp(-outdoor_m / (63 if is_macro else 36)) * (1 - chance)
    return chance * (1 + height_bonus(outdoor_m, user_m)) if is_macro else chance


@flattened
def shadowing_sigma_db(is_macro: bool, in_sight: bool, is_indoors: bool) -> float:
    """Return the standard deviation of the shadowing."""
    return 7.0 if is_indoors else 4.0 if in_sight else 6.0 if is_macro else 7.82


@flattened
def wall_loss_db(is_thick: bool, frequency_ghz: float) -> tuple[float, float]:
    """Return the mean and the standard deviation of the loss through a building's outer wall.

    An ordinary wall has plain glass and concrete, and a thick one coated glass and concrete.
    """
    glass_db = 23 + 0.3 * frequency_ghz if is_thick else 2 + 0.2 * frequency_ghz
    glazed, concrete_db = 0.7 if is_thick else 0.3, 5 + 4 * frequency_ghz
    passed = glazed * 10 ** (-glass_db / 10) + (1 - glazed) * 10 ** (-concrete_db / 10)
    return 5 - 10 * math.log10(passed), 6.5 if is_thick else 4.4


@flattened
def element_gain_db(off_axis_deg: float, zenith_deg: float) -> float:
    """Return the gain of one element of a sector's antenna (Table 7.3-1)."""
    upright, sideways = 12 / 65**2 * (zenith_deg - 90) ** 2, 12 / 65**2 * off_axis_deg**2
    return max(8 - upright - sideways, LEAST_ELEMENT_DB)


@flattened
def column_gain(cos_zenith: float, sin_tilt: float) -> float:
    """Return the gain, as a ratio, of a column of ten elements half a wavelength apart.

    This is ``sin²(10x) / (10 sin²x)``, written as a polynomial in ``cos x`` that has no pole.
    """
    cosine = cosine_of(math.pi / 2 * (cos_zenith + sin_tilt))
    square = cosine * cosine
    ratio = cosine * (10 + square * (-160 + square * (672 + square * (-1024 + 512 * square))))
    return ratio * ratio / 10
