"""Principal scores as a check of covariate balance."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.target import check_target
from .._diagnostics.balance import SMD_COLUMNS, smd_table, training_balance
from .._utils.checks import check_choice, check_number
from .._utils.typing import Array, Covariates, Learner, Seed, Target
from .score_model import ScoreModel


class PrincipalBalance(ScoreModel):
    """Check a principal score model by the covariate balance that its weights achieve.

    Each stratum is seen in one cell of each arm. Weighted to that stratum, the two cells have
    the same covariate means if the model is right. Standardised mean differences (SMDs) under
    0.2 are commonly taken as balance.

    Parameters
    ----------
    principal_model : classifier, optional
        The model of treatment received, fitted in each arm. By default logistic regression.
    propensity_model : classifier, "logistic", float or str, optional
        Corrects the weights for assignment that depends on `X`; "logistic" is the default
        learner of `PrincipalSurvival`, and any other string names a column of known chances.
        None assumes randomisation.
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
    missing : {"error", "indicator"}, default="error"
        As in `PrincipalSurvival`.
    window, landmark, switch_model : optional
        For people who switch over time, as in `PrincipalSurvival`.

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
        principal_model: Learner = None,
        *,
        propensity_model: Learner = None,
        emit: str = "passthrough",
        cv: Any = None,
        clip: float = 0.01,
        n_jobs: int | None = None,
        random_state: Seed = None,
        missing: str = "error",
        window: float | None = None,
        landmark: float | None = None,
        switch_model: Learner = None,
    ) -> None:
        self.principal_model = principal_model
        self.propensity_model = propensity_model
        self.emit = emit
        self.cv = cv
        self.clip = clip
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

    def smd(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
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
        ordered, sample = fit.data.new_rows(table, target, sample_weight)
        propensity, treated = fit.predict_scores(sample.features)
        chosen = None if self._options["propensity_model"] is None else propensity
        return smd_table(
            ordered, fit.split(sample), fit.data.compliance, chosen, treated, fit.spec.floor
        )

    def score(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> float:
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
        X: Covariates,
        y: Target = None,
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

    def transform(self, X: Covariates, y: Target = None) -> Any:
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
        if self._options["emit"] != "smd":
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
        return np.array(SMD_COLUMNS, dtype=object) if self._options["emit"] == "smd" else names
