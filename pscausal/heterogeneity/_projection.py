"""The best linear approximation of the effect given covariates. It is not in the paper.

With V a row's terms, and N and D those of Theorem 2 for a stratum,

    beta = mean(D V V')^-1 mean(V (N_1 - N_0))

Its errors come from those of the means, by the delta method.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._diagnostics.evidence import Evidence
from .._estimators.base import EffectEstimator
from .._estimators.finished import finished
from .._formulas.strata import principal_scores
from .._inference.analysis import Analysis
from .._inference.columns import estimate_columns, tidy_table
from .._inference.sizes import kish
from .._inference.vector import Violation
from .._intervals.estimates import IntervalMethod
from .._intervals.student import FewClustersInterval
from .._utils.checks import check_number, emit, listing
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning, SupportWarning
from ._levels import (
    check_size,
    chosen_columns,
    is_cut,
    levels_of,
    merged_warnings,
    past_follow_up,
    too_few,
)
from ._own_predictions import own_prediction_warnings

# The columns are standardised, so a smaller eigenvalue of their products is rounding or noise.
_SINGULAR = 1e-8
# Over all rows the products have no noise, so there only rounding is allowed for.
_DEPENDENT = 1e-10
# A term may draw this part of its weight from levels that would get no estimate as subgroups.
_UNSUPPORTED = 0.1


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
        p_value, on the scale of the difference; and note, which says why an estimate is missing.
        The limits are those of large samples.
    """
    fit = finished(model, EffectEstimator)
    analysis = fit.analysis
    check_number("alpha", alpha, 0, 1)
    frame = chosen_columns(analysis, columns, "columns")
    emit(own_prediction_warnings(fit, columns, "columns"))
    names, design, to_terms = _design(frame)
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
    slopes, notes = np.zeros((*value.shape, len(vector))), np.full(value.shape, "", dtype=object)
    levels, clusters = _Levels(analysis, frame), np.full((*value.shape[:2], 1), np.inf)
    for row, stratum in enumerate(strata):
        gram, (zero, one) = grams[row], sums[:, row].swapaxes(0, 1)
        if np.linalg.eigvalsh(means[gram]).min() <= _SINGULAR:
            notes[:, row] = "the columns vary too little in this stratum"
            continue
        inverse = np.linalg.inv(means[gram])
        beta, lifted = inverse @ (means[one] - means[zero]), to_terms @ inverse
        value[:, row] = to_terms @ beta
        # The derivatives of beta, by the means of V N and then by those of D V V'.
        for time in range(n_times):
            own = slopes[:, row, time]
            own[:, one[:, time]], own[:, zero[:, time]] = lifted, -lifted
            for j, entries_of_row in enumerate(gram):
                own[:, entries_of_row] -= np.outer(lifted[:, j], beta[:, time])
        score = np.maximum(principal_scores(analysis.fit.scores()[1])[stratum], 0)
        leverage = np.abs(lifted @ design) * score * analysis.sample.weight
        notes[:, row] = levels.notes(stratum, leverage)
        if (cluster := analysis.sample.cluster) is not None:
            clusters[:, row, 0] = [kish(np.bincount(cluster, term)) for term in leverage]
    value[notes != ""] = np.nan
    interval_method = (
        IntervalMethod() if analysis.inference == "auto" else estimation.estimates.interval_method
    )
    if estimation.sizes is not None and analysis.sample.cluster is not None:
        whole = estimation.sizes.clusters[vector.positions[0].curves].min(axis=1)
        interval_method = FewClustersInterval(np.minimum(whole, clusters))
    estimates = estimation.estimates.linear(
        value, slopes, analysis.estimand.ceiling, interval_method
    )
    keys = {"term": names, "stratum": analysis.method.labels(strata), "time": analysis.times}
    table = tidy_table(keys, estimate_columns(estimates, alpha) | {"note": notes.ravel()})
    if len(missing := table[table["note"] != ""].drop_duplicates(["term", "stratum"])):
        named = (f"{row.term}, {row.stratum}" for row in missing.itertuples())
        text = (
            f"{len(missing)} of the strata's terms lack estimates: {listing(named, 4)}. Their rows "
            f"give the cause, such as: {missing['note'].iloc[0]}. Use fewer columns, merge rare "
            f"levels{analysis.sample.words.or_earlier}."
        )
        emit([SupportWarning(text)])
    emit(merged_warnings(levels.warnings(strata), fit.warnings))
    return table


class _Levels:
    """The subgroups that the columns define: by name, their evidence and if they are tertiles."""

    def __init__(self, analysis: Analysis, frame: pd.DataFrame) -> None:
        self.times = analysis.times
        self.found = {
            f"{name}={label}": (Evidence(analysis.fit, mask), is_cut(column))
            for name, column in frame.items()
            for label, mask in levels_of(column).items()
        }

    def notes(self, stratum: str, leverage: Array) -> Array:
        """Say by term and time why there is no estimate, given each row's weight in each term."""
        shares = leverage / leverage.sum(axis=1, keepdims=True)
        lacking = np.zeros((len(self.times), shares.shape[1]), dtype=bool)
        notes = np.full((len(shares), len(self.times)), "", dtype=object)
        largest = np.zeros(notes.shape)
        for name, (evidence, cut) in self.found.items():
            # A line bridges a thin tertile, but not one that was followed for too short a time.
            few = "" if cut else too_few(evidence, stratum, self.times[-1])
            causes = past_follow_up(evidence, stratum, self.times)
            for time, cause in enumerate(causes):
                if few or cause:
                    lacking[time] |= evidence.among
                    part = shares @ evidence.among
                    notes[part > largest[:, time], time] = f"{few or cause}, where {name}"
                    largest[:, time] = np.maximum(largest[:, time], part)
        return np.where(shares @ lacking.T > _UNSUPPORTED, notes, "")

    def warnings(self, strata: tuple[str, ...]) -> Iterator[tuple[str, PscausalWarning]]:
        """Check each level that is a term of its own as the whole fit is checked."""
        for name, (evidence, cut) in self.found.items():
            shown = [g for g in strata if not (cut or too_few(evidence, g, self.times[-1]))]
            if shown:
                found = (*evidence.overlap_warnings(), *evidence.size_warnings(shown, None))
                yield from ((name, warning) for warning in found)


def _design(frame: pd.DataFrame) -> tuple[list[str], Array, Array]:
    """Return the terms, standardised (terms, rows) columns, and the map back to the terms."""
    encoder = Encoder.fit(frame, fill=True)
    values = encoder.transform(frame).T
    centre, spread = values.mean(axis=1), values.std(axis=1)
    divisor = np.where(np.ptp(values, axis=1) > 0, spread, np.inf)
    scaled = (values - centre[:, None]) / divisor[:, None]
    gram = scaled @ scaled.T
    for j, name in enumerate(encoder.names):
        if np.linalg.matrix_rank(gram[: j + 1, : j + 1], hermitian=True, rtol=_DEPENDENT) <= j:
            raise ValueError(
                f"The term {name!r} is constant, or the terms before it explain it, so it has no "
                "coefficient of its own. Leave it out of columns."
            )
    to_terms = np.diag(np.append(1.0, 1 / spread))
    to_terms[0, 1:] = -centre / spread
    return ["intercept", *encoder.names], np.vstack([np.ones(len(frame)), scaled]), to_terms
