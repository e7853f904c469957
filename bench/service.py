"""A service's shortest period, the time from demand to its grant, and its growth with time."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import psutil

import ranbus
import ranbus_agents
from common import finish, judge, ranbus_command

AGENTS, SLOTS, LONG_RUN = 20, 600, 200_000
MULTIPLES = (5, 4, 3, 2.5, 2, 1.5)  # of a median slot's own rounds


def finished(folder: Path) -> int:
    return ranbus.load(folder).finished.get(0, 0) if (folder / "summary.json").exists() else 0


@contextmanager
def running(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    process = ranbus_command(*arguments)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def slots_at(folder: Path, every_s: float, count: int = SLOTS) -> dict[str, Any]:
    """Resume the service with a period, and return so many slots, after a second to settle in."""
    first = finished(folder) + round(1 / every_s)
    with running("broker", "--resume", folder, "--every", every_s):
        time.sleep(4 + count * every_s)  # reading the folder meanwhile would take a core
        while finished(folder) < first + count:
            time.sleep(2)
    table = ranbus.load(folder).table("slots", slot=range(first, first + count))
    return {name: table[name].to_numpy() for name in table.column_names}


def on_time(slots: dict[str, Any]) -> float:
    """The share of all ticks, skipped ones included, whose slot settled with every MVNO in it."""
    good = (slots["status"] == "completed") & (slots["mvnos"] == AGENTS)
    return float(good.sum() / (len(good) + slots["skipped_ticks"].sum()))


def demand_to_grant_s(lines: IO[bytes], grants: IO[bytes], every_s: float) -> list[float]:
    """Write new demands at random moments, and time each until a grant has those users."""
    random, times = np.random.default_rng(0), []
    for users in range(3000, 3201):
        time.sleep(random.uniform(0, every_s))
        started = time.perf_counter()
        lines.write(b'{"users": %d}\n' % users)
        lines.flush()
        while abs(sum(json.loads(grants.readline())["allocation"]) - users) > 0.01:
            pass
        times.append(time.perf_counter() - started)
    return times[1:]  # the first had old grants to read


def shortest_period(work: Path) -> None:
    """Every agent takes its grants, and all but the first have other users in every slot."""
    folder, address = work / "run", "tcp://127.0.0.1:5870"
    options = "--bind", address, "--learner", "newton", "--set", "stop_at_gap=1e-9", "--out", folder
    with ExitStack() as stack:
        agents = []
        for at in range(AGENTS):
            users = f"[{4000 + 50 * at},5000,{4500 - 70 * at}]" if at else "4000"
            own = "--name", f"mvno-{at}", "--users", users, "--price-weight", str(2.5e-5 * at)
            words = [sys.executable, "-m", "ranbus", "agent", address, "--live", *own]
            pipe = subprocess.DEVNULL if at else subprocess.PIPE
            agents.append(
                subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            )
            stack.callback(agents[-1].wait)
            stack.callback(agents[-1].terminate)
        with running("broker", "boston", "--every", 0.5, *options):
            while not finished(folder) or ranbus.load(folder).slots["mvnos"][-1].as_py() < AGENTS:
                time.sleep(1)
        easy = slots_at(folder, 0.1, 100)
        own_s, rounds = np.median(easy["duration_s"]), np.median(easy["rounds"])
        print(f"a median slot's opening and {rounds:g} rounds: {1e3 * own_s:.1f} ms", flush=True)
        shortest = np.inf
        for multiple in MULTIPLES:
            share = on_time(slots_at(folder, multiple * own_s))
            print(f"every {1e3 * multiple * own_s:.1f} ms: {share:.1%} on time", flush=True)
            if share >= 0.99:
                shortest = multiple
            elif shortest < np.inf:
                break
        judge("the shortest period over a median slot's own rounds", shortest, at_most=5)
        every_s = min(shortest, MULTIPLES[0]) * own_s
        assert agents[0].stdin
        assert agents[0].stdout
        with running("broker", "--resume", folder, "--every", every_s):
            times = demand_to_grant_s(agents[0].stdin, agents[0].stdout, every_s)
        median, worst = (1e3 * one for one in (statistics.median(times), np.percentile(times, 99)))
        print(f"from a line of demand to its grant: {median:.1f} ms, and {worst:.1f} ms at 99%")


def megabytes(folder: Path) -> float:
    sizes = []
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            sizes.append(path.stat().st_size)
    return sum(sizes) / 1e6


def long_run(work: Path) -> None:
    """One MVNO stays, while guests with ever new names come and go."""
    folder, address, samples = work / "long", f"ipc://{work}/bus", list[tuple[float, float]]()
    options = "--bind", address, "--learner", "newton", "--out", folder, "--metrics", "127.0.0.1:0"
    clock = "--every", 0.001, "--keep", 1000
    with (
        running("broker", "fig14", "--set", "positions.sample=100", *clock, *options) as broker,
        ranbus_agents.connect(address, name="steady", users=1000) as agent,
    ):
        for grant in agent:
            if grant.slot // 1000 >= len(samples):
                with ranbus_agents.connect(address, name=f"guest-{grant.slot}", users=50) as guest:
                    next(guest)
                samples.append(
                    (psutil.Process(broker.pid).memory_info().rss / 1e6, megabytes(folder))
                )
            if grant.slot >= LONG_RUN:
                break
    tenth = len(samples) // 10
    second, last = (
        np.median(samples[tenth : 2 * tenth], axis=0),
        np.median(samples[-tenth:], axis=0),
    )
    for what, early, late in zip(("memory", "disk"), second, last, strict=True):
        print(f"{what}: {early:.1f} MB in the second tenth, {late:.1f} MB in the last")
        judge(f"{what} in the last tenth over the second", late / early, at_most=1.2)


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        for part in shortest_period, long_run:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(work))
    finish()


if __name__ == "__main__":
    main()
