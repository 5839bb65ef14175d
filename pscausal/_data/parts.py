"""People who left a window unsettled, as two weighted rows (docs/method.md).

The first part stays in the person's own cell, and the `second` is in the other cell of their arm.
`share` is a part's chance, which its `weight` includes. Parts are for fitting and for sums:
whatever users see is counted on the sample of people. Without parts, all of this changes nothing.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._formulas.terms import ZERO
from .._utils.typing import Array, Rows
from .sample import SortedSample


def split(people: SortedSample, chance: Array) -> SortedSample:
    """Give a second part to each person who has a `chance` of having switched unseen."""
    if not len(unsettled := np.flatnonzero(chance)):
        return people
    person = np.append(np.arange(len(people)), unsettled)
    second, chance = np.arange(len(person)) >= len(people), np.minimum(chance, 1 - ZERO)
    share, received = np.append(1 - chance, chance[unsettled]), people.received[person] ^ second
    cell = people.grouping.code(people.assigned[person], received)
    order = np.lexsort(
        (~people.event[person], ~people.ended[person], people.time[person], cell),
    )
    parts, person = people.take(person[order]), person[order]
    return replace(
        parts,
        received=received[order],
        cell=cell[order],
        weight=parts.weight * share[order],
        source=person if parts.source is None else parts.source,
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
    def from_rows(cls, parts: SortedSample) -> Self:
        """Find them in a sample that has parts."""
        assert parts.person is not None and parts.second is not None and parts.share is not None
        first, own = np.empty(parts.n_people(), dtype=int), np.flatnonzero(~parts.second)
        first[parts.person[own]] = own
        second, other = first.copy(), np.flatnonzero(parts.second)
        second[parts.person[other]] = other
        return cls(first, second, np.where(first == second, 0.0, parts.share[second]))

    def rows(self, people: Rows) -> Array:
        """Return the sorted rows of some people."""
        first, second = self.first[people], self.second[people]
        return np.sort(np.append(first, second[second != first]), kind="stable")


def first_rows(sample: SortedSample) -> Rows:
    """Index one row for each person, in their order."""
    return slice(None) if sample.second is None else PersonRows.from_rows(sample).first


def people_of(sample: SortedSample) -> Rows:
    """Index each row's person."""
    return slice(None) if sample.person is None else sample.person


def count_people(sample: SortedSample, marked: Array) -> int:
    """Count the people who have a marked row."""
    return int(marked.sum()) if sample.person is None else len(np.unique(sample.person[marked]))


def whole_weight(sample: SortedSample) -> Array:
    """Return the weight of each row's person."""
    return sample.weight if sample.share is None else sample.weight / sample.share


def takes_whole(sample: SortedSample, name: str) -> bool:
    """Say whether a model is blind to receipt, so that a first part stands for its person."""
    by_cell = name != "propensity" and "received" in sample.grouping.keys
    return sample.second is not None and not (name == "principal" or by_cell)


def weight_in(sample: SortedSample, name: str) -> Array:
    """Return the weights with which rows enter a model."""
    return whole_weight(sample) if takes_whole(sample, name) else sample.weight


def for_learner(
    sample: SortedSample, name: str, rows: Array, seed: int, *, takes_weights: bool
) -> tuple[Array, Array | None]:
    """Return a learner's rows and weights. One that takes none gets a part drawn by its chance."""
    if sample.second is None:
        return sample.for_learner(rows)
    if not takes_whole(sample, name):
        if takes_weights:
            return replace(sample, weighted=True).for_learner(rows)
        first, second, chance = PersonRows.from_rows(sample)
        drawn = np.where(np.random.default_rng(seed).random(len(first)) < chance, second, first)
        rows = np.intersect1d(rows, drawn)
    return replace(sample, weight=whole_weight(sample)).for_learner(rows)
