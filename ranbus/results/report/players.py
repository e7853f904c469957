"""What a report says of the owners, and of who gained or paid away from the equilibrium."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ranbus.results.run import Run
from ranbus.text import listed

Row = dict[str, Any]

_MOST_LISTED = 4
# The least share of an MVNO's cost that is worth a word: if one may deviate, and if all only learn.
_NOTABLE, _NOTABLE_IF_HONEST = 1e-5, 1e-3


def owners(run: Run, rows: Sequence[Row]) -> str:
    """Return sentences on each owner's profit and last price, or "" if there is only one owner."""
    profits = _totals(run, "owners", "owner", "profit")
    if len(profits) < 2:
        return ""
    earned = (f"{name} {profit:,.0f}" for name, profit in profits.most_common())
    text = f"Over all slots, the owners earned: {listed(earned, _MOST_LISTED)}."
    if run.about["clusters"] > 1:
        return text
    last = rows[-1]
    offers = run.table("owners", slot=last["slot"]).to_pylist()
    prices = (f"{one['owner']} {one['price']:.4g}" for one in offers if one["price"] is not None)
    text += f" In the last slot their mean prices were: {listed(prices, _MOST_LISTED)}."
    if last["monopoly_price"] is None:
        return text
    return (
        f"{text} With one price for all RRHs, a monopoly would have charged "
        f"{last['monopoly_price']:.4g} there, and earned "
        f"{last['monopoly_profit']:,.0f} where they earned {last['profit']:,.0f}."
    )


def gainers(run: Run) -> str:
    """Return a sentence on who paid less and who more than at the equilibrium, or "" if nobody."""
    paid, fair = (
        _totals(run, "mvnos", "mvno", key, "equilibrium_cost")
        for key in ("cost", "equilibrium_cost")
    )
    changes = {name: paid[name] / cost - 1 for name, cost in fair.items() if cost}
    may_deviate = run.about.get("stop_at_move") or ":" in run.about["learner"]
    least, parts = _NOTABLE if may_deviate else _NOTABLE_IF_HONEST, []
    for sign, words in (-1, "gained"), (1, "paid more"):
        names = [name for name in changes if sign * changes[name] > least]
        names.sort(key=lambda name: -sign * changes[name])
        who = listed((f"{name} ({100 * abs(changes[name]):.3g}%)" for name in names), _MOST_LISTED)
        parts.append(f"{who or 'nobody'} {words}")
    if all(abs(change) <= least for change in changes.values()):
        return ""
    return f"Against their costs at the equilibrium of honest play, {parts[0]}, and {parts[1]}."


def _totals(run: Run, table: str, name: str, key: str, *needed: str) -> Counter[str]:
    """Return the sum of a column by name, over the rows that have it and the `needed` ones."""
    totals: Counter[str] = Counter()
    for chunk in run.chunks(table, columns=list(dict.fromkeys([name, key, *needed]))):
        groups = chunk.drop_null().group_by(name, use_threads=False)
        for total in groups.aggregate([(key, "sum")]).to_pylist():
            totals[total[name]] += total[f"{key}_sum"]
    return totals
