"""What many tests share: games, scenarios, an independent Nash gap, and real processes."""

import json
import re
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import tomli_w
from scipy.optimize import brentq

import ranbus
from ranbus.model.qp import FlowProgramme, Programme
from ranbus.results.store.parts import part_name
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.studies.sweep.trials import run_trials
from ranbus_agents import Learner
from ranbus_broker import Pricing

ROOT = Path(__file__).parents[1]
_DASK = sys.executable, "-m", "dask"
_QUIET = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

WORKED = {
    "capacity": [100, 200, 50],
    "price": [10, 12, 4],
    "users": [120, 60],
    "price_weight": [0.02, 0.1],
}
COVERED = {"reach": [[1, 0, 0], [1, 1, 0], [0, 1, 1]], "zone_share": [0.5, 0.3, 0.2]}
OWN_SHARES = {"zone_share": [[0.5, 0.3, 0.2], [0, 0.2, 0.8]]}
LOADED = OWN_SHARES | {"load": [[0.5, 0, 0], [0.6, 1, 0], [0, 1.5, 0.8]]}
VALUED = {"user_value": [2, 3]}
WORKED_EQUILIBRIUM = [[33.714286, 75.428571, 10.857143], [18.857143, 13.714286, 27.428571]]

# As gate.py: adaptive pricing that holds a run before slot N while the file gate-N exists.
GATE = """
import os, time
from ranbus.model.pricing import Adaptive

class Gate(Adaptive):
    def prices(self, market):
        while os.path.exists(f"gate-{market.slot}"):
            time.sleep(0.01)
        return super().prices(market)
"""


class Creeping(Pricing):
    """A policy whose prices depend on how often it has been called."""

    markup = 0

    def prices(self, market):
        self.markup += 1
        return market.list_price + self.markup * np.arange(len(market.capacity))


class Remembering(Learner):
    """Its moves depend on all that it has done, in every slot."""

    moves = 0

    def step(self, view):
        self.moves += 1
        pace = view.rng.uniform(0.2, 0.5) / self.moves**0.3
        return (1 - pace) * view.allocation + pace * view.best_response()


def random_game(seed, mvnos=6, rrhs=12, decades=2, weight=5e-2):
    random = np.random.default_rng(seed)
    m, r = random.integers(1, mvnos + 1), random.integers(1, rrhs + 1)
    return ranbus.Game(
        10 ** random.uniform(1, 1 + decades, r),
        np.maximum(random.normal(10, 4, r), 0),
        10 ** random.uniform(1, 1 + decades, m),
        random.uniform(0, weight, m),
    )


def zoned_game(seed, *, parts=False):
    """Even seeds draw from a few round numbers, with ties, empty zones and worthless users."""
    random = np.random.default_rng(seed)
    mvnos, rrhs, zones = random.integers(1, [6, 9, 12])

    def drawn(size, *choices):
        picked = random.choice(choices, size)
        return picked * random.uniform(0.5, 2, size) if seed % 2 else picked

    capacity, price = drawn(rrhs, 0, 50, 100, 100, 200), drawn(rrhs, 0, 5, 10, 10)
    capacity[0] = capacity[0] or 100
    share = drawn(zones, 0, 1, 1, 2) + (np.arange(zones) == 0)
    rest = (
        drawn(mvnos, 0, 20, 100, 100),
        drawn(mvnos, 0, 0.01, 0.1, 0.1),
        random.random((zones, rrhs)) < random.choice([0.2, 0.5, 1]),
        share / share.sum(),
        drawn(mvnos, 0, 0.05, 1, 2, 5, np.inf) if seed % 3 else None,
    )
    return rest if parts else ranbus.Game(capacity, price, *rest)


def loaded_game(seed):
    """A game on loads, in which MVNOs have zones of their own, and some zones have nobody.

    By the seed's remainder over 3, loads are a few round numbers, so that ties and cycles are
    common; or are those and lie four decades apart; or are spread evenly over four decades.
    """
    random = np.random.default_rng(seed)
    mvnos, rrhs, zones = random.integers(1, [5, 9, 14])

    def drawn(size, *choices):
        return random.choice(choices, size)

    shape = zones, rrhs
    load = [
        drawn(shape, 0.5, 1, 1, 2, 4),
        drawn(shape, 0.01, 0.1, 1, 1, 10, 100),
        10 ** random.uniform(-2, 2, shape),
    ][seed % 3] * (random.random(shape) < drawn(None, 0.3, 0.6, 1))
    capacity = drawn(rrhs, 0, 50, 100, 100, 200)
    capacity[0] = capacity[0] or 100
    share = drawn((mvnos, zones), 0, 0, 1, 1, 2) + np.eye(zones)[random.integers(zones, size=mvnos)]
    return ranbus.Game(
        capacity,
        drawn(rrhs, 0, 5, 10, 10),
        drawn(mvnos, 0, 20, 100, 100, 100),
        drawn(mvnos, 0, 0.01, 0.1, 0.1),
        zone_share=share / share.sum(axis=1, keepdims=True),
        user_value=drawn(mvnos, 0, 0.05, 1, 2, 5, 50, np.inf) if seed % 2 else None,
        load=load,
        rate=drawn(mvnos, 0.5, 1, 2) if seed % 5 == 0 else None,
    )


def scenario_of(*games, **keys):
    """A scenario with a slot for each game. MVNOs are m0, m1, …, and RRHs r0, r1, …"""

    def tables(prefix, *fields):
        columns = [
            np.array([getattr(game, field) for game in games]).T.tolist() for field in fields
        ]
        rows = enumerate(zip(*columns, strict=True))
        return [
            {"name": f"{prefix}{at}", **dict(zip(fields, row, strict=True))} for at, row in rows
        ]

    rrh, mvno = tables("r", "capacity", "price"), tables("m", "users", "price_weight")
    return {"slots": len(games), "rounds_per_slot": 20_000, "rrh": rrh, "mvno": mvno, **keys}


def worked_scenario(slots=1, **keys):
    return scenario_of(*[ranbus.Game(**WORKED)] * slots, **keys)


def write_scenario(scenario, name="scenario.toml"):
    Path(name).write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return name


def qp_equilibrium(game):
    if not game.users.any():
        return np.zeros((len(game.users), len(game.capacity)))
    return Programme(game).piqp(1e-11)()


def by_a_qp(game, objective, note, *, social):
    """Return the solution of a solver that reaches this objective, and no lower.

    On a few games in ten thousand, Clarabel stalls above the minimum. PIQP must then agree.
    """
    programme = FlowProgramme(game, social=social)
    allocation = programme.clarabel(1e-12)()
    if programme.objective > objective * (1 + 1e-7):
        allocation = programme.piqp(1e-12)()
    assert objective == pytest.approx(programme.objective, rel=1e-7), note
    return allocation


def slow_nash_gap(game, allocation):
    """The definition, by root finding, sharing no code with the kernels."""
    up, gaps = game.capacity > 0, [0.0]
    capacity, xi = game.capacity[up], np.asarray(allocation)[:, up]
    for own, users, weight in zip(xi, game.users, game.price_weight, strict=True):
        if users:
            f = (xi.sum(axis=0) - own) / capacity + weight * game.price[up]

            def response(level, f=f):
                return capacity / 2 * np.maximum(level - f, 0)

            top = f.max() + 4 * users / capacity.sum()
            best = response(
                brentq(lambda x, n=users: response(x).sum() - n, f.min(), top, xtol=1e-15)
            )
            gaps.append(1 - best @ (f + best / capacity) / (own @ (f + own / capacity)))
    return max(gaps)


def session_of(scenario, values=None, engine="sim"):
    """One that records nothing, and prints no notes."""
    return ranbus.Session.over((prepare(scenario, values), RunOptions(engine)))


def slots_of(scenario, values=None):
    return list(session_of(scenario, values))


def game_of(run, slot):
    rrhs, mvnos = (run.table(name, slot=slot).to_pydict() for name in ("rrhs", "mvnos"))
    return ranbus.Game(rrhs["capacity"], rrhs["price"], mvnos["users"], mvnos["price_weight"])


def rewind(folder, finished):
    """Leave a run as if it had been killed after so many slots, as it was writing later ones."""
    kept = ranbus.load(folder).slots.select(["cluster", "slot"]).to_pylist()[:finished]
    keys = [tuple(row.values()) for row in kept]
    for part in Path(folder).glob("*/c*.parquet"):
        table = pq.read_table(part)
        pairs = zip(table["cluster"].to_pylist(), table["slot"].to_pylist(), strict=True)
        before = table.filter([pair in keys for pair in pairs])
        span = re.findall(r"c(\d+)-s(\d+)", part.name)
        if tuple(map(int, span[-1])) not in keys:
            if part.parent.name == "slots":
                part.unlink()
            if len(before):
                first = tuple(map(int, span[0]))
                with pq.ParquetWriter(
                    part.with_name(part_name((first, keys[-1]))), table.schema
                ) as out:
                    for cluster in before["cluster"].unique():
                        out.write_table(before.filter(pc.equal(before["cluster"], cluster)))
    summary = Path(folder, "summary.json")
    summary.write_text(json.dumps({**json.loads(summary.read_text()), "status": "running"}))


def events_of(run):
    return [(row["kind"], row["subject"]) for row in run.table("events").to_pylist()]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def finished_slots(folder):
    return (
        sum(ranbus.load(folder).finished.values()) if Path(folder, "summary.json").exists() else 0
    )


def logged(folder, text):
    log = Path(folder, "logs", "broker.jsonl")
    return log.exists() and text in log.read_text()


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class InProcess:
    """Stands in for a sweep's pool where only the numbers matter, and starts no process."""

    def run(self, sweep, chunks):
        return ((chunk, run_trials(sweep, *chunk)) for chunk in chunks)


class Commands:
    """Starts commands, and at the end kills by id any that still run."""

    def __init__(self):
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            with suppress(psutil.NoSuchProcess):
                if process.poll() is None:
                    process.kill()
            process.communicate()

    def program(self, *words, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self._started.append(subprocess.Popen(list(map(str, words)), **pipes, **options))
        return self._started[-1]

    def start(self, *arguments, **options):
        return self.program(sys.executable, "-m", "ranbus", *arguments, **options)

    def finish(self, process, status=0):
        """Wait, check the exit status, and return stdout and stderr."""
        out, err = process.communicate(timeout=180)
        assert process.returncode == status, err
        assert "Traceback" not in err, err
        return out, err

    def run(self, *arguments, status=0, **options):
        return self.finish(self.start(*arguments, **options), status)

    def dask_scheduler(self):
        """Start one by its own command, and return its address."""
        file = Path("scheduler.json")
        self.scheduler = self.program(
            *_DASK, "scheduler", "--port", 0, "--scheduler-file", file, *_QUIET
        )
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        return json.loads(file.read_text())["address"]

    def dask_worker(self, address, *extra, **options):
        return self.program(*_DASK, "worker", address, "--no-nanny", *extra, *_QUIET, **options)

    def wait_for_workers(self, address, count):
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)

    def worked_agents(self, address, *extra):
        return [self.worked_agent(address, seat, *extra) for seat in (0, 1)]

    def worked_agent(self, address, seat, *extra):
        own = "--users", WORKED["users"][seat], "--price-weight", WORKED["price_weight"][seat]
        return self.start("agent", address, "--name", f"m{seat}", *own, *extra)


AWKWARD_NAMES = [
    "</script><script>document.title='owned'</script>",
    "[red]",
    "$\\x$",
    "=1+1",
    "../x",
    "_a\x1b[2J",
]


def awkward_run(**options):
    rrhs = [{"name": name, "capacity": 100} for name in AWKWARD_NAMES]
    scenario = {
        "name": AWKWARD_NAMES[0],
        "rounds_per_slot": 3,
        "rrh": rrhs,
        "mvno": [{"name": name, "users": 5} for name in AWKWARD_NAMES],
    }
    return ranbus.simulate(scenario, **options)


def offers_in(message):
    """Return each set of keys that a message suggests."""
    message = re.sub(r"`swap` to (true|false)", r"`swap = \1`", message)
    found = re.findall(r"`(\w+ = [^`]+)`", message)
    return [tomllib.loads(f"keys = {{{one}}}")["keys"] for one in found]
