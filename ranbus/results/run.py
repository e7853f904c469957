"""A run as users get it: its stored tables, with a figure and a summary for notebooks."""

from pathlib import Path
from typing import TYPE_CHECKING

from ranbus.results.overview import as_html
from ranbus.results.store.reader import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(StoredRun):
    """What a run recorded, as `pyarrow.Table`s of the slots that were finished when it was opened.

    Attributes:
        path: the run's folder, or None for a run in memory.
        about: the summary without its ``slots``, which may be many.
    """

    def plot(self, cluster: int = 0) -> "Figure":
        """Draw how one cluster converged, as a matplotlib figure that a notebook shows."""
        from ranbus.results.plots import convergence_figure
        from ranbus.results.style import own_style

        with own_style():
            return convergence_figure(self, cluster)

    def _repr_html_(self) -> str:
        return as_html(self)


def load(path: str | Path) -> Run:
    """Open a run folder, whether or not its run has finished."""
    return Run(Path(path).expanduser())
