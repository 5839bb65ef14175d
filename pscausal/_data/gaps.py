"""The missing-indicator method: fill each gap with a constant, and add a column that marks it."""

from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array


class Gaps(NamedTuple):
    """What fills each encoded column, and which of the user's columns get a marker.

    A number is filled with its mean. A category is filled with its reference level, so that the
    marker is a level of its own. A column that had no gap in fitting is filled without a marker.
    """

    fills: Array
    marked: list[int]

    @classmethod
    def of(cls, encoded: Array, missing: dict[int, Array], is_level: Array) -> Self:
        """Learn from a matrix with NaN in the gaps, and from the rows that each column lacks."""
        known = np.ma.masked_invalid(encoded) if missing else encoded
        means = np.ma.filled(known.mean(axis=0), 0.0) if encoded.size else 0.0
        return cls(np.where(is_level, 0.0, means), list(missing))

    def filled(self, encoded: Array, missing: dict[int, Array]) -> Array:
        """Return the matrix without NaN, with the markers after it."""
        none = np.zeros(len(encoded))
        values = np.where(np.isnan(encoded), self.fills, encoded) if missing else encoded
        return np.column_stack([values, *(missing.get(j, none) for j in self.marked)])
