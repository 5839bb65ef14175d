"""The covariance of the estimates, from the rows' influence values."""

import numpy as np
from scipy import sparse

from .._data.parts import whole_weight
from .._data.sample import SortedSample
from .._formulas.terms import NuisancePredictions
from .._intervals.estimates import COMPACT, square_root
from .._utils.typing import Array, Rows
from .correction import NuisanceCorrection
from .people import Terms
from .vector import EstimateVector

# More influence values than this, 400 MB, are not kept where their covariance is smaller.
_MOST_VALUES = 50_000_000


def covariance_root(
    vector: EstimateVector,
    record: NuisancePredictions,
    sample: SortedSample,
    raw: Array,
    refitting: NuisanceCorrection | None = None,
    n_threads: int = 1,
) -> Array:
    """Return a matrix R, (entries, any), such that R R' is the estimates' covariance."""
    n_units, size = sample.n_clusters, len(vector)
    compact = size <= n_units and (size <= COMPACT or size * n_units > _MOST_VALUES)
    streamed = compact and sample.cluster is None
    total = np.zeros((size, size if streamed else n_units))
    denominator, undefined = np.array(vector.denominator), np.isnan(raw)
    raw = np.where(undefined, 0.0, raw)

    weight, complete = whole_weight(sample), None if refitting is None else refitting.add_to

    def influence(people: Rows, rows: Rows, terms: Array) -> tuple[Rows, Array]:
        """Return what a run of people adds to some columns of the total."""
        if refitting is not None:
            refitting.add_to_people(terms, rows)
        below = terms[denominator]
        below *= raw[:, None]
        terms -= below
        if sample.weighted:
            terms *= weight[rows]
        if sample.cluster is None:
            return (slice(None), terms @ terms.T) if streamed else (people, terms)
        units, unit = np.unique(sample.cluster[rows], return_inverse=True)
        member = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
        return units, (member @ terms.T).T

    for columns, values in Terms(vector, record, sample, complete, n_threads).by_person(influence):
        total[:, columns] += values
    if compact:
        total = square_root(total if streamed else total @ total.T)
    shares = np.where(undefined, np.nan, raw[denominator])
    scale = np.sqrt(n_units / (n_units - 1)) / (shares * sample.weight.sum())
    total *= scale[:, None]
    return total
