"""The base class and the value types of the keys in scenario and sweep files."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from ranbus import limits


class Section(BaseModel):
    """The base class of every table of keys, which is immutable once it has been checked.

    It is strict, so that "10" or true never passes for a number, and a misspelt key is an error.
    """

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _whole(value: Any) -> Any:
    """Turn a float such as 3.0 into an int, and leave any other value as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    """Wrap a single value in a list, and leave a list as it is."""
    return value if isinstance(value, list) else [value]


# Lets 3.0 pass for 3. It must come after a field's bounds, or the JSON Schema would lose them.
WHOLE = BeforeValidator(_whole)

Whole = Annotated[int, Field(ge=0), WHOLE]
Count = Annotated[int, Field(ge=1), WHOLE]
Quantity = Annotated[float, Field(ge=0, le=limits.QUANTITY)]
Positive = Annotated[float, Field(gt=0, le=limits.QUANTITY)]
Share = Annotated[float, Field(ge=0, le=1)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Blocks = Annotated[int, Field(ge=0, le=limits.BLOCKS), WHOLE]
Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)]


def word_or_number(value: Any) -> str:
    """Return the tag that picks the branch of a union of a word and a number."""
    return "<word>" if isinstance(value, str) else "<number>"


# Tags in angle brackets mark the branch of a union; error messages leave them out.
Reference = Annotated[
    Annotated[Name, Tag("<word>")] | Annotated[int, Field(ge=0), Tag("<number>")],
    Discriminator(word_or_number),
]
References = Annotated[
    list[Reference], BeforeValidator(_as_list, json_schema_input_type=list[str | int] | str | int)
]


def _name_or_pair(value: Any) -> str:
    """Return the tag that picks the branch of a union of a reference and a pair of coordinates."""
    return "<pair>" if isinstance(value, list) else "<reference>"


def _as_spots(value: Any) -> Any:
    """Wrap a single name, or a single pair of coordinates with a decimal point, in a list."""
    is_pair = isinstance(value, list) and any(isinstance(item, float) for item in value)
    return [value] if is_pair else _as_list(value)


_Pair = Annotated[list[Metres], Field(min_length=2, max_length=2)]
Spots = Annotated[
    list[
        Annotated[
            Annotated[Reference, Tag("<reference>")] | Annotated[_Pair, Tag("<pair>")],
            Discriminator(_name_or_pair),
        ]
    ],
    BeforeValidator(_as_spots, json_schema_input_type=list[str | float | list[float]] | str | int),
]
