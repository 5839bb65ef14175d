"""Principal scores as features, and as the weights that describe each stratum."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.balance import profile_table
from .._formulas.strata import probabilities
from .._utils.typing import Array, Covariates, Learner, Seed, Target
from .principal_balance import PrincipalBalance
from .principal_survival import PrincipalSurvival
from .score_model import ScoreModel


class PrincipalScores(ScoreModel):
    """Turn covariates into the chances of being a complier, always-taker or never-taker.

    Parameters
    ----------
    principal_model : classifier, optional
        The model of treatment received, fitted in each arm. By default logistic regression.
    cv : None, "auto", int or splitter, optional
        Folds, as in `PrincipalSurvival`. With folds, `fit_transform` returns held-out scores
        and `transform` averages the fold models.
    n_jobs : int, optional
        Parallel jobs for the folds.
    random_state : int, RandomState or Generator, optional
        Seeds the folds and the classifier.
    missing : {"error", "indicator"}, default="error"
        As in `PrincipalSurvival`.
    window, landmark, switch_model : optional
        For people who switch over time, as in `PrincipalSurvival`.

    Attributes
    ----------
    strata_ : tuple of str
        The strata that the data can hold: the output columns.
    """

    def __init__(
        self,
        principal_model: Learner = None,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        missing: str = "error",
        window: float | None = None,
        landmark: float | None = None,
        switch_model: Learner = None,
    ) -> None:
        self.principal_model = principal_model
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.missing = missing
        self.window = window
        self.landmark = landmark
        self.switch_model = switch_model

    def fit(
        self,
        X: Covariates,
        y: Target,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn the principal scores.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `PrincipalSurvival.fit`.

        Returns
        -------
        self
        """
        self._fit_scores(X, y, sample_weight, groups)
        return self

    def fit_transform(
        self,
        X: Covariates,
        y: Target = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Array:
        """Learn the scores and return them, held out if there are folds.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `PrincipalSurvival.fit`.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_strata)
            As from `transform`.
        """
        self._fit_scores(X, y, sample_weight, groups)
        treated = self._treated(X)  # rows of weight 0, or short of a landmark, are in no fold
        treated[:, self._fit.data.sample.position] = self._fit.scores()[1]
        return probabilities(treated[0], treated[1], self.strata_)

    def _treated(self, X: Covariates) -> Array:
        table = self._check_new(X)
        return self._fit.predict_scores(self._fit.data.inputs.transform(table))[1]

    def transform(self, X: Covariates) -> Array:
        """Predict the scores.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_strata)
            Negative scores become 0, and rows sum to 1.
        """
        treated = self._treated(X)
        return probabilities(treated[0], treated[1], self.strata_)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the output columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Checked against the names seen in fitting.

        Returns
        -------
        numpy.ndarray of str
            The strata.
        """
        super().get_feature_names_out(input_features)
        return np.array(self.strata_, dtype=object)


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
