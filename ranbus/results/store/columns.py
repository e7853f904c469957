"""The tables of a run folder."""

import pyarrow as pa

FORMAT = 2

GAP_COLUMNS = {"rounds_to_1e-3": 1e-3, "rounds_to_1e-6": 1e-6, "rounds_to_1e-9": 1e-9}
SETTLED = 1e-4  # the `misplaced` that counts as the equilibrium: one user in ten thousand
SETTLED_GAP = 1e-9  # stands in for that where the private values are not known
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


def _spread(*kinds: str) -> str:
    return " ".join(f"{kind}_{level}_s" for kind in kinds for level in ("p50", "p99", "max"))


def _schema(columns: str) -> pa.Schema:
    """Columns are ``name`` for a float, or ``name:type``."""
    types = {
        "": pa.float64(),
        "int": pa.int64(),
        "text": pa.string(),
        "bool": pa.bool_(),
        "list": pa.list_(pa.float64()),
    }
    fields = (column.partition(":") for column in f"cluster:int slot:int {columns}".split())
    return pa.schema([(name, types[kind]) for name, _, kind in fields])


_TO_GAP = " ".join(f"{name}:int" for name in GAP_COLUMNS)

# `slots` comes last: a segment counts once its part of that table is in place.
SCHEMAS = {
    "rounds": _schema(
        "round:int gap mean_congestion duration_s exact:bool staleness:int misplaced"
    ),
    "congestion": _schema("round:int congestion:list"),
    "rrhs": _schema(
        "rrh:text capacity price congestion users resources class:text x_m y_m lat lon blocks:int"
    ),
    "mvnos": _schema(
        f"mvno:text users cost price_weight state:text {_spread('reply', 'compute', 'wait')} "
        "learner:text unserved user_value"
    ),
    "slices": _schema("mvno:text rrh:text users resources blocks:int"),
    "positions": _schema("x_m y_m unserved"),
    "events": _schema(
        f"round:int kind:text subject:text detail:text {_TO_GAP} rounds_to_settle:int"
    ),
    "scores": _schema("mvno:text rrh:text score"),
    "slots": _schema(
        "status:text rounds:int gap mvnos:int rrhs:int users mean_congestion max_congestion cost "
        f"price_of_anarchy profit mean_price_paid duration_s {_spread('round')} {_TO_GAP} "
        "max_staleness:int messages_in:int bytes_in:int messages_out:int bytes_out:int "
        + " ".join(f"dropped_{reason}:int" for reason in DROP_REASONS)
        + " misplaced rounds_to_settle:int repeats_in:int repeats_out:int unserved"
    ),
}


def with_all_columns(name: str, part: pa.Table) -> pa.Table:
    """A part of a table, with nulls for the columns added since it was written. They come last."""
    for field in SCHEMAS[name]:
        if field.name not in part.schema.names:
            part = part.append_column(field, pa.nulls(len(part), field.type))
    return part
