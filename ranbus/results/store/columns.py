"""The tables of a run folder, with one entry for each column. docs/results.md explains them.

A new column goes at the end of its table. Older folders then read with nulls in it.
"""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.model.arrays import Floats
from ranbus.model.rates import Figures
from ranbus.results.store.sources import PlayedSlot
from ranbus.results.store.table import FLAG, INTEGER, TEXT, VECTOR, Column, Table
from ranbus.results.store.totals import (
    added,
    bought,
    if_only_one,
    largest,
    mean_weighted_by,
    ratio_of_costs,
)

FORMAT = 2

GAP_COLUMNS = {"rounds_to_1e-3": 1e-3, "rounds_to_1e-6": 1e-6, "rounds_to_1e-9": 1e-9}
SETTLED = 1e-4  # the `misplaced` that counts as the equilibrium: one user in ten thousand
SETTLED_GAP = 1e-9  # the gap that counts as the equilibrium where `misplaced` is not known
# What placed the users in a slot with no rounds, by `slicing.placement`.
PLACED_BY = {"game": "the exact solver", "strongest": "the strongest RRH", "optimum": "the optimum"}
DROP_REASONS = (
    "malformed",
    "oversized",
    "stale",
    "duplicate",
    "negative",
    "non-finite",
    "infeasible",
    "unauthorised",
    "version",
)


def _integers(*names: str) -> list[Column]:
    """Declare measured columns of whole numbers."""
    return [Column(name, INTEGER) for name in names]


def _percentiles(*kinds: str) -> list[Column]:
    """Declare the median, the 99th percentile and the maximum of each kind of measured time."""
    return [Column(f"{kind}_{level}_s") for kind in kinds for level in ("p50", "p99", "max")]


def _if_private(value_of: Callable[[PlayedSlot], Any]) -> Callable[[PlayedSlot], Any]:
    """Wrap a value that needs the MVNOs' private values, so that a broker alone records null."""
    return lambda slot: value_of(slot) if slot.private else None


def _unserved(slot: PlayedSlot) -> Any:
    """Return each MVNO's unserved users. A missing MVNO has no users in the tables."""
    return np.where(slot.game.users > 0, slot.unserved, 0.0)


def _head_count(count_in: Callable[[Floats], Any]) -> Callable[[PlayedSlot], Any]:
    """Wrap a count of the users who are served. A broker alone knows none if it deals in blocks."""

    def value_of(slot: PlayedSlot) -> Any:
        if not slot.in_blocks:
            return count_in(slot.allocation)
        return count_in(slot.placed) if slot.private else None

    return value_of


def _if_in_blocks(value_of: Callable[[PlayedSlot], Any]) -> Callable[[PlayedSlot], Any]:
    """Wrap a value that is null under the paper's radio."""
    return lambda slot: value_of(slot) if slot.in_blocks else None


def _guarantee_calls(count_in: Callable[[Any], Any]) -> Callable[[PlayedSlot], Any]:
    """Wrap a count of the slices that their guarantee holds up. It is null if no MVNO has one."""
    return lambda slot: count_in(slot.on_guarantee) if slot.guarantee.any() else None


def _all_users(slot: PlayedSlot) -> Any:
    """Return the users of all MVNOs. A broker alone knows at most of those who are served."""
    placed = _head_count(lambda placed: float(placed.sum()))(slot)
    return placed + float(_unserved(slot).sum()) if slot.private else placed


def _users_of_mvnos(slot: PlayedSlot) -> Any:
    """Return each MVNO's users. A broker alone knows at most of those who are served."""
    return slot.game.users if slot.private else _head_count(lambda placed: placed.sum(axis=1))(slot)


def _by_owner(slot: PlayedSlot, by_rrh: Floats) -> Floats:
    """Return the sum of a value over each owner's RRHs."""
    return np.bincount(slot.owner_of, by_rrh, len(slot.owners)).astype(np.float64)


def _users_of_owners(slot: PlayedSlot) -> Any:
    """Return the users whom each owner's RRHs serve."""
    return _head_count(lambda placed: _by_owner(slot, placed.sum(axis=0)))(slot)


def _prices_of_owners(slot: PlayedSlot) -> Floats:
    """Return the mean price of each owner's available RRHs, or NaN if it has none."""
    up = np.sign(slot.capacity)
    count = _by_owner(slot, up)
    return _by_owner(slot, slot.price * up) / np.where(count > 0, count, np.nan)


def _of_each_mvno(name: str) -> Column:
    """Declare one figure of what each MVNO's users get."""
    return Column(name, of_slot=lambda slot: slot.rates and slot.rates.figure(name))


def _of_all_users(name: str, label: str, **more: Any) -> Column:
    """Declare one figure of what all users get. Clusters' percentiles give no total."""

    def value_of(slot: PlayedSlot) -> float | None:
        value = getattr(slot.rates.overall, name) if slot.rates else math.nan
        return None if math.isnan(value) else value

    return Column(name, of_slot=value_of, label=label, **{"total": if_only_one, **more})


def _mean_congestion(slot: PlayedSlot) -> float:
    """Return the mean congestion of the RRHs that are available."""
    congestion = slot.congestion[slot.capacity > 0]
    return float(congestion.sum()) / max(len(congestion), 1)


def _user_values(slot: PlayedSlot) -> Any:
    """Return each MVNO's user value, with NaN for an MVNO that has none."""
    return np.where(slot.game.values < np.inf, slot.game.values, np.nan)


ROUNDS = Table(
    "rounds",
    Column("round", INTEGER),
    Column("gap"),
    Column("mean_congestion"),
    Column("duration_s"),
    Column("exact", FLAG),
    Column("staleness", INTEGER),
    Column("misplaced"),
)

CONGESTION = Table("congestion", Column("round", INTEGER), Column("congestion", VECTOR))

RRHS = Table(
    "rrhs",
    Column("rrh", TEXT, of_cluster=lambda cluster: cluster.rrhs),
    Column("capacity", of_slot=lambda slot: slot.capacity),
    Column("price", of_slot=lambda slot: slot.price),
    Column("congestion", of_slot=lambda slot: slot.congestion),
    Column("users", of_slot=_head_count(lambda placed: placed.sum(axis=0))),
    Column("resources", of_cluster=lambda cluster: cluster.resources),
    Column("class", TEXT, of_cluster=lambda cluster: cluster.layout.classes),
    Column("x_m", of_cluster=lambda cluster: cluster.layout.position_m[:, 0]),
    Column("y_m", of_cluster=lambda cluster: cluster.layout.position_m[:, 1]),
    Column("lat", of_cluster=lambda cluster: cluster.layout.lat_lon[:, 0]),
    Column("lon", of_cluster=lambda cluster: cluster.layout.lat_lon[:, 1]),
    Column("blocks", INTEGER, of_cluster=lambda cluster: cluster.blocks),
    Column("need", of_slot=_if_in_blocks(lambda slot: slot.load)),
    Column("azimuth_deg", of_cluster=lambda cluster: cluster.layout.azimuth_deg),
    Column("owner", TEXT, of_cluster=lambda one: [one.owners[at] for at in one.owner_of]),
)

MVNOS = Table(
    "mvnos",
    Column("mvno", TEXT, of_cluster=lambda cluster: cluster.mvnos),
    Column("users", of_slot=_users_of_mvnos),
    Column("cost", of_slot=_if_private(lambda slot: slot.costs)),
    Column("price_weight", of_slot=lambda slot: slot.private and slot.private.price_weight),
    Column("state", TEXT, of_slot=lambda slot: slot.states),
    *_percentiles("reply", "compute", "wait"),
    Column("learner", TEXT),
    Column("unserved", of_slot=_if_private(_unserved)),
    Column("user_value", of_slot=_if_private(_user_values)),
    Column("rate_mbps", of_slot=lambda slot: slot.rates and slot.game.rates),
    *map(_of_each_mvno, Figures._fields),
    Column("share", of_slot=lambda slot: slot.share),
    Column("guarantee", of_slot=lambda slot: slot.guarantee),
    Column("on_guarantee", INTEGER, of_slot=_guarantee_calls(lambda held: held.sum(axis=1))),
    Column("equilibrium_cost", of_slot=_if_private(lambda slot: slot.equilibrium_costs)),
    Column("regret"),
)

OWNERS = Table(
    "owners",
    Column("owner", TEXT, of_cluster=lambda cluster: cluster.owners),
    Column("users", of_slot=_users_of_owners),
    Column("profit", of_slot=lambda slot: [one.profit for one in slot.takings]),
    Column("mean_price_paid", of_slot=lambda slot: [one.mean_price_paid for one in slot.takings]),
    Column("price", of_slot=_prices_of_owners),
    Column("need", of_slot=_if_in_blocks(lambda slot: _by_owner(slot, slot.load))),
)

SLICES = Table(
    "slices",
    Column("mvno", TEXT, implied=True),
    Column("rrh", TEXT, implied=True),
    Column("users", of_slot=_head_count(lambda placed: placed)),
    Column("resources", of_slot=lambda slot: slot.resources),
    Column("blocks", INTEGER, of_slot=lambda slot: slot.blocks),
    Column("need", of_slot=_if_in_blocks(lambda slot: slot.allocation)),
    Column("part", of_slot=lambda slot: slot.parts),
    Column("on_guarantee", FLAG, of_slot=_guarantee_calls(lambda held: held)),
)

POSITIONS = Table(
    "positions",
    Column("x_m"),
    Column("y_m"),
    Column("unserved"),
    Column("mvno", TEXT),
    Column("rrh", TEXT),
    Column("sinr_db"),
    Column("rate_mbps"),
)

RATES = Table("rates", Column("mvno", TEXT), Column("percentile", INTEGER), Column("rate_mbps"))

EVENTS = Table(
    "events",
    Column("round", INTEGER),
    Column("kind", TEXT),
    Column("subject", TEXT),
    Column("detail", TEXT),
    *_integers(*GAP_COLUMNS, "rounds_to_settle"),
)

SCORES = Table(
    "scores",
    Column("mvno", TEXT, implied=True),
    Column("rrh", TEXT, implied=True),
    Column("score"),
    index="seat",
)

SLOTS = Table(
    "slots",
    Column("status", TEXT),
    Column(
        "rounds",
        INTEGER,
        of_slot=lambda slot: slot.rounds,
        total=largest,
        label="Rounds",
        heading="rounds",
        format="d",
    ),
    Column(
        "gap",
        of_slot=lambda slot: slot.gap,
        total=largest,
        label="Nash gap",
        heading="gap",
        format=".1e",
    ),
    Column(
        "mvnos",
        INTEGER,
        of_slot=lambda slot: int(np.count_nonzero(slot.allocation.any(axis=1))),
        total=largest,
        label="MVNOs with users",
        heading="MVNOs",
        format="d",
    ),
    Column(
        "rrhs",
        INTEGER,
        of_slot=lambda slot: int(np.count_nonzero(slot.capacity)),
        total=added,
        label="Available RRHs",
        heading="RRHs",
        format="d",
    ),
    Column("users", of_slot=_all_users, total=added, label="Users", heading="users", format=",.0f"),
    Column(
        "mean_congestion",
        of_slot=_mean_congestion,
        total=mean_weighted_by(itemgetter("rrhs")),
        label="Mean congestion (load / capacity)",
        heading="congestion",
        format=".4g",
    ),
    Column(
        "max_congestion",
        of_slot=lambda slot: float(slot.congestion.max()),
        total=largest,
        label="Highest congestion (load / capacity)",
    ),
    Column(
        "cost",
        of_slot=_if_private(lambda slot: float(slot.costs.sum())),
        total=added,
        label="Total cost to MVNOs",
        heading="cost",
        format=".9g",
    ),
    Column(
        "price_of_anarchy",
        of_slot=lambda slot: slot.price_of_anarchy,
        total=ratio_of_costs,
        label="Price of anarchy",
        heading="PoA",
        format=".4f",
    ),
    Column(
        "profit",
        of_slot=lambda slot: slot.profit,
        total=added,
        label="Profit (price units)",
        heading="profit",
        format=",.0f",
    ),
    Column(
        "mean_price_paid",
        of_slot=lambda slot: slot.mean_price_paid,
        total=mean_weighted_by(bought),
        label="Mean price paid (price units)",
        heading="price",
        format=".2f",
    ),
    Column("duration_s", label="Time to converge (s)"),
    *_percentiles("round"),
    *_integers(*GAP_COLUMNS, "max_staleness"),
    *_integers("messages_in", "bytes_in", "messages_out", "bytes_out"),
    *_integers(*(f"dropped_{reason}" for reason in DROP_REASONS)),
    Column(
        "misplaced",
        of_slot=lambda slot: slot.misplaced,
        total=largest,
        label="Share of an MVNO's users misplaced",
        heading="misplaced",
        format=".1e",
    ),
    *_integers("rounds_to_settle", "repeats_in", "repeats_out"),
    Column(
        "unserved",
        of_slot=_if_private(lambda slot: float(_unserved(slot).sum())),
        total=added,
        label="Users unserved",
        heading="unserved",
        format=",.0f",
    ),
    Column(
        "need",
        of_slot=_if_in_blocks(lambda slot: float(slot.load.sum())),
        total=added,
        label="Blocks needed",
    ),
    _of_all_users(
        "satisfied",
        "Share of users who get their rate",
        total=mean_weighted_by(itemgetter("users")),
        heading="satisfied",
        format=".1%",
    ),
    _of_all_users(
        "rate_p5_mbps", "5th percentile of rate (Mbit/s)", heading="p5 Mbit/s", format=".3g"
    ),
    _of_all_users("rate_p50_mbps", "Median rate (Mbit/s)", heading="median Mbit/s", format=".3g"),
    _of_all_users("rate_mean_mbps", "Mean rate (Mbit/s)"),
    _of_all_users("fairness", "Jain's index of rate over wish"),
    Column("placement", TEXT, of_slot=lambda slot: slot.placement),
    Column("sharing", TEXT, of_slot=lambda slot: slot.sharing),
    Column("scheduler", TEXT, of_slot=_if_in_blocks(lambda slot: slot.scheduler)),
    Column(
        "on_guarantee",
        INTEGER,
        of_slot=_guarantee_calls(lambda held: int(held.sum())),
        total=added,
        label="Slices held up by a guarantee",
        heading="on guarantee",
        format="d",
    ),
    Column("skipped_ticks", INTEGER),
    Column("opened_at"),
    Column(
        "monopoly_price",
        of_slot=lambda slot: slot.monopoly and slot.monopoly[0],
        total=if_only_one,
        heading="monopoly's",
        format=".2f",
    ),
    Column("monopoly_profit", of_slot=lambda slot: slot.monopoly and slot.monopoly[1], total=added),
)

# `slots` comes last, because a segment counts as written once its part of that table is in place.
TABLES = ROUNDS, CONGESTION, RRHS, MVNOS, SLICES, POSITIONS, EVENTS, SCORES, RATES, OWNERS, SLOTS
SCHEMAS = {table.name: table.schema for table in TABLES}


def load_column(rows: pa.Table) -> str:
    """Return the column of `rrhs` or `slices` that has what the game counts: blocks, or users."""
    return "users" if rows["need"].null_count else "need"


def with_all_columns(name: str, part: pa.Table) -> pa.Table:
    """Return a part of a table, with nulls in the columns that were added since it was written."""
    for field in SCHEMAS[name]:
        if field.name not in part.schema.names:
            part = part.append_column(field, pa.nulls(len(part), field.type))
    return part
