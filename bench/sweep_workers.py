"""One sweep on one worker and on two, as whole commands: start-up and the plot are included."""

import tempfile
import time
from functools import partial

from common import finish, interleave, judge, ranbus_command, ratio


def seconds(workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        status = ranbus_command(
            "sweep", "fig09", "--repeats", 1000, "--workers", workers, "--out", folder
        ).wait()
        assert status == 0
        return time.perf_counter() - started


if __name__ == "__main__":
    results = interleave(
        {"one worker": partial(seconds, 1), "two workers": partial(seconds, 2)}, 5, "s"
    )
    judge("one worker's time over two's", ratio(results, "one worker", "two workers"), at_least=1.8)
    finish()
