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
# So many rows outside a column's commonest level do not fall into order by chance.
_FEWEST = 10
# A score with no more distinct values than this is one of groups.
_FEW_SCORES = 50


def own_prediction_warnings(
    fit: FinishedFit[Any], wanted: Covariates, owner: str
) -> Iterator[PscausalWarning]:
    """Report columns that are predictions, or groups of them, and not those of one covariate."""
    if are_names(materialised(owner, wanted)):
        return
    learnt, *features = fit.recorded or (None,)
    tables = map(to_pandas, (fit.analysis.fit.data.table, *features))
    covariates = [plain_values(own) for table in tables for _, own in table.items()]
    # With few patterns of covariates, any group of those can be in the order of some prediction.
    plug_ins = cache(lambda: [p for p in fit.predictions() if len(np.unique(p)) > _FEW_SCORES])
    if found := [
        name
        for name, column in chosen_columns(fit.analysis, wanted, owner).items()
        if not any(_is_made_of(column, covariate) for covariate in covariates)
        and any(_follows(column, p) for p in (learnt, *plug_ins()) if p is not None)
    ]:
        yield InferenceWarning(
            f"In {owner}, the column {listing(found)} follows what was predicted from these same "
            "people's outcomes. Groups of such predictions differ by chance alone, so these limits "
            "and p-values find differences that are not there. Use "
            "ConditionalEffect(...).validate(), which tests them on people whom they have not seen."
        )


def _is_made_of(column: pd.Series, covariate: pd.Series) -> bool:
    """Say whether a column is a covariate, its levels merged, or its range cut up."""
    if is_cut(covariate):
        return _follows(column, covariate.rank().to_numpy(float, na_value=np.nan))
    own, levels = (pd.factorize(plain_values(v).astype(str))[0] for v in (column, covariate))
    return 2 * levels.max() < len(own) and _decides(levels, own)


def _follows(column: pd.Series, score: Array) -> bool:
    """Say whether a column is a monotone function of a score, or labels stretches of it."""
    known = plain_values(column).notna().to_numpy() & ~np.isnan(score)
    values, rank = plain_values(column)[known], rankdata(score[known])
    level = pd.factorize(values)[0]
    sizes = np.bincount(level)
    if len(level) - sizes.max(initial=0) < _FEWEST:
        return False
    if is_cut(column):
        own = values.rank().to_numpy(float)
    elif 2 * len(sizes) > len(level):
        return False  # labels that few rows share are in the order of any score
    else:  # labels have no order but that of their rows' scores
        own = rankdata((np.bincount(level, rank) / sizes)[level])
    own, rank = own - own.mean(), rank - rank.mean()
    if len(np.unique(rank)) <= _FEW_SCORES and not _decides(rank, own):
        return False  # the column divides the score's groups, and so is not made of them
    most = np.sort(own) @ np.sort(rank)
    return bool(most > 0 and abs(own @ rank) >= _FOLLOWS * most)


def _decides(one: Array, other: Array) -> bool:
    """Say whether rows that are equal in `one` are equal in the `other`."""
    return bool(pd.Series(other).groupby(one).nunique().max() == 1)
