"""One result from fits on imputed copies of a trial."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._inference.analysis import Analysis
from .._inference.columns import ArmContrast
from .._inference.pooling import pooled
from .._inference.result import Result
from .._summaries.curves import CurveEstimates, check_event_times
from .._summaries.measures import MEASURES
from .._utils.checks import check_choice, emit
from .base import EffectEstimator
from .summaries import summarise
from .trial_estimator import TrialEstimator


class Pooled(Result):
    """A pooled result, which also gives what needs whole curves while it has the fits."""

    def __init__(self, result: Result, analyses: Sequence[Analysis]) -> None:
        vars(self).update(vars(result))
        self._analyses = analyses

    def __getstate__(self) -> dict[str, Any]:
        # A result that is stored holds nobody's data.
        return vars(self) | {"_analyses": ()}

    def _fits(self) -> Sequence[Analysis]:
        if not self._analyses:
            raise ValueError(
                "This needs the curves at all times, which results and pickles of them do not "
                "hold. Call pool with the fitted models themselves."
            )
        return self._analyses

    def _contrast(self, scale: str = "difference") -> ArmContrast:
        if scale != "hazard_ratio":
            return super()._contrast(scale)
        check_event_times(self._fits()[0])
        return CurveEstimates.from_fits(self._fits(), self.times).contrast(MEASURES[scale])

    def summaries(
        self, time: float | None = None, alpha: float = 0.05, *, competing: bool = False
    ) -> pd.DataFrame:
        """Return the table of an estimator's `summaries`, from the pooled curves."""
        check_choice("competing", competing, (False, self._fits()[0].sample.competing is not None))
        result = None if competing else self
        table, found = summarise(self._fits(), result, time, alpha, int(competing))
        emit(found)
        return table


def pool(models: Iterable[EffectEstimator | Result]) -> Pooled:
    """Combine analyses of multiply imputed data by Rubin's rules.

    Estimates are means over the imputations. The covariance adds that between imputations to the
    mean within them, and limits and p-values allow for the number of imputations.

    Parameters
    ----------
    models : iterable of fitted estimators or of Result
        Two or more, with the same rows, options and sensitivity parameters. A fitted ``Pipeline``
        that ends in an estimator will do. Pass results to pool ``competing_result_`` or a
        sensitivity analysis.

    Returns
    -------
    Result
        With every table, band and test of a single fit's. If the models are estimators, it also has
        their ``summaries()``, and ``effects(scale="hazard_ratio")``; a pickle of it does not.
    """
    if isinstance(models, Pipeline) or not isinstance(models, Iterable):
        raise TypeError("pool takes a list of fits or results, one for each imputed copy.")
    given = [model[-1] if isinstance(model, Pipeline) else model for model in models]
    results = [_result_of(model, place) for place, model in enumerate(given)]
    if len(results) < 2:
        raise ValueError(
            f"pool needs at least two imputations to see how they vary; it got {len(results)}. "
            "Twenty or more is usual."
        )
    analyses = [model._analysis for model in given if isinstance(model, EffectEstimator)]
    return Pooled(pooled(results), analyses if len(analyses) == len(results) else ())


def _result_of(model: object, place: int) -> Result:
    if isinstance(model, TrialEstimator):
        check_is_fitted(model)
    if not isinstance(result := getattr(model, "result_", model), Result):
        raise TypeError(
            f"models[{place}] is a {type(model).__name__}. Pass fitted estimators or their results."
        )
    return result
