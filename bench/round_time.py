"""A round of 20 processes on 100 RRHs, beside bare pyzmq, HELICS, and itself under CURVE."""

import tempfile
from pathlib import Path

from common import finish, interleave, judge, ratio
from peers import bare_round_ms, helics_round_ms
from ranbus.run.options import RunOptions
from ranbus.studies.bench.latency import round_time
from ranbus.wire.keys import create_key

MVNOS, RRHS, ROUNDS, REPEATS = 20, 100, 1500, 7
TCP = "tcp://127.0.0.1:0"


def ranbus_ms(setup: RunOptions, **keys: str) -> float:
    return round_time(MVNOS, RRHS, ROUNDS, setup, **keys)["p50_ms"]


def main() -> None:
    with tempfile.TemporaryDirectory() as keys:
        create_key(Path(keys), "broker", "broker")
        for at in range(MVNOS):
            create_key(Path(keys), "mvno", f"mvno-{at}")
        cases = {
            "bare pyzmq, ipc": lambda: bare_round_ms(MVNOS, RRHS, ROUNDS),
            "ranbus, ipc": lambda: ranbus_ms(RunOptions()),
            "algorithm-2, ipc": lambda: ranbus_ms(RunOptions(), learner="algorithm-2"),
            "HELICS, tcp": lambda: helics_round_ms(MVNOS, RRHS, ROUNDS // 5),
            "bare pyzmq, tcp": lambda: bare_round_ms(MVNOS, RRHS, ROUNDS, "tcp"),
            "ranbus, tcp": lambda: ranbus_ms(RunOptions(bind=TCP)),
            "ranbus, tcp with CURVE": lambda: ranbus_ms(RunOptions(bind=TCP, keys=keys)),
        }
        results = interleave(cases, REPEATS, "ms")
    judge("ranbus over bare, on ipc", ratio(results, "ranbus, ipc", "bare pyzmq, ipc"), at_most=1.8)
    other = ratio(results, "algorithm-2, ipc", "bare pyzmq, ipc")
    print(f"algorithm-2 over bare, on ipc: {other:.3g}")
    judge("ranbus over bare, on tcp", ratio(results, "ranbus, tcp", "bare pyzmq, tcp"), at_most=2.2)
    print(f"HELICS over ranbus, on tcp: {ratio(results, 'HELICS, tcp', 'ranbus, tcp'):.3g}")
    print(f"CURVE over plain tcp: {ratio(results, 'ranbus, tcp with CURVE', 'ranbus, tcp'):.3g}")
    finish()


if __name__ == "__main__":
    main()
