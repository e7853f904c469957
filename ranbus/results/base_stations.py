"""One slot's slices as files for base stations: 3GPP's RRMPolicyRatio, and OCUDU's configuration.

A station gives a slice ``floor(blocks × percent / 100)`` blocks. Each MVNO's minimum is chosen so
that this is its whole blocks where the percentages allow, and never more.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ranbus.errors import InputError
from ranbus.model.blocks import RESOURCES_PER_BLOCK, blocks_of_parts
from ranbus.model.radio import nr
from ranbus.model.sharing import guaranteed, is_exclusive
from ranbus.results.run import Run
from ranbus.results.store.columns import SETTLED, SETTLED_GAP, load_column
from ranbus.text import listed

Identities = Mapping[str, tuple[str, str, int, int]]  # by MVNO: its MCC, MNC, sst and sd

_OCUDU_SLICES = 253  # as many as a cell's 8-bit slice ids leave room for

_USUAL_BLOCKS = 51  # of 20 MHz at 30 kHz

CORE_FILE = "core-slices.yml"  # not .yaml, so that no RRH's file has this name or its pattern


class Cell(NamedTuple):
    """The slices of one RRH in one slot.

    `blocks` is the RRH's total. For each MVNO, `given` has its whole blocks, and `percent` the
    minimum percentage that stands for them. `dedicated` is the percentage within that which no
    other slice may borrow. The slices of an `exclusive` cell borrow nothing.
    """

    rrh: str
    up: bool
    blocks: int
    given: list[int]
    percent: list[int]
    dedicated: list[int]
    exclusive: bool

    @property
    def ratios(self) -> list[tuple[int, int, int]]:
        """Each slice's dedicated, minimum and maximum percentage."""
        if self.exclusive:
            return [(least, least, least) for least in self.percent]
        return [(own, least, 100) for own, least in zip(self.dedicated, self.percent, strict=True)]

    @property
    def left_out(self) -> int:
        """The number of the slices' blocks that the whole percentages fail to guarantee."""
        return sum(self.given) - self.guaranteed(self.blocks)

    def guaranteed(self, blocks: int) -> int:
        """Return how many blocks the percentages guarantee at a station that has `blocks`."""
        return sum(blocks * one // 100 for one in self.percent)


def cells_of(run: Run, slot: int, blocks: int | None = None) -> Iterator[Cell]:
    """Yield a `Cell` for every RRH of every cluster, in one slot.

    With `blocks`, every RRH has that many, in place of those that it had in the run. Under 3GPP's
    radio, an RRH whose capacity is below its blocks shares out only that part of them.
    """
    for cluster in range(run.about["clusters"]):
        allocation = run.allocation(slot, cluster)
        table = run.table("rrhs", cluster=cluster, slot=slot)
        rrhs = table.to_pylist()
        recorded = [  # release 0.1.0 recorded none
            row["resources"] // RESOURCES_PER_BLOCK if row["blocks"] is None else row["blocks"]
            for row in rrhs
        ]
        totals = [blocks] * len(rrhs) if blocks else recorded
        offered, capacity = np.array(totals, np.float64), table["capacity"].to_numpy()
        if load_column(table) == "need":
            scaled = capacity * offered / np.maximum(recorded, 1) if blocks else capacity
            offered = np.minimum(np.floor(scaled), offered)
        slices = blocks_of_parts(run.parts(slot, cluster), allocation, offered).T.tolist()
        guarantee = run.table("mvnos", cluster=cluster, slot=slot)["guarantee"].fill_null(0.0)
        owed = guaranteed(allocation, capacity, guarantee.to_numpy()) * offered
        exclusive = is_exclusive(
            run.table("slots", cluster=cluster, slot=slot)["sharing"][0].as_py()
        )
        for row, total, given, due in zip(rrhs, map(int, totals), slices, owed.T, strict=True):
            dedicated = [_dedicated(one, total) for one in due.tolist()]
            percent = _at_least(percentages(given, total), dedicated)
            yield Cell(row["rrh"], row["capacity"] > 0, total, given, percent, dedicated, exclusive)


def doubts(run: Run, slot: int) -> Iterator[str]:
    """Yield a note for each reason why a slot's slices may not be those that its MVNOs want."""
    rows, mvnos = (
        run.table("slots", slot=slot).to_pylist(),
        run.table("mvnos", slot=slot).to_pylist(),
    )
    for status in sorted({row["status"] for row in rows} - {"completed"}):
        yield f"slot {slot} has the status {status}"
    played = [row for row in rows if row["placement"] in (None, "game")]
    if (misplaced := max((row["misplaced"] or 0.0 for row in played), default=0.0)) > SETTLED:
        yield f"slot {slot} ended unsettled, with {misplaced:.2%} of an MVNO's users misplaced"
    gaps = [row["gap"] for row in played if row["misplaced"] is None]  # as under `ranbus broker`
    if (gap := max((1.0 if one is None else one for one in gaps), default=0.0)) > SETTLED_GAP:
        yield f"slot {slot} ended with a gap of {gap:.1e}, so it may be unsettled"
    if missing := dict.fromkeys(row["mvno"] for row in mvnos if row["state"] == "missing"):
        effect = ", and so given no blocks" * (not is_exclusive(rows[0]["sharing"]))
        yield f"missing from the bus in slot {slot}{effect}: {listed(missing)}"


def departures(run: Run, slot: int, blocks: int | None) -> Iterator[str]:
    """Yield a note for each way in which the files' cells differ from those that gave the rates.

    `blocks` is as for `cells_of`. A run under the paper's radio has no rates, and gets no note.
    """
    table = run.table("rrhs", slot=slot)
    if load_column(table) != "need":
        return
    up = [row for row in table.to_pylist() if row["capacity"] > 0]
    if blocks and (others := sorted({row["blocks"] for row in up} - {blocks})):
        yield (
            f"the run's slices and rates are for cells of {listed(others, 4)} blocks, so users "
            f"would get other rates on cells of {blocks}"
        )
    if cut := [row["rrh"] for row in up if row["capacity"] < row["blocks"]]:
        yield (
            f"in slot {slot} only a part of the blocks was on offer at {listed(cut, 4)}; the "
            "minimums share out that part, but a slice may also use the rest"
        )


def sizes_of(cells: Sequence[Cell]) -> str:
    """Return the cells' different numbers of blocks as text, such as "50 or 100 blocks"."""
    *smaller, largest = sorted({cell.blocks for cell in cells})
    return f"{listed(smaller, 4)} or " * bool(smaller) + f"{largest} blocks"


def misfits(cells: Sequence[Cell]) -> Iterator[str]:
    """Yield a note if some cells have a number of blocks that no NR cell has.

    The note says what those cells' percentages would guarantee at a usual station.
    """
    odd = [cell for cell in cells if cell.blocks not in nr.SIZES]
    if not odd:
        return
    text = f"no NR cell has {sizes_of(odd)}"
    if used := [cell.guaranteed(_USUAL_BLOCKS) for cell in odd if any(cell.given)]:
        text += f", and on a cell of {_USUAL_BLOCKS} a file guarantees as few as {min(used)}"
    yield f"{text}; give your cells' number with --blocks (20 MHz has 51 at 30 kHz, 106 at 15 kHz)"


def percentages(given: Sequence[int], blocks: int) -> list[int]:
    """Return each slice's minimum as a whole percentage of the RRH's `blocks`.

    No percentage gets its slice more blocks than it is `given`, and they sum to at most 100.
    """
    if not blocks:
        return [0] * len(given)
    percent = [_least_for(one, blocks) for one in given]
    # Percentages that were rounded up can be lowered. If all of those are, the sum is at most the
    # exact one.
    lower = {
        at: _least_for(blocks * percent[at] // 100 - 1, blocks)
        for at, one in enumerate(given)
        if percent[at] * blocks > 100 * one
    }
    excess = sum(percent) - 100
    # Lower first the slices that keep a block, then those that free most, then the largest.
    for at in sorted(lower, key=lambda at: (not lower[at], lower[at] - percent[at], -given[at])):
        if excess > 0:
            excess, percent[at] = excess - (percent[at] - lower[at]), lower[at]
    return percent


def _least_for(most: int, blocks: int) -> int:
    """Return the least percentage that gets as many of the `blocks` as possible, up to `most`."""
    highest = (100 * (most + 1) - 1) // blocks
    return -(-100 * (blocks * highest // 100) // blocks)


def _dedicated(owed: float, blocks: int) -> int:
    """Return the percentage that stands for a guarantee of `owed` blocks, rounded down."""
    return _least_for(blocks * int(100 * owed / blocks + 1e-9) // 100, blocks) if owed else 0


def _at_least(percent: list[int], floors: list[int]) -> list[int]:
    """Raise percentages to their `floors`, at the cost of those that are furthest above theirs."""
    raised = np.maximum(percent, floors)
    for _ in range(raised.sum() - 100):
        raised[np.argmax(raised - floors)] -= 1
    return [int(one) for one in raised]


def check_for_ocudu(identities: Identities) -> None:
    """Raise `InputError` unless a cell of OCUDU can hold a slice for each MVNO.

    Its slices have no PLMN, so no two MVNOs may share `sst` and `sd`.
    """
    if len(identities) > _OCUDU_SLICES:
        raise InputError(
            f"this run has {len(identities):,} MVNOs, but a cell of OCUDU holds at most "
            f"{_OCUDU_SLICES} slices"
        )
    owners: dict[tuple[int, int], str] = {}
    for name, (_, _, sst, sd) in identities.items():
        if (other := owners.setdefault((sst, sd), name)) != name:
            raise InputError(
                f"{other!r} and {name!r} differ only by `plmn`, which OCUDU's slices do not have; "
                "give them different `sst` or `sd`"
            )


def as_3gpp(cell: Cell, identities: Identities) -> str:
    """Return a cell's slices as a JSON array with an RRMPolicyRatio (TS 28.541) for each MVNO."""
    policies = [
        {
            "id": name,
            "attributes": {
                "resourceType": "PRB",
                "rRMPolicyMemberList": [
                    {"plmnId": {"mcc": mcc, "mnc": mnc}, "snssai": {"sst": sst, "sd": f"{sd:06X}"}}
                ],
                "rRMPolicyDedicatedRatio": dedicated,
                "rRMPolicyMinRatio": least,
                "rRMPolicyMaxRatio": most,
            },
        }
        for (name, (mcc, mnc, sst, sd)), (dedicated, least, most) in zip(
            identities.items(), cell.ratios, strict=True
        )
    ]
    return json.dumps(policies, indent=2) + "\n"


def as_ocudu(cell: Cell, identities: Identities) -> str:
    """Return a cell's slices as YAML, to give an OCUDU gNB as a further configuration file.

    The RRH's and the MVNOs' names appear in comments, each escaped to one line.
    """
    lines = [
        f"# RRH {json.dumps(cell.rrh)}, of {cell.blocks} blocks",
        "# Give this as the last -c file. A `slicing` under `cells:` would still override it.",
        "cell_cfg:",
        "  slicing:",
    ]
    for (name, (_, _, sst, sd)), ratios in zip(identities.items(), cell.ratios, strict=True):
        dedicated, least, most = ratios
        remark = f"  # {dedicated} of it by guarantee" * (dedicated > 0 and not cell.exclusive)
        lines += [
            f"    - sst: {sst}  # {json.dumps(name)}",
            f"      sd: {sd}",
            "      sched_cfg:",
            f"        min_prb_policy_ratio: {least}{remark}",
            f"        max_prb_policy_ratio: {max(most, 1)}",  # OCUDU takes no 0
        ]
    return "\n".join(lines) + "\n"


def as_core_list(identities: Identities, tac: int) -> str:
    """Return the slices that an OCUDU gNB announces to the core, as a further configuration file.

    They are listed by PLMN, in the one tracking area whose code is `tac`.
    """
    slices: dict[str, list[str]] = {}
    for name, (mcc, mnc, sst, sd) in identities.items():
        slices.setdefault(mcc + mnc, []).extend(
            [f"              - sst: {sst}  # {json.dumps(name)}", f"                sd: {sd}"]
        )
    lines = [
        "# The slices that the gNB announces to the core. Give this with -c after your own file.",
        "cu_cp:",
        "  amf:",
        "    supported_tracking_areas:",
        f"      - tac: {tac}",
        "        plmn_list:",
    ]
    for plmn, entries in slices.items():
        lines += [f'          - plmn: "{plmn}"', "            tai_slice_support_list:", *entries]
    return "\n".join(lines) + "\n"


# Each format's suffix, and the text of a cell's file.
FORMATS: dict[str, tuple[str, Callable[[Cell, Identities], str]]] = {
    "3gpp": (".json", as_3gpp),
    "ocudu": (".yaml", as_ocudu),
}
