"""Matching the names of columns, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache


@lru_cache(maxsize=1 << 14)
def words_of(header: str) -> tuple[str, ...]:
    """A header's words in lower case, with no accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return tuple(re.findall(r"[^\W_]+", letters.casefold()))


def squeezed(header: str) -> str:
    """A header's words with nothing between them."""
    return "".join(words_of(header))


def vocabulary(words: str) -> frozenset[str]:
    """Words to match those of headers against."""
    return frozenset(words_of.__wrapped__(word)[0] for word in words.split())


def find_column(header: Sequence[str], wanted: str | int) -> int | None:
    """The place of a column given by its number from 1, or by its name."""
    if isinstance(wanted, int):
        return wanted - 1 if 0 < wanted <= len(header) else None
    if wanted in header:
        return header.index(wanted)
    exact = [at for at, cell in enumerate(header) if cell.strip() == wanted]
    return exact[0] if exact else first_column(header, [squeezed(wanted)])


def first_column(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The column with the earliest of `names`, which are `squeezed`."""
    cells = [squeezed(cell) for cell in header]
    return next((cells.index(name) for name in names if name and name in cells), None)
