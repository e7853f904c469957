"""A sparse matrix in the form that kernels take, so that the base install needs no SciPy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Places


class Sparse(NamedTuple):
    """A matrix of `width` columns, stored by compressed rows.

    The entries of row i that are not 0 are ``values[start[i]:start[i + 1]]``. The same stretch of
    `columns` has their columns, in rising order.
    """

    start: Places
    columns: Places
    values: Floats
    width: int

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        """Return a copy of a NumPy array of two dimensions, or of a sparse matrix of SciPy's."""
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            counts, values = np.bincount(rows, minlength=len(matrix)), matrix[rows, columns]
        else:
            matrix = matrix.tocsr(copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            counts, columns, values = np.diff(matrix.indptr), matrix.indices, matrix.data
        return cls.from_counts(counts, columns, values, matrix.shape[1])

    @classmethod
    def from_counts(cls, counts: Any, columns: Any, values: Any, width: int) -> "Sparse":
        """Return the matrix whose rows have so many entries each, given one row after another."""
        start = np.zeros(len(counts) + 1, np.int64)
        np.cumsum(counts, out=start[1:])
        return cls(start, np.array(columns, np.int64), np.array(values, np.float64), int(width))

    @classmethod
    def stacked(cls, parts: Sequence["Sparse"]) -> "Sparse":
        """Return the rows of several matrices of one width, one matrix after another."""
        return cls.from_counts(
            np.concatenate([np.diff(part.start) for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            parts[0].width,
        )

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.start) - 1

    @property
    def rows(self) -> Places:
        """The row of each entry."""
        return np.repeat(np.arange(self.height), np.diff(self.start))

    def row(self, number: int) -> tuple[Places, Floats]:
        """Return the columns and the values of one row's entries. Do not write to them."""
        entries = slice(self.start[number], self.start[number + 1])
        return self.columns[entries], self.values[entries]

    def take(self, rows: Places) -> "Sparse":
        """Return the matrix that has only these rows, in this order."""
        counts = self.start[rows + 1] - self.start[rows]
        entries = np.repeat(self.start[rows + 1] - counts.cumsum(), counts) + np.arange(
            counts.sum()
        )
        return self.from_counts(counts, self.columns[entries], self.values[entries], self.width)

    def dense(self) -> Floats:
        """Return the matrix as a NumPy array."""
        matrix = np.zeros((self.height, self.width))
        matrix[self.rows, self.columns] = self.values
        return matrix

    def pattern(self) -> Flags:
        """Return a NumPy array that says which entries are not 0."""
        matrix = np.zeros((self.height, self.width), bool)
        matrix[self.rows, self.columns] = True
        return matrix


def matrix_in(name: str, given: Any) -> Any:
    """Return a user's matrix as a NumPy array, unless it is sparse. `name` is for the error."""
    if hasattr(given, "tocsr"):
        return given
    try:
        return np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must have rows of one length") from None
