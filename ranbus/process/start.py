"""The entry point of child processes: ``python -m ranbus.process.start MODULE`` runs MODULE."""

import atexit
import gc
import runpy
import sys


def collect_garbage_less() -> None:
    """Make Python's garbage collector run less often, and skip its last pass at exit.

    Importing numba and the rest makes a million long-lived objects. At Python's usual pace,
    searching those for garbage takes a third of a short command's time.
    """
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    collect_garbage_less()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
