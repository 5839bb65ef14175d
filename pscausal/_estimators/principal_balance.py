"""Principal scores without an outcome: as features, as a balance check and as profiles."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data.sample import SortedSample
from .._data.table import take_rows
from .._data.target import check_target
from .._diagnostics.balance import (
    SMD_COLUMNS,
    profile_table,
    smd_table,
    stratum_shares,
    training_balance,
)
from .._diagnostics.warnings import learner_warnings
from .._formulas.strata import MISCODED, probabilities
from .._nuisances.crossfit import CrossFit, TrialData, choose_folds
from .._nuisances.models import NuisanceSpec
from .._utils.checks import check_choice, check_number, draw_seed
from .._utils.typing import Array, Seed
from .base import TrialEstimator, emit
from .principal_survival import PrincipalSurvival


class _ScoreModel(TransformerMixin, OneToOneFeatureMixin, TrialEstimator):
    principal_model: Any
    cv: Any
    n_jobs: int | None
    random_state: Seed

    def _fit_scores(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any,
        propensity: Any = None,
        clip: float = 0.01,
    ) -> None:
        table, target = self._begin_fit(X, y)
        # Without a propensity model assignment is random, and its chance is a constant.
        covariates: Any = {"propensity": []} if propensity is None else None
        if isinstance(propensity, str):
            check_choice("propensity_model, if it is a string,", propensity, ("logistic",))
            propensity = None
        learners = {"propensity": propensity, "principal": self.principal_model}
        data = TrialData.of(table, target, learners, covariates, sample_weight, groups)
        folds = choose_folds(
            self.cv, 1, learners, data, table, groups, draw_seed(self.random_state)
        )
        self._fit = CrossFit.run(data, NuisanceSpec(learners, clip), folds, self.n_jobs)
        strata = data.compliance.strata()
        if (share := stratum_shares(self._fit.records, data.sample, strata)[0]) <= 0:
            raise ValueError(
                f"The estimated complier share is {share:.3f}, not above 0. {MISCODED}"
            )
        self.strata_ = strata
        emit(learner_warnings(self._fit), stacklevel=4)


class PrincipalScores(_ScoreModel):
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

    Attributes
    ----------
    strata_ : tuple of str
        The strata that the data can hold: the output columns.
    """

    def __init__(
        self,
        principal_model: Any = None,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store(locals())

    def fit(
        self,
        X: Any,
        y: Any,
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
        X: Any,
        y: Any = None,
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
        treated = self._treated(X)  # rows of weight 0 are in no fold
        treated[:, self._fit.data.sample.position] = self._fit.scores()[1]
        return probabilities(treated[0], treated[1], self.strata_)

    def _treated(self, X: Any) -> Array:
        table = self._check_new(X)
        return self._fit.predict_scores(self._fit.data.inputs.transform(table))[1]

    def transform(self, X: Any) -> Array:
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


class PrincipalBalance(_ScoreModel):
    """Check a principal score model by the covariate balance that its weights achieve.

    Each stratum is seen in one cell of each arm. Weighted to that stratum, the two cells have
    the same covariate means if the model is right. Standardised mean differences (SMDs) under
    0.2 are commonly taken as balance.

    Parameters
    ----------
    principal_model : classifier, optional
        The model of treatment received, fitted in each arm. By default logistic regression.
    propensity_model : classifier, "logistic" or float, optional
        Corrects the weights for assignment that depends on `X`; "logistic" is the default
        learner of `PrincipalSurvival`. None assumes randomisation.
    emit : {"passthrough", "smd"}, default="passthrough"
        What `transform` returns: `X` itself, or the table of SMDs.
    cv : None, "auto", int or splitter, optional
        Folds, as in `PrincipalSurvival`. With folds, `smd_` uses held-out scores.
    clip : float, default=0.01
        The floor on the probabilities that are divided by.
    n_jobs : int, optional
        Parallel jobs for the folds.
    random_state : int, RandomState or Generator, optional
        Seeds the folds and the classifiers.

    Attributes
    ----------
    smd_ : pandas.DataFrame
        Absolute SMDs of the training rows, with the columns covariate, stratum, unweighted and
        weighted. A category has a row per level, such as ``sex=F``.
    strata_ : tuple of str
        The strata that the data can hold.
    """

    def __init__(
        self,
        principal_model: Any = None,
        *,
        propensity_model: Any = None,
        emit: str = "passthrough",
        cv: Any = None,
        clip: float = 0.01,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store(locals())

    propensity_model: Any
    emit: str
    clip: float

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn the principal scores and set `smd_`.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `PrincipalSurvival.fit`.

        Returns
        -------
        self
        """
        check_choice("emit", self.emit, ("passthrough", "smd"))
        clip = check_number("clip", self.clip, 0, 0.5, closed=True)
        self._fit_scores(X, y, sample_weight, groups, self.propensity_model, clip)
        self.smd_ = training_balance(self._fit, adjust_assignment=self.propensity_model is not None)
        return self

    def smd(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
        """Evaluate the balance of held-out rows under the fitted scores.

        Parameters
        ----------
        X, y, sample_weight
            As in `PrincipalSurvival.fit`.

        Returns
        -------
        pandas.DataFrame
            A table like `smd_`.
        """
        target = check_target(y)
        table, fit = self._check_new(X, len(target)), self._fit
        sample = SortedSample.of(fit.data.inputs.transform(table), target, sample_weight)
        propensity, treated = fit.predict_scores(sample.features)
        chosen = None if self.propensity_model is None else propensity
        ordered = take_rows(table, sample.position)
        return smd_table(ordered, sample, fit.data.compliance, chosen, treated, fit.spec.floor)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the mean weighted SMD, so that a search can choose a model by balance.

        Parameters
        ----------
        X, y, sample_weight
            As in `smd`.

        Returns
        -------
        float
            Higher is better.
        """
        return -float(self.smd(X, y, sample_weight)["weighted"].mean())

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Fit, and return `X`, or with ``emit="smd"`` the table `smd_`.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `PrincipalSurvival.fit`.

        Returns
        -------
        array-like or pandas.DataFrame
            `X` itself, or the table.
        """
        self.fit(X, y, sample_weight, groups)
        return self.smd_.copy() if self.emit == "smd" else X

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return `X`, or with ``emit="smd"`` the table of ``smd(X, y)``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        y : structured array or data frame of shape (n_samples,), optional
            The target, which only the table needs.

        Returns
        -------
        array-like or pandas.DataFrame
            `X` itself, or the table.
        """
        self._check_new(X)
        if self.emit != "smd":
            return X
        if y is None:
            raise ValueError("With emit='smd', call transform(X, y): balance depends on the cells.")
        return self.smd(X, y)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the output columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Checked against the names seen in fitting.

        Returns
        -------
        numpy.ndarray of str
            The names of `X`, or those of the table.
        """
        names = super().get_feature_names_out(input_features)
        return np.array(SMD_COLUMNS, dtype=object) if self.emit == "smd" else names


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
    if not isinstance(model, PrincipalSurvival | _ScoreModel):
        raise TypeError(
            "describe_strata takes a fitted PrincipalSurvival, PrincipalBalance or "
            f"PrincipalScores, not {type(model).__name__}. For data alone, pass "
            "PrincipalScores().fit(X, y)."
        )
    check_is_fitted(model)
    return profile_table(
        model._analysis.fit if isinstance(model, PrincipalSurvival) else model._fit
    )
