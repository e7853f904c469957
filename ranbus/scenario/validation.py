"""Turning pydantic's list of errors into the one mistake that a user should fix first."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ranbus.scenario.document import Mistake, types_at
from ranbus.text import quoted, suggestion

Model = TypeVar("Model", bound=BaseModel)

_WORDING = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list (for tables, write [[double brackets]])",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "finite_number": "must be a finite number",
    "greater_than_equal": "must be at least {ge:g}",
    "greater_than": "must be more than {gt:g}",
    "less_than_equal": "must be at most {le:,.0f}",
    "less_than": "must be less than {lt:g}",
    "too_short": "must have at least {min_length} values",
    "too_long": "must have at most {max_length:,} values",
    "string_too_short": "must have at least one character",
    "string_too_long": "must have at most {max_length} characters",
    "literal_error": "must be {expected}",
}


def validated(model: type[Model], data: dict[str, Any]) -> Model:
    """Build a pydantic model from `data`. Raise `Mistake` for the error to fix first, if any."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing; the spelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = tuple(part for part in error["loc"] if not str(part).startswith("<"))
    raise Mistake(place, _cause(model, error))


def _cause(model: type[BaseModel], error: ErrorDetails) -> str:
    """Return one of pydantic's errors in the words that a user sees."""
    kind, value = error["type"], error["input"]
    if kind == "extra_forbidden":
        return f"unknown key; {suggestion(str(error['loc'][-1]), _keys(model, error['loc'][:-1]))}"
    if kind == "missing":
        return "this key is required"
    if kind not in _WORDING:
        return error["msg"]
    if isinstance(value, float) and value != value:
        kind = "finite_number"
    shown = len(value) if kind in ("too_short", "too_long") else value
    return f"{_WORDING[kind].format(**error.get('ctx', {}))}, not {quoted(shown)}"


def _keys(model: type[BaseModel], loc: tuple[int | str, ...]) -> list[str]:
    """Return the keys that the table at pydantic's location `loc` accepts."""
    found = types_at(model, [part for part in loc if not str(part).startswith("<")])
    tables = [one for one in found if isinstance(one, type) and issubclass(one, BaseModel)]
    table = next((one for one in tables if f"<{one.__name__}>" in loc[-1:]), (tables or [model])[0])
    return [field.alias or name for name, field in table.model_fields.items()]
