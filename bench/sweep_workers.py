"""One sweep on one worker and on two, as whole commands: start-up and the plot are included.

Two separate sweeps at once show what the machine's second core is worth, and two workers are judged
against that.
"""

import tempfile
import time
from functools import partial

from common import finish, interleave, judge, ranbus_command, ratio


def seconds(workers: int, sweeps: int = 1) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        words = "sweep", "fig09", "--repeats", 1000, "--workers", workers
        commands = [ranbus_command(*words, "--out", f"{folder}/{at}") for at in range(sweeps)]
        assert [command.wait() for command in commands] == [0] * sweeps
        return time.perf_counter() - started


if __name__ == "__main__":
    cases = {
        "two workers": partial(seconds, 2),
        "one worker": partial(seconds, 1),
        "two sweeps at once": partial(seconds, 1, sweeps=2),
    }
    results = interleave(cases, 5, "s")
    worth = 2 * ratio(results, "one worker", "two sweeps at once")
    print(f"the work that separate sweeps get from two cores, over one: {worth:.3g}")
    print(f"one worker's time over two's: {ratio(results, 'one worker', 'two workers'):.3g}")
    share = ratio(results, "two sweeps at once", "two workers") / 2
    judge("two workers' pace over that of two separate sweeps", share, at_least=0.85)
    finish()
