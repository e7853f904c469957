"""What release 0.4.0 wrote and played, kept in tests/pinned. Reworking the code must not change it.

A pinned value changes only when a wrong result is corrected. Then run this file as a program, which
writes them all again, and check the difference.
"""

import hashlib
import json
import math
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import get_args

import numpy as np
import pyarrow.parquet as pq
import pytest

import ranbus
from ranbus.wire import messages as wire
from ranbus.wire.codec import decode, encode

PINNED = Path(__file__).parent / "pinned"
SCENARIOS = sorted(path.stem for path in (PINNED / "slices").glob("*.parquet"))
TABLES = "rounds congestion rrhs mvnos slices positions events scores slots".split()  # noqa: SIM905
UNDER_COVERAGE = ["city", "downtown", "neighbourhoods"]  # whose arithmetic may be reordered

TWO, WIDE = np.array([0.5, 3e-7]).tobytes(), np.arange(40.0).tobytes()
MESSAGES = {
    "hello": wire.Hello("Zürich", "0123456789abcdef", "newton", "r.1", ["mixed", "coverage"]),
    "hello, with defaults": wire.Hello("m", "s"),
    "welcome": wire.Welcome(
        "r.1",
        "m",
        "s",
        1,
        300,
        2,
        70_000,
        5791,
        "free",
        "quote",
        "*",
        0.0,
        1.0,
        0.5,
        TWO,
        TWO,
        2**47,
    ),
    "refuse": wire.Refuse("m", "s", "a reason of more than thirty-one bytes", True),
    "open": wire.Open("r.1", 3, TWO, TWO, b"", []),
    "open, under coverage": wire.Open("r.1", 3, TWO, TWO, TWO, [0, 200], b"\x03\x01", TWO),
    "round": wire.Round("r.1", 3, 128, WIDE, b"", b"\x01\0\0\0", wire.EVERYONE, []),
    "round, with resting seats": wire.Round("r.1", 3, 0, TWO, TWO, bytes(8), 1, [1], [0]),
    "update": wire.Update("r.1", "m", "s", 3, wire.OPENING, 1, TWO, 1.0, 2.5e-5, False),
    "update, with scores": wire.Update("r.1", "m", "s", 3, 9, 10, TWO, 0.1, 0.0, True, TWO),
    "update, with a slope": wire.Update("r.1", "m", "s", 3, 9, 10, TWO, 0.1, 0.0, True, b"", TWO),
    "welcome, to a service": wire.Welcome(
        *("r.1", "m", "s", 9, 256, 2, 2**32 - 1, 5791, "barrier", "quote", "newton"),
        *(0.0, 0.0, 0.5, TWO),
        every_s=0.5,
        names='["a", "b"]',
    ),
    "grant": wire.Grant("r.1", "m", "s", 70_000, "late", TWO, TWO, TWO, 12.5),
    "alive": wire.Alive("m", "s"),
    "leave": wire.Leave("m", "s", "stopped", False),
    "stop": wire.Stop("r.1", True, "interrupted"),
    "watch": wire.Watch(),
    "status": wire.Status("r.1", "playing", "barrier", 0, 6, 7, 1e-9, TWO, ["m"], ["playing"], [0]),
    "status, of a finished slot": wire.Status(
        "r.1", "playing", "barrier", 0, 6, 7, 1e-9, TWO, [], [], [], "late"
    ),
}


def pinned(name):
    return json.loads((PINNED / f"{name}.json").read_text())


def played(scenario):
    with redirect_stderr(StringIO()), ranbus.Session(scenario) as session:
        for _ in session:
            pass
    return session.run


def columns_of(run):
    return {name: [f"{one.name}: {one.type}" for one in run.table(name).schema] for name in TABLES}


def identity_of(run):
    counted = "rounds", "messages_in", "bytes_in", "messages_out", "bytes_out"
    return {
        "inputs": run.about["inputs"],
        "fingerprints": run.about["fingerprints"],
        "totals": {name: sum(run.slots[name].to_pylist()) for name in counted},
    }


def arithmetic():
    """A digest of this machine's exp, log and so on, whose last bits differ between processors."""
    values = np.linspace(0.01, 9.0, 2000)
    results = [function(values) for function in (np.exp, np.log, np.log10, np.cos, np.sin)]
    results += [
        values**-1.5,
        [math.exp(-one) + math.log(one) + one**-1.5 for one in values.tolist()],
    ]
    return hashlib.sha256(np.array(results).tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("name", MESSAGES)
def test_the_bytes_on_the_wire(name):
    frame = bytes.fromhex(pinned("frames")[name])
    assert encode(MESSAGES[name]) == frame
    assert decode(frame) == MESSAGES[name]


def test_every_message_and_bundled_scenario_is_pinned():
    assert {type(message) for message in MESSAGES.values()} == set(get_args(wire.Message))
    bundled = (Path(__file__).parents[1] / "scenarios").glob("*.toml")
    assert sorted(path.stem for path in bundled) == SCENARIOS


def test_the_tables_keep_their_columns_and_gain_new_ones_only_at_the_end():
    now = columns_of(played("fig14"))
    for name, columns in pinned("columns").items():
        assert now[name][: len(columns)] == columns


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_fingerprints_messages_and_slices_of_a_bundled_scenario(scenario):
    run, then = played(scenario), pinned("scenarios")
    assert identity_of(run) == then[scenario]
    slices = pq.read_table(PINNED / "slices" / f"{scenario}.parquet")
    now = run.slices.select(slices.column_names)
    if scenario not in UNDER_COVERAGE and arithmetic() == then["arithmetic"]:
        assert now.equals(slices)
    keys = ["cluster", "slot", "mvno", "rrh", "blocks"]
    assert now.select(keys).equals(slices.select(keys))
    for name in "users", "resources":
        assert now[name].to_pylist() == pytest.approx(slices[name].to_pylist(), rel=1e-9, abs=1e-9)


def write_pins():
    bundled = (Path(__file__).parents[1] / "scenarios").glob("*.toml")
    runs = {path.stem: played(path.stem) for path in sorted(bundled)}
    files = {
        "frames": {name: encode(message).hex() for name, message in MESSAGES.items()},
        "columns": columns_of(runs["fig14"]),
        "scenarios": {"arithmetic": arithmetic()} | {k: identity_of(v) for k, v in runs.items()},
    }
    for name, content in files.items():
        (PINNED / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
    (PINNED / "slices").mkdir(exist_ok=True)
    for name, run in runs.items():
        pq.write_table(run.slices, PINNED / "slices" / f"{name}.parquet", compression="zstd")


if __name__ == "__main__":
    write_pins()
