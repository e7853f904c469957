"""NR's resource blocks (3GPP TS 38.104, Table 5.3.2-1), and the rate that one carries."""

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats

LEAST_SINR_DB = -10.0  # under this an RRH cannot serve a user
SUBCARRIERS = 12  # in one block

_SHARE_OF_SHANNON, _MOST_EFFICIENCY = 0.6, 4.4  # TR 36.942, Annex A
_MHZ = (3, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_COUNTS = {
    15: (15, 25, 52, 79, 106, 133, 160, 188, 216, 242, 270, 0, 0, 0, 0, 0),
    30: (0, 11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (0, 0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135),
}
# A cell's blocks, by its subcarriers' spacing in kHz and then by its bandwidth in MHz.
BLOCKS: dict[float, dict[float, int]] = {
    khz: {mhz: count for mhz, count in zip(_MHZ, counts, strict=True) if count}
    for khz, counts in _COUNTS.items()
}
# Every number of blocks that a cell may have, with those of millimetre waves (Table 5.3.2-2).
SIZES = {count for row in BLOCKS.values() for count in row.values()} | {32, 66, 132, 264}


def blocks_in(bandwidth_mhz: float, spacing_khz: float, given: int | None = None) -> int:
    """Return a cell's blocks: those `given`, or else NR's number.

    Raise `InputError` if those given do not fit the channel, or if NR has no such channel.
    """
    if given:
        if (taken_mhz := given * SUBCARRIERS * spacing_khz / 1e3) > bandwidth_mhz:
            raise InputError(
                f"{given:,} blocks at a spacing of {spacing_khz:g} kHz take {taken_mhz:g} MHz, "
                f"but `bandwidth_mhz` is {bandwidth_mhz:g}"
            )
        return given
    if bandwidth_mhz not in BLOCKS[spacing_khz]:
        known = ", ".join(map(str, BLOCKS[spacing_khz]))
        raise InputError(
            f"NR has no channel of {bandwidth_mhz:g} MHz at a spacing of {spacing_khz:g} kHz; "
            f"choose from {known}, or give the cell's `blocks`"
        )
    return BLOCKS[spacing_khz][bandwidth_mhz]


def blocks_per_mbps(sinr_db: Floats, spacing_khz: Floats) -> Floats:
    """Return the blocks that carry 1 Mbit/s at each SINR, from `LEAST_SINR_DB` up."""
    efficiency = np.minimum(_SHARE_OF_SHANNON * np.log2(1 + 10 ** (sinr_db / 10)), _MOST_EFFICIENCY)
    return np.asarray(1e3 / (efficiency * SUBCARRIERS * spacing_khz))
