"""The best linear approximation of the effect given covariates."""

import itertools

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._estimators.base import EffectEstimator
from .._inference.columns import estimate_columns, tidy_table
from .._inference.vector import Violation
from .._limits.estimates import Rule
from .._limits.student import FewClusters
from .._utils.checks import check_number, emit
from .._utils.typing import Array, Covariates
from ..exceptions import SupportWarning
from ._model import analysis_of, check_size, chosen_columns


def projection(model: EffectEstimator, columns: Covariates, *, alpha: float = 0.05) -> pd.DataFrame:
    """Regress each stratum's effect given covariates on some baseline columns.

    The coefficients are multiply robust, which `predict` is not. They describe the best straight
    line among the people of the stratum, whether or not the effect is linear.

    Parameters
    ----------
    model : PrincipalSurvival, IntentionToTreat or InstrumentalVariable
        A fitted model. One with `n_bootstrap` repeats its bootstrap, once.
    columns : column name, list of names, Series or data frame
        Columns of `X`, or values matched to its rows by position. A category is compared with its
        commonest level. Gaps are filled with the mean, and get a term of their own.
    alpha : float, default=0.05
        One minus the confidence level.

    Returns
    -------
    pandas.DataFrame
        Columns term (``intercept`` first), stratum, time, estimate, std_error, lower, upper and
        p_value, on the scale of the difference. The limits are those of large samples.
    """
    analysis = analysis_of(model)
    check_number("alpha", alpha, 0, 1)
    names, design, to_terms = _design(chosen_columns(analysis, columns, "columns"))
    vector = analysis.vector()
    sums = np.array([vector.add(Violation(), column, means=True).curves for column in design])
    strata = vector.positions[0].strata
    grams = np.empty((len(strata), len(design), len(design)), dtype=int)
    for j, k in itertools.combinations_with_replacement(range(len(design)), 2):
        entries = vector.add_shares(multiplier=design[j] * design[k]).values()
        grams[:, j, k] = grams[:, k, j] = list(entries)
    check_size(analysis, vector, "Use fewer columns")
    estimation = analysis.estimate(vector)
    means, n_times = estimation.estimates.value, len(analysis.times)

    value = np.full((len(design), len(strata), n_times), np.nan)
    slopes = np.zeros((*value.shape, len(vector)))
    for row, stratum in enumerate(strata):
        gram, (zero, one) = grams[row], sums[:, row].swapaxes(0, 1)
        if np.linalg.eigvalsh(means[gram]).min() <= 1e-8:
            text = (
                f"Among the {stratum}s, the columns vary too little for a projection, so its rows "
                "are missing. Use fewer columns, or merge rare levels."
            )
            emit([SupportWarning(text)])
            continue
        inverse = np.linalg.inv(means[gram])
        beta, lifted = inverse @ (means[one] - means[zero]), to_terms @ inverse
        value[:, row] = to_terms @ beta
        for time in range(n_times):
            own = slopes[:, row, time]
            own[:, one[:, time]], own[:, zero[:, time]] = lifted, -lifted
            for j, entries_of_row in enumerate(gram):
                own[:, entries_of_row] -= np.outer(lifted[:, j], beta[:, time])
    rule = Rule() if analysis.inference == "auto" else estimation.estimates.rule
    if estimation.support is not None and analysis.sample.cluster is not None:
        clusters = estimation.support.clusters[vector.positions[0].curves].min(axis=1)
        rule = FewClusters(clusters)
    estimates = estimation.estimates.linear(value, slopes, analysis.estimand.ceiling, rule)
    keys = {"term": names, "stratum": analysis.method.labels(strata), "time": analysis.times}
    return tidy_table(keys, estimate_columns(estimates, alpha))


def _design(frame: pd.DataFrame) -> tuple[list[str], Array, Array]:
    """Return the terms, standardised (terms, rows) columns, and the map back to the terms."""
    encoder = Encoder.fit(frame, fill=True)
    values = encoder.transform(frame).T
    centre, spread = values.mean(axis=1), values.std(axis=1)
    scaled = (values - centre[:, None]) / np.where(np.ptp(values, axis=1) > 0, spread, np.inf)[
        :, None
    ]
    for j, name in enumerate(encoder.names):
        if (
            np.linalg.matrix_rank(scaled[: j + 1] @ scaled[: j + 1].T, hermitian=True, rtol=1e-10)
            <= j
        ):
            raise ValueError(
                f"The term {name!r} is constant, or the terms before it explain it, so it has no "
                "coefficient of its own. Leave it out of columns."
            )
    to_terms = np.diag(np.append(1.0, 1 / spread))
    to_terms[0, 1:] = -centre / spread
    return ["intercept", *encoder.names], np.vstack([np.ones(len(frame)), scaled]), to_terms
