"""One result from fits on imputed copies of a trial."""

from collections.abc import Iterable

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._inference.pooling import pooled
from .._inference.result import Result
from .base import EffectEstimator


def pool(models: Iterable[EffectEstimator | Result]) -> Result:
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
        With every table, band and test of a single fit's.
    """
    if isinstance(models, Pipeline) or not isinstance(models, Iterable):
        raise TypeError("pool takes a list of fits or results, one for each imputed copy.")
    results = [_result_of(model, place) for place, model in enumerate(models)]
    if len(results) < 2:
        raise ValueError(
            f"pool needs at least two imputations to see how they vary; it got {len(results)}. "
            "Twenty or more is usual."
        )
    return pooled(results)


def _result_of(model: object, place: int) -> Result:
    if isinstance(model, Pipeline):
        model = model[-1]
    if isinstance(model, EffectEstimator):
        check_is_fitted(model)
        return model.result_
    if not isinstance(model, Result):
        raise TypeError(
            f"models[{place}] is a {type(model).__name__}. Pass fitted estimators or their results."
        )
    return model
