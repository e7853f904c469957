"""Where each slot of a run should have ended, for pictures to mark."""

import tomllib
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ranbus.errors import UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.solvers import equilibrium
from ranbus.results.store.columns import SETTLED, load_column
from ranbus.results.store.names import SCENARIO
from ranbus.results.store.reader import StoredRun


class Equilibria(NamedTuple):
    """Each RRH's congestion and load at the equilibrium of each slot.

    Both are (slots, R), with NaN where an RRH is unavailable or the equilibrium is not known.
    """

    congestion: Floats
    load: Floats


def equilibria(run: StoredRun, cluster: int) -> Equilibria:
    """Return the equilibrium of each of a cluster's slots, as far as it can be known.

    A slot that settled gives its own result. The others are solved again from the run's tables.
    That is not possible under coverage or 3GPP's radio, as the tables do not say which RRHs reach
    which users. Nor is it possible if the broker knew no private values.
    """
    misplaced = run.table("slots", cluster=cluster)["misplaced"].to_numpy()
    rrhs, mvnos = run.table("rrhs", cluster=cluster), run.table("mvnos", cluster=cluster)
    counted = load_column(rrhs)
    capacity, price, load = _by_slot(rrhs, len(misplaced), "capacity", "price", counted)
    load = np.where((misplaced <= SETTLED)[:, None], load, np.nan)
    radio = tomllib.loads(run.text_of(SCENARIO)).get("radio", {})
    if counted == "users" and not radio.get("coverage") and (misplaced > SETTLED).any():
        users, weight, value = _by_slot(
            mvnos, len(misplaced), "users", "price_weight", "user_value"
        )
        for at in np.flatnonzero(misplaced > SETTLED):
            values = np.nan_to_num(value[at], nan=np.inf)
            game = Game(capacity[at], price[at], users[at], weight[at], user_value=values)
            with suppress(UncertifiedError):
                load[at] = equilibrium(game).allocation.sum(axis=0)
    load[capacity == 0] = np.nan
    return Equilibria(load / np.where(capacity > 0, capacity, 1.0), load)


def _by_slot(table: pa.Table, slots: int, *keys: str) -> list[Floats]:
    """Return some of a table's columns, each with a row for each of its `slots`."""
    return [table[key].to_numpy().reshape(slots, -1) for key in keys]
