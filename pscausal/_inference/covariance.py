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
        total = _square_root(total if streamed else total @ total.T)
    shares = np.where(undefined, np.nan, raw[denominator])
    scale = np.sqrt(n_units / (n_units - 1)) / (shares * sample.weight.sum())
    total *= scale[:, None]
    return total


def compacted(root: Array) -> Array:
    """Return a narrower root of the same covariance, where that is worth its cost."""
    if len(root) > min(COMPACT, root.shape[1]):
        return root
    known = np.nan_to_num(root)
    narrow = _square_root(known @ known.T)
    narrow[np.isnan(root).any(axis=1)] = np.nan
    return narrow


def _square_root(gram: Array) -> Array:
    """Factor a possibly singular Gram matrix, with errors relative to each row's own size."""
    size = np.sqrt(gram.diagonal())
    divisor = np.where(size > 0, size, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(divisor, divisor), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * size[:, None]
