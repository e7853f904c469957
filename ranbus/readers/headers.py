"""Matching the names of columns, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache


@lru_cache(maxsize=1 << 14)
def words_of(header: str) -> tuple[str, ...]:
    """Split a header into words in lower case, with no accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return tuple(re.findall(r"[^\W_]+", letters.casefold()))


def squeezed(header: str) -> str:
    """Return a header's words in lower case, joined with nothing between them."""
    return "".join(words_of(header))


def vocabulary(words: str) -> frozenset[str]:
    """Return the space-separated `words` as a set, spelled as `words_of` spells a header's."""
    return frozenset(words_of.__wrapped__(word)[0] for word in words.split())


def find_column(header: Sequence[str], wanted: str | int) -> int | None:
    """Return the index of the column with a given name, or number from 1; None if there is none.

    An exact name is preferred to one that differs in case, accents or punctuation.
    """
    if isinstance(wanted, int):
        return wanted - 1 if 0 < wanted <= len(header) else None
    if wanted in header:
        return header.index(wanted)
    exact = [at for at, cell in enumerate(header) if cell.strip() == wanted]
    return exact[0] if exact else first_column(header, [squeezed(wanted)])


def find_columns(header: Sequence[str], key: list[str | int] | str | int | None) -> tuple[int, ...]:
    """Return the columns that a key names, singly or in a list; () if any of them is missing."""
    names = key if isinstance(key, list) else [] if key is None else [key]
    found = [find_column(header, name) for name in names]
    return () if None in found else tuple(at for at in found if at is not None)


def columns_named(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the index of the first column with each of the `names`, in the order of the names.

    The names must be `squeezed` already. A name that no column has is passed over.
    """
    cells = [squeezed(cell) for cell in header]
    return [cells.index(name) for name in names if name and name in cells]


def first_column(header: Sequence[str], names: Sequence[str]) -> int | None:
    """Return the first of the `columns_named`, or None if there is none."""
    return next(iter(columns_named(header, names)), None)
