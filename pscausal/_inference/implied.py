"""Curves under a violation whose errors follow from those of other curves, with no pass of rows.

A violation only moves people between the two strata of a cell, so their N and D sum to what they
did before. A constant defier ratio scales the N and the D of compliers, or of defiers, alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.typing import Array
from .vector import EstimateVector


@dataclass(frozen=True)
class Implied:
    """Entries of a `vector` that others imply.

    `copies` is (2, any): entries, and those that they equal. `rests` is (4, any): entries, the two
    whose sum they are part of, and the other part.
    """

    vector: EstimateVector
    copies: Array
    rests: Array

    @classmethod
    def of(cls, vector: EstimateVector) -> Self:
        """Compare each of a cell's pairs of curves with its first pair."""
        steps = np.arange(len(vector.times))
        copies, rests = [np.empty((2, 0), dtype=int)], [np.empty((4, 0), dtype=int)]
        firsts = {}
        for mixture, pair in vector.pairs():
            scaled = mixture.ratio is None and np.ndim(mixture.zeta) == 0
            if (key := (mixture.cell, mixture.members)) not in firsts:
                if scaled:
                    firsts[key] = pair
                continue
            moved = int(scaled and mixture.members[1] == "defier")
            if scaled:
                copies.append(np.add.outer([pair[moved], firsts[key][moved]], steps))
            rests.append(np.add.outer([pair[1 - moved], *firsts[key], pair[moved]], steps))
        return cls(vector, np.hstack(copies), np.hstack(rests))

    @property
    def kept(self) -> Array:
        """Mark the other entries."""
        return ~np.isin(np.arange(len(self.vector)), [*self.copies[0], *self.rests[0]])

    def fill(self, root: Array, raw: Array) -> Array:
        """Extend the root of the `kept` entries' covariance to all."""
        if len(root) == len(raw):
            return root
        whole, share = np.empty((len(raw), root.shape[1])), np.array(self.vector.denominator)
        whole[self.kept] = root
        whole[self.copies[0]] = whole[self.copies[1]]
        own, *others = self.rests
        one, two, taken = (
            raw[share[k], None] * whole[k] + (raw[k] - raw[own])[:, None] * whole[share[k]]
            for k in others
        )
        whole[own] = (one + two - taken) / raw[share[own], None]
        return whole
