"""The forms of a value by slot. Their docstrings go into the JSON Schema."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ranbus.fields import Quantity, Section
from ranbus.readers.keys import Trace


class UniformDraw(Section):
    """A value drawn uniformly from `low` to `high`, anew in each slot unless `once` is true."""

    draw: Literal["uniform"]
    low: Quantity = 0.0
    high: Quantity
    once: bool = False


class NormalDraw(Section):
    """A value drawn from a normal distribution cut at 0, anew in each slot unless `once`."""

    draw: Literal["normal"]
    mean: Quantity
    sd: Quantity
    once: bool = False


class Daily(Section):
    """A value that follows a 24-hour cosine between `low` and `high`."""

    curve: Literal["daily"]
    low: Quantity
    high: Quantity
    peak_hour: Annotated[float, Field(ge=0, le=24)] = 20.0


def _kind_of_series(value: Any) -> str | None:
    """Return the tag of the form that a value by slot has, or None for a table of no known form."""
    if isinstance(value, Section):
        return f"<{type(value).__name__}>"
    if not isinstance(value, dict):
        return "<list>" if isinstance(value, list) else "<number>"
    if value.get("draw") in ("uniform", "normal"):
        return f"<{value['draw'].title()}Draw>"
    return "<Daily>" if "curve" in value else "<Trace>" if "trace" in value else None


Series = Annotated[
    Annotated[Quantity, Tag("<number>")]
    | Annotated[list[Quantity], Tag("<list>")]
    | Annotated[UniformDraw, Tag("<UniformDraw>")]
    | Annotated[NormalDraw, Tag("<NormalDraw>")]
    | Annotated[Daily, Tag("<Daily>")]
    | Annotated[Trace, Tag("<Trace>")],
    Discriminator(
        _kind_of_series,
        custom_error_type="series",
        custom_error_message=(
            'a table here needs draw = "uniform", draw = "normal", curve = "daily" or trace = FILE'
        ),
    ),
]
