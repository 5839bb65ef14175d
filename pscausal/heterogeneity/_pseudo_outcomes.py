"""The pseudo-outcomes as a table, for a regression of the user's own."""

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import EffectEstimator
from .._estimators.finished import finished
from .._estimators.pipelines import estimator_in
from ._conditional import ConditionalEffect
from ._effect import Effect, row_labels


def pseudo_outcomes(
    model: EffectEstimator | ConditionalEffect,
    *,
    stratum: str | None = None,
    time: float | None = None,
) -> pd.DataFrame:
    """Return an outcome and a weight for each person, whose regression estimates their effect.

    Regress `outcome` on all of `X` with `weight` as the sample weight, by any method.
    `ConditionalEffect` does that, and also allows for regressing on some columns only.

    Parameters
    ----------
    model : PrincipalSurvival, IntentionToTreat, InstrumentalVariable or ConditionalEffect
        A fitted model. If it is cross-fitted, a row's terms are from models that did not see it.
        A `ConditionalEffect` brings its own stratum and time.
    stratum : str, optional
        One of `strata_`; by default the compliers, or everybody for intention to treat.
    time : float, optional
        One of `times_`; by default the last.

    Returns
    -------
    pandas.DataFrame
        Columns outcome, weight, numerator and denominator. The means of the last two, under any
        sampling weights, have the raw effect as their ratio. `weight` is the principal score, at
        least 0.02, times the sampling weight. The rows are those of positive weight that reach any
        landmark, in the order given. They have the index of `X`, or else their positions in it.
        A pipeline's last step has seldom seen that index; a `ConditionalEffect` around it has.

    Examples
    --------
    >>> from pscausal import PrincipalSurvival
    >>> from pscausal.datasets import make_trial
    >>> model = PrincipalSurvival(times=2).fit(*make_trial(1000, random_state=0))
    >>> pseudo_outcomes(model).columns.tolist()
    ['outcome', 'weight', 'numerator', 'denominator']
    """
    index = None
    if isinstance(model, ConditionalEffect):
        check_is_fitted(model)
        stratum, time = stratum or model.stratum_, model.time_ if time is None else time
        index, model = model._training.index, estimator_in(model.estimator_)  # noqa: SLF001
    fit = finished(model, EffectEstimator)
    rows = fit.sample.as_given()
    if index is None:
        index = row_labels(fit.analysis.fit.data.table, fit.sample.position)[rows]
    terms = Effect.from_options(fit, stratum, time).terms().take(rows)
    names = ("outcome", "weight", "numerator", "denominator")
    return pd.DataFrame({name: getattr(terms, name) for name in names}, index)
