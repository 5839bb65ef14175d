"""Where the standard errors come from: the covariance of the estimates' influence values.

By Theorem 2, a row's influence on an estimate mean(N) / mean(D) is (N - estimate * D) / mean(D).
The variance of the estimate is the variance of those values over n, with a cluster's rows summed
first. By default N and D also carry the row's influence through the fitted models: see
`correction`. The paper uses the bootstrap instead, which `bootstrap` gives when it is asked for.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._data.sample import SortedSample
from .._data.table import as_run
from .._formulas.curves import chunks
from .._formulas.weights import NuisancePredictions
from .._intervals.estimates import COMPACT, square_root
from .._utils.typing import Array
from .correction import NuisanceCorrection
from .vector import EstimateVector

# More influence values than this, 400 MB, are not kept where their covariance is smaller.
_MOST_VALUES = 50_000_000


def covariance_root(
    vector: EstimateVector,
    predicted: NuisancePredictions,
    sample: SortedSample,
    raw: Array,
    correction: NuisanceCorrection | None = None,
) -> Array:
    """Return a matrix R, (entries, any), such that R R' is the covariance of the `raw` estimates.

    An entry is one estimate in the `vector`: a stratum's share, which is mean(D), or its curve at
    one time. The `raw` ones are as Theorem 2 gives them, not yet made monotone. A standard error is
    the length of a row of R, which `Estimates.std_error` takes.

    With n independent units, and u_i the weighted sum of N - estimate * D over the rows of unit i,

        covariance = n / (n - 1) * sum_i u_i u_i' / (sum of D)^2

    R is the scaled u_i themselves, or a square root of that sum where this is the smaller.
    """
    n_units, size, undefined = sample.n_clusters, len(vector), np.isnan(raw)
    raw = np.where(undefined, 0.0, raw)
    by_unit = _influence_by_unit(vector, predicted, sample, raw, correction)
    if size <= n_units and (size <= COMPACT or size * n_units > _MOST_VALUES):
        root = square_root(reduce(np.add, (values @ values.T for values in by_unit)))
    else:
        root = np.hstack(list(by_unit))
    # A curve is divided by its stratum's share, and a share by the mean of 1.
    sum_of_d = np.where(undefined, np.nan, raw[vector.denominator]) * sample.weight.sum()
    root *= (np.sqrt(n_units / (n_units - 1)) / sum_of_d)[:, None]
    return root


def _influence_by_unit(
    vector: EstimateVector,
    predicted: NuisancePredictions,
    sample: SortedSample,
    raw: Array,
    correction: NuisanceCorrection | None,
) -> Iterator[Array]:
    """Yield u_i, of shape (entries, units), for a few clusters, or else people, at a time."""
    predicted = predicted.of_cause(vector.cause)
    unit = np.arange(len(sample))[sample.people] if sample.cluster is None else sample.cluster
    order, carried = np.argsort(unit, kind="stable"), np.zeros(len(vector))
    for chunk in chunks(len(sample), 1, predicted.rows_at_once(len(vector))):
        rows = as_run(np.sort(order[chunk]))
        terms = vector.terms(predicted.take(rows), sample.origin(rows))
        if correction is not None:
            correction.add_to(terms, rows)
        terms -= raw[:, None] * terms[vector.denominator]
        terms *= sample.weight[rows]
        if (np.diff(own := unit[rows]) <= 0).any():
            starts = np.flatnonzero(np.diff(unit[order[chunk]], prepend=-1))
            terms = np.add.reduceat(terms[:, np.argsort(own, kind="stable")], starts, axis=1)
        terms[:, 0] += carried
        # The last unit's rows may go on in the next chunk.
        goes_on = chunk.stop < len(sample) and unit[order[chunk.stop]] == own.max()
        carried = terms[:, -1] * goes_on
        yield terms[:, :-1] if goes_on else terms
