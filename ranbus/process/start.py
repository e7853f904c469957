"""How our processes start: ``python -m ranbus.process.start MODULE`` runs that as the main one."""

import atexit
import gc
import runpy
import sys


def collect_garbage_less() -> None:
    """Importing numba and the rest makes a million objects that last.

    At Python's usual pace, looking among those for garbage takes a third of a short command's time.
    """
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    collect_garbage_less()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
