"""The covariance of the estimates, from the rows' influence values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from .._data.parts import PersonRows
from .._data.sample import SortedSample
from .._data.table import as_run
from .._formulas.curves import chunks
from .._formulas.terms import NuisancePredictions
from .._utils.parallel import in_threads
from .._utils.typing import Array, Rows
from .vector import EstimateVector

# The terms of a run of rows stay in the cache, unless that leaves too few for BLAS to be quick.
_RUN_VALUES, _FEWEST_ROWS = 2**18, 512
_Output = TypeVar("_Output")


@dataclass(frozen=True)
class Terms:
    """A vector's (entries, rows) terms. `complete` adds what fitting does to those of some rows."""

    vector: EstimateVector
    record: NuisancePredictions
    sample: SortedSample
    complete: Callable[[Array, Rows], None] | None
    n_threads: int

    @cached_property
    def pairs(self) -> PersonRows:
        """The rows of each person."""
        return PersonRows.from_rows(self.sample)

    @property
    def _run(self) -> int:
        return max(_RUN_VALUES // len(self.vector), _FEWEST_ROWS)

    def _of(self, part: NuisancePredictions, rows: Rows) -> Array:
        terms = self.vector.terms(part, self.sample.origin(rows))
        if self.complete is not None:
            self.complete(terms, rows)
        return terms

    def by_person(self, function: Callable[[Rows, Rows, Array], _Output]) -> Iterator[_Output]:
        """Yield `function` of each run of people, of their first rows, and of their terms."""
        if self.sample.second is None:

            def whole(chunk: slice, part: NuisancePredictions) -> _Output:
                return function(chunk, chunk, self._of(part, chunk))

            return self.vector.over_rows(self.record, whole, self._run, self.n_threads)

        def mixed(people: Array, own: Array, gap: Array) -> _Output:
            gap *= self.pairs.chance[people]
            own += gap
            return function(as_run(people), self.pairs.first[people], own)

        return self.by_pair(np.arange(len(self.pairs.first)), mixed)

    def by_pair(
        self, people: Array, function: Callable[[Array, Array, Array], _Output]
    ) -> Iterator[_Output]:
        """Yield `function` of each run of `people`: first parts' terms, and second less first."""
        record, pairs = self.record.of_cause(self.vector.cause), self.pairs

        def within(known: Array, batch: NuisancePredictions, run: Array) -> _Output:
            rows = pairs.rows(run)
            terms = self._of(batch.take(as_run(np.searchsorted(known, rows))), as_run(rows))
            own, gap = (terms.take(np.searchsorted(rows, r[run]), axis=1) for r in pairs[:2])
            gap -= own
            return function(run, own, gap)

        for chunk in chunks(len(people), 1, record.batch):
            chosen = people[chunk]
            # A record that holds all its rows needs no copy of these.
            stored = record.batch >= len(self.sample)
            known = np.arange(len(self.sample)) if stored else pairs.rows(chosen)
            runs = (chosen[run] for run in chunks(len(chosen), 1, self._run))
            work = partial(within, known, record.take(as_run(known)))
            yield from in_threads(work, runs, self.n_threads)
