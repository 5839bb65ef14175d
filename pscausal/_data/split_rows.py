"""People who left a window unsettled, as two weighted rows (docs/method.md, Receipt over time).

The first row stays in the person's own cell, and the second is in the other cell of their arm. The
split rows are for fitting and for sums: whatever users see is counted on the sample of people.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._formulas.weights import ZERO
from .._utils.typing import Array, Rows
from .sample import SortedSample


def split_rows(people: SortedSample, chance: Array) -> SortedSample:
    """Give a second row to each person who has a `chance` of having switched unseen."""
    if not len(unsettled := np.flatnonzero(chance)):
        return people
    person = np.append(np.arange(len(people)), unsettled)
    second, chance = np.arange(len(person)) >= len(people), np.minimum(chance, 1 - ZERO)
    share, received = np.append(1 - chance, chance[unsettled]), people.received[person] ^ second
    cell = people.grouping.code(people.assigned[person], received)
    order = np.lexsort((~people.event[person], ~people.ended[person], people.time[person], cell))
    rows, person = people.take(person[order]), person[order]
    return replace(
        rows,
        received=received[order],
        cell=cell[order],
        weight=rows.weight * share[order],
        source=person if rows.source is None else rows.source,
        person=person,
        share=share[order],
        second=second[order],
    )


class PersonRows(NamedTuple):
    """Each person's two rows, the same one twice if they are whole, and the second's chance."""

    first: Array
    second: Array
    chance: Array

    @classmethod
    def from_rows(cls, rows: SortedSample) -> Self:
        """Find them in a sample of split rows."""
        assert rows.person is not None and rows.second is not None and rows.share is not None
        first, own = np.empty(rows.n_people(), dtype=int), np.flatnonzero(~rows.second)
        first[rows.person[own]] = own
        second, other = first.copy(), np.flatnonzero(rows.second)
        second[rows.person[other]] = other
        return cls(first, second, np.where(first == second, 0.0, rows.share[second]))

    def rows(self, people: Rows) -> Array:
        """Return the sorted rows of some people."""
        return np.union1d(self.first[people], self.second[people])


def for_learner(
    sample: SortedSample, name: str, rows: Array, seed: int, *, takes_weights: bool
) -> tuple[Array, Array | None]:
    """Return a learner's rows and weights. One that takes none gets a row drawn by its chance."""
    if sample.second is None:
        return sample.for_learner(rows)
    if not sample.takes_whole(name):
        if takes_weights:
            return replace(sample, weighted=True).for_learner(rows)
        first, second, chance = PersonRows.from_rows(sample)
        drawn = np.where(np.random.default_rng(seed).random(len(first)) < chance, second, first)
        rows = np.intersect1d(rows, drawn)
    return replace(sample, weight=sample.weight / sample.share).for_learner(rows)
