"""A fork after 2,000 slots beside one after 20, and the cost of being able to interrupt a step."""

import itertools
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import ranbus
from common import finish, interleave, judge, ratio
from ranbus.results.store.names import JOURNALS

EARLY, LATE, REPEATS = 20, 2000, 15
KEYS = {"slots": LATE + REPEATS + 1, "rounds_per_slot": 10, "mvnos.users": 5000}
_numbers = itertools.count()


def new_folder(parent: Path | None) -> Path | None:
    return parent and parent / str(next(_numbers))


def steered_session(slots: int, folders: Path | None) -> ranbus.Session:
    session = ranbus.Session("fig14", set=KEYS, out=new_folder(folders))
    for _ in range(slots):
        session.step(price=10)
    return session


def fork_ms(session: ranbus.Session, folders: Path | None) -> float:
    """Each fork follows a new step, so none can reuse all that the one before it found."""
    session.step(price=10)
    started = time.perf_counter()
    with session.fork(out=new_folder(folders)):
        return 1e3 * (time.perf_counter() - started)


def plain_write_ms(content: bytes, folders: Path) -> float:
    """The least that a fork into a folder can take, if it must put `content` on the disk."""
    started = time.perf_counter()
    with (folders / str(next(_numbers))).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return 1e3 * (time.perf_counter() - started)


def journal_of(session: ranbus.Session, folders: Path) -> bytes:
    """The slots that a fork of a session in memory writes to its folder."""
    with session.fork(out=folders / "sample"):
        return b"".join(path.read_bytes() for path in (folders / "sample" / JOURNALS).iterdir())


def step_ms(*, interruptible: bool) -> float:
    session = ranbus.Session("fig14", set=KEYS | {"slots": 100}, interruptible=interruptible)
    started = time.perf_counter()
    slots = len(list(session))
    return 1e3 * (time.perf_counter() - started) / slots


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        places = {"memory": None, "a folder": Path(scratch)}
        for (kept, own), (forked, theirs) in itertools.product(places.items(), repeat=2):
            with steered_session(EARLY, own) as early, steered_session(LATE, own) as late:
                cases = {
                    "early": partial(fork_ms, early, theirs),
                    "late": partial(fork_ms, late, theirs),
                }
                if theirs and not own:
                    cases["plain write"] = partial(plain_write_ms, journal_of(late, theirs), theirs)
                print(f"\nfrom {kept} into {forked}, after {EARLY} slots and after {LATE:,}")
                times = interleave(cases, REPEATS, "ms")
            growth = ratio(times, "late", "early")
            if "plain write" in times:
                print(f"late over early, as every slot has to be written: {growth:.3g}")
                judge("late over a plain write", ratio(times, "late", "plain write"), at_most=2)
            else:
                judge(f"from {kept} into {forked}, late over early", growth, at_most=2)
    steps = {
        "an interruptible step": partial(step_ms, interruptible=True),
        "a step that is not": partial(step_ms, interruptible=False),
    }
    print(f"\nthe first over the second: {ratio(interleave(steps, REPEATS, 'ms'), *steps):.3g}")
    finish()


if __name__ == "__main__":
    main()
