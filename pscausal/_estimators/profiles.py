"""Who is in each stratum."""

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.balance import profile_table
from .principal_balance import PrincipalBalance
from .principal_scores import PrincipalScores
from .principal_survival import PrincipalSurvival
from .score_model import ScoreModel


def describe_strata(model: PrincipalSurvival | PrincipalBalance | PrincipalScores) -> pd.DataFrame:
    """Describe who is in each stratum, by weighting the training rows with their scores.

    Parameters
    ----------
    model : PrincipalSurvival, PrincipalBalance or PrincipalScores
        A fitted model. For data alone, pass ``PrincipalScores().fit(X, y)``.

    Returns
    -------
    pandas.DataFrame
        Columns covariate, stratum, mean, sd, expected_size and max_asd, the covariate's largest
        absolute standardised difference between two strata.
    """
    if not isinstance(model, PrincipalSurvival | ScoreModel):
        raise TypeError(
            "describe_strata takes a fitted PrincipalSurvival, PrincipalBalance or "
            f"PrincipalScores, not {type(model).__name__}. For data alone, pass "
            "PrincipalScores().fit(X, y)."
        )
    check_is_fitted(model)
    return profile_table(model._fit)
