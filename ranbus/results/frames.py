"""One moment of a game as an array of pixels, for videos."""

from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.results.style import COLOURS, add_legend, literal, new_figure, own_style

_MOST_MVNOS, _MOST_NAMED = 6, 20


def congestion_frame(
    title: str, mvnos: Sequence[str], rrhs: Sequence[str], allocation: Floats, capacity: Floats
) -> NDArray[np.uint8]:
    """Draw each RRH's congestion as bars stacked by MVNO. Return RGB pixels, (400, 640, 3)."""
    parts, names = allocation / np.where(capacity > 0, capacity, np.inf), list(mvnos)
    if len(names) > _MOST_MVNOS:
        kept = _MOST_MVNOS - 1
        parts = np.vstack([parts[:kept], parts[kept:].sum(axis=0)])
        names[kept:] = [f"{len(names) - kept} others"]
    with own_style():
        figure, (panel,) = new_figure(1, 1, (6.4, 4.0))
        places, tops = np.arange(len(rrhs)), parts.cumsum(axis=0)
        bars = [
            panel.bar(places, part, bottom=top - part, color=colour)
            for part, top, colour in zip(parts, tops, COLOURS, strict=False)
        ]
        add_legend(figure, bars, [literal(name, 16) for name in names], "MVNO")
        if len(rrhs) <= _MOST_NAMED:
            panel.set_xticks(places, [literal(name, 12) for name in rrhs], rotation=45, ha="right")
        panel.set(xlabel="RRH", ylabel="Congestion (load / capacity)", title=title)
        panel.set_ylim(0, max(1.0, 1.05 * tops.max()))
        canvas: FigureCanvasAgg = FigureCanvasAgg(figure)
        pixels, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()
