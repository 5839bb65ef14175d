"""The covariance of the estimates, from the rows' influence values."""

import numpy as np
from scipy import sparse

from .._data.sample import SortedSample
from .._formulas.terms import NuisanceRecord
from .._limits.uncertainty import COMPACT, square_root
from .._utils.typing import Array, Rows
from .refitting import Refitting
from .vector import EstimateVector

# More influence values than this, 400 MB, are not kept where their covariance is smaller.
_MOST_VALUES = 50_000_000
# The terms of a run of rows stay in the cache, unless that leaves too few for BLAS to be quick.
_RUN_VALUES, _FEWEST_ROWS = 2**18, 512


def covariance_root(
    vector: EstimateVector,
    record: NuisanceRecord,
    sample: SortedSample,
    raw: Array,
    refitting: Refitting | None = None,
    n_threads: int = 1,
) -> Array:
    """Return a matrix R, (entries, any), such that R R' is the estimates' covariance."""
    n_units, size = sample.n_clusters, len(vector)
    compact = size <= n_units and (size <= COMPACT or size * n_units > _MOST_VALUES)
    streamed = compact and sample.cluster is None
    total = np.zeros((size, size if streamed else n_units))
    denominator, undefined = np.array(vector.denominator), np.isnan(raw)
    raw = np.where(undefined, 0.0, raw)

    def influence(piece: slice, part: NuisanceRecord) -> tuple[Rows, Array]:
        """Return what a run of rows adds to some columns of the total."""
        terms = vector.terms(part, piece)
        if refitting is not None:
            refitting.add_to(terms, piece)
        below = terms[denominator]
        below *= raw[:, None]
        terms -= below
        if sample.weighted:
            terms *= sample.weight[piece]
        if sample.cluster is None:
            return (slice(None), terms @ terms.T) if streamed else (piece, terms)
        units, unit = np.unique(sample.cluster[piece], return_inverse=True)
        member = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
        return units, (member @ terms.T).T

    n_rows = max(_RUN_VALUES // size, _FEWEST_ROWS)
    for columns, values in vector.over_rows(record, influence, n_rows, n_threads):
        total[:, columns] += values
    if compact:
        total = square_root(total if streamed else total @ total.T)
    shares = np.where(undefined, np.nan, raw[denominator])
    scale = np.sqrt(n_units / (n_units - 1)) / (shares * sample.weight.sum())
    total *= scale[:, None]
    return total
