"""The covariance of the estimates, from the rows' influence values."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._data.sample import SortedSample
from .._formulas.terms import NuisanceRecord
from .._utils.typing import Array
from .refitting import Refitting
from .vector import EstimateVector

# Up to this many estimates, their covariance is a smaller summary than the influence values.
COMPACT = 1500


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
    denominator = np.array(vector.denominator)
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
        total = _square_root(total if streamed else total @ total.T)
    scale = np.sqrt(n_units / (n_units - 1)) / (raw[denominator] * sample.weight.sum())
    total *= scale[:, None]
    return total


def replicate_root(replicates: Array) -> Array:
    """Return such a matrix from (replicates, entries) values, which are NaN where undefined."""
    values = np.ma.masked_invalid(replicates)
    count = values.count(axis=0)
    root = ((values - values.mean(axis=0)) / np.sqrt(np.maximum(count - 1, 1))).filled(0.0).T
    if len(root) <= min(COMPACT, len(replicates)):
        root = _square_root(root @ root.T)
    root[count < 2] = np.nan
    return root


def _square_root(gram: Array) -> Array:
    """Factor a possibly singular Gram matrix, with errors relative to each row's own size."""
    size = np.sqrt(gram.diagonal())
    divisor = np.where(size > 0, size, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(divisor, divisor), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * size[:, None]
