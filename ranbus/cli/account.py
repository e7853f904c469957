"""Printing the account of how a file was read."""

from collections.abc import Mapping
from typing import Any

from ranbus.cli.output import say

_SPANS = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


def print_account(account: Mapping[str, Any]) -> None:
    """Print the account of how a file was read, with a line for each fact."""
    for key, value in account.items():
        if key != "file":
            say(f"{key.removesuffix('_s').replace('_', ' '):<16}{_in_words(key, value)}")


def _in_words(key: str, value: Any) -> str:
    """Return one value of an account as readable text, such as "15 min" for a duration."""
    if value is None:
        return "none"
    if key.endswith("_s"):
        unit, size = next(
            (span for span in _SPANS if value >= 2 * span[1] or value == span[1]), _SPANS[-1]
        )
        return "1 day" if value == 86400 else f"{value / size:.6g} {unit}"
    if key in ("separator", "decimal"):
        return repr(value)
    if key == "left_out":
        return ", ".join(f"{count:,} {what}" for what, count in value.items())
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_in_words('', item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(
            f"({_in_words('', one)})" if isinstance(one, list) else _in_words("", one)
            for one in value
        )
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
