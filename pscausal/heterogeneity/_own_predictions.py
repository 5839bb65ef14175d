"""Recognise a column that was made of a fit's own predictions.

Those have seen each person's outcome, so groups of them differ by chance alone, and a test of
interaction finds heterogeneity in half the trials that have none.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from .._data.table import materialised, plain_values, to_pandas
from .._estimators.finished import FinishedFit
from .._utils.checks import listing
from .._utils.typing import Array, Covariates
from ..exceptions import InferenceWarning, PscausalWarning
from ._levels import are_names, chosen_columns, is_cut

# A column follows a score if their rank correlation is this part of the most that its ties allow.
_FOLLOWS = 0.995
# So many distinct scores, outside the commonest level, do not fall into order by chance.
_FEWEST = 10


def own_prediction_warnings(
    fit: FinishedFit[Any], wanted: Covariates, owner: str
) -> Iterator[PscausalWarning]:
    """Report columns that are predictions, or groups of them, and not those of one covariate."""
    if are_names(materialised(owner, wanted)):
        return
    covariates = [plain_values(own) for _, own in to_pandas(fit.analysis.fit.data.table).items()]
    numbers = [own.to_numpy(float, na_value=np.nan) for own in covariates if is_cut(own)]
    predictions = cache(fit.predictions)
    if found := [
        name
        for name, column in chosen_columns(fit.analysis, wanted, owner).items()
        if not any(_follows(column, values) for values in numbers)
        and any(_follows(column, values) for values in predictions())
    ]:
        yield InferenceWarning(
            f"In {owner}, {listing(found)} follows what was predicted from these same people's "
            "outcomes. Groups of such predictions differ by chance alone, so these limits and "
            "p-values find differences that are not there. Use ConditionalEffect(...).validate(), "
            "which tests predictions on people whom they have not seen."
        )


def _follows(column: pd.Series, score: Array) -> bool:
    """Say whether a column is a monotone function of a score, or labels stretches of it."""
    known = plain_values(column).notna().to_numpy() & ~np.isnan(score)
    level, score = pd.factorize(plain_values(column)[known])[0], score[known]
    if not known.any() or len(np.unique(score[level != np.bincount(level).argmax()])) < _FEWEST:
        return False
    rank = rankdata(score)
    if is_cut(column):
        own = plain_values(column)[known].rank().to_numpy()
    else:  # labels have no order but that of their rows' scores
        own = rankdata((np.bincount(level, rank) / np.bincount(level))[level])
    own, rank = own - own.mean(), rank - rank.mean()
    if 2 * (level.max() + 1) > len(level) and not is_cut(column) or not own.any():
        return False  # labels that few rows share are in the order of any score
    return bool(abs(own @ rank) >= _FOLLOWS * (np.sort(own) @ np.sort(rank)))
