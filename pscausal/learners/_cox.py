"""The Cox model as a scikit-learn estimator."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._data.encoding import Encoder
from .._data.table import rows_of, take_rows
from .._formulas.curves import Curves
from .._utils.checks import check_choice, check_number
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array, Covariates, Target
from ..exceptions import SeparationWarning
from ._base import SurvivalLearner
from ._linear.partial_likelihood import fit_cox
from ._linear.separation import advice, cox_cause


class CoxPH(SurvivalLearner):
    """Cox's proportional hazards model, fitted by Newton's method with step halving.

    Strings, categories and booleans are encoded, with the commonest level as the reference.
    A column that is constant, or that earlier columns explain, gets the coefficient 0. Under
    separation, or with as many columns as events, the model is fitted with a weak ridge and
    a `SeparationWarning` names the cause.

    Parameters
    ----------
    alpha : float, default=0.0
        Ridge strength: ``alpha / 2`` times the sum of the squared coefficients of the
        standardised columns is taken off the log partial likelihood.
    ties : {"efron", "breslow"}, default="efron"
        The rule for tied event times, in the likelihood and in the baseline hazard.

    Attributes
    ----------
    coef_ : numpy.ndarray of shape (n_encoded,)
        Log hazard ratios, per unit of each encoded column.
    encoded_names_ : numpy.ndarray of shape (n_encoded,)
        The encoded columns' names, such as ``age`` and ``sex=F``.
    n_iter_ : int
        The number of Newton steps.
    """

    def __init__(self, *, alpha: float = 0.0, ties: str = "efron") -> None:
        self.alpha = alpha
        self.ties = ties

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates, without missing values.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Case weights, as in R's ``coxph``. Whole numbers equal repeated rows under
            Breslow's rule; Efron's counts a weighted row as one tie.

        Returns
        -------
        self
        """
        alpha = check_number("alpha", self.alpha, 0, closed=True)
        check_choice("ties", self.ties, ("efron", "breslow"))
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        rows = rows_of(weight > 0)
        table, time, event, weight = take_rows(table, rows), time[rows], event[rows], weight[rows]
        self._encoder = Encoder.fit(table)
        design = self._encoder.transform(table)
        with one_blas_thread():
            self._fit = fit_cox(design, time, event, weight, ties=self.ties, alpha=alpha)
        self.coef_, self.n_iter_ = self._fit.linear.coef, self._fit.linear.n_steps
        self.encoded_names_ = np.array(self._encoder.names, dtype=object)
        if self._fit.linear.separated:
            cause = cox_cause(self._fit.linear, design, time, event, weight, self._encoder)
            warnings.warn(
                f"Separation, or too few events: the Cox model {cause.describe()}, so it was "
                f"fitted with a weak ridge. {advice([cause])} Or set alpha.",
                SeparationWarning,
                stacklevel=2,
            )
        return self

    def predict(self, X: Covariates) -> Array:
        """Predict the log hazard ratio against a row of average covariates.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        numpy.ndarray of shape (n_samples,)
            Higher means earlier events.
        """
        table = self._check_predict(X)
        return self._fit.linear.predictor(self._encoder.transform(table))

    def _curves(self, table: Covariates) -> Curves:
        return self._fit.curves(self._encoder.transform(table))
