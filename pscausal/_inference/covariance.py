"""The covariance of the estimates, from the rows' influence values."""

import numpy as np
from scipy import sparse

from .._data.sample import SortedSample
from .._formulas.terms import NuisanceRecord
from .._limits.uncertainty import COMPACT, square_root
from .._utils.typing import Array
from .refitting import Refitting
from .vector import EstimateVector


def covariance_root(
    vector: EstimateVector,
    record: NuisanceRecord,
    sample: SortedSample,
    raw: Array,
    refitting: Refitting | None = None,
) -> Array:
    """Return a matrix R, (entries, any), such that R R' is the estimates' covariance."""
    n_units, size = sample.n_clusters, len(vector)
    compact = size <= min(COMPACT, n_units)
    streamed = compact and sample.cluster is None
    total = np.zeros((size, size if streamed else n_units))
    denominator, undefined = np.array(vector.denominator), np.isnan(raw)
    raw = np.where(undefined, 0.0, raw)
    for piece, terms in vector.all_terms(record, sample):
        if refitting is not None:
            refitting.add_to(terms, piece)
        below = terms[denominator]
        below *= raw[:, None]
        terms -= below
        if sample.weighted:
            terms *= sample.weight[piece]
        if streamed:
            total += terms @ terms.T
        elif sample.cluster is None:
            total[:, piece] = terms
        else:
            units, unit = np.unique(sample.cluster[piece], return_inverse=True)
            member = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
            total[:, units] += (member @ terms.T).T
    if compact:
        total = square_root(total if streamed else total @ total.T)
    shares = np.where(undefined, np.nan, raw[denominator])
    scale = np.sqrt(n_units / (n_units - 1)) / (shares * sample.weight.sum())
    total *= scale[:, None]
    return total
