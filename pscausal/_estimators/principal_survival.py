"""The main estimator."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.balance import training_balance
from .._formulas.strata import cell_of, principal_scores, probabilities
from .._formulas.theorems import METHODS, Method
from .._inference.result import Result
from .._nuisances.crossfit import CrossFit
from .._utils.checks import check_choice, emit
from .._utils.typing import Array, Covariates, Learner, Seed
from .._violations.estimates import Departure, result_under
from .base import EffectEstimator
from .finished import finished
from .intention import IntentionToTreat, by_assignment, selective_landmark


class PrincipalSurvival(EffectEstimator):
    """The effect of assignment on survival among compliers, always-takers and never-takers.

    This is the multiply robust estimator of Cheng, Liu, Wruck and Li (arXiv:2305.13443). It
    assumes that assignment is as good as random given `X`, that there are no defiers, that
    strata which share a cell have the same survival given `X` (principal ignorability), and
    that censoring is independent of the event given `X` and the cell. It is consistent if the
    propensity, principal and censoring models are right, or the propensity and outcome models,
    or the principal and outcome models.

    Parameters
    ----------
    times : float or array-like, optional
        Reporting times. By default about ten round times that every cell's follow-up supports.
    propensity_model : classifier, float or str, optional
        A classifier with ``predict_proba``; the known chance of arm 1; or the name of a column of
        `X` that holds it for each row, which the other models then do not see. By default
        unpenalised logistic regression. Any ``*_model`` may be a dict of candidates by name, of
        which each fit takes the best by held-out loss, and the earlier on a tie within noise.
    principal_model : classifier, optional
        The model of treatment received, fitted in each arm. By default as above.
    outcome_model, censoring_model : survival learner, optional
        Fitted in each cell of assignment and receipt. By default the Cox model.
    covariates : dict, optional
        Columns of `X`, by name or position, for any of "propensity", "principal", "outcome",
        "censoring" and "switch". A model that is not named gets all; one given none is a marginal.
    method : str, default="multiply_robust"
        Or a singly robust one: "weighting", "principal_outcome" or "propensity_outcome".
        With a learner of your own, those have standard errors only from the bootstrap.
    estimand : {"survival", "rmst"}, default="survival"
        The chance of outliving each time, or the restricted mean survival time up to it.
    cv : "auto", None, int or splitter, default="auto"
        The folds for cross-fitting. "auto" cross-fits the learners that are passed in five folds,
        and fits the default models on all rows. A number or a splitter cross-fits every model;
        a number gives the folds of `TrialKFold`.
    n_repeats : int, default=1
        How often to repeat the cross-fitting. Estimates are medians over the repeats, and
        errors include the variance between them.
    n_bootstrap : int, default=0
        The number of bootstrap replicates; 0 gives analytic errors.
    clip : float, default=0.01
        The floor on the probabilities that are divided by.
    n_knots : int or None, default=256
        The number of time blocks per cell in the censoring correction. None gives the exact
        sum, whose cost is rows × distinct times.
    monotone : bool, default=True
        Whether to make the curves non-increasing and keep them within [0, 1].
    n_jobs : int, optional
        Parallel jobs for folds and replicates, through joblib. It does not change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, the bootstrap, the bands and every learner without a seed of its own.
    verbose : bool, default=False
        Whether to show progress bars always, and not only for slow work on a terminal.
    inference : {"auto", "influence"}, default="auto"
        "auto" allows for the fitting of the default models, and has limits and tests that hold
        in small cells. "influence" gives plain influence values with normal limits, or
        percentile limits from a bootstrap.
    missing : {"error", "indicator"}, default="error"
        What the default models do with gaps in `X`. "indicator" fills them in and adds a column
        that marks them. A learner of your own gets the gaps as they are.
    window : float, optional
        For `y` with switch times: receipt is the treatment that each person would be on at this
        time, had they stayed in follow-up. Everybody is analysed, from assignment on. It assumes
        that, given `X`, switching says nothing of the prognosis, and a right `switch_model`.
    landmark : float, optional
        Instead of a window: analyse those followed beyond this time, by their treatment then.
        Results are conditional on reaching it, which assignment must not affect. Times still run
        from assignment.
    switch_model : survival learner, optional
        The model of the time to a switch within the `window`, fitted for each arm and first
        treatment. By default the Cox model, on all rows.

    Attributes
    ----------
    result_ : Result
        Curves, effects, shares and tests.
    competing_result_ : Result
        The same for the competing event, if `y` has one.
    diagnostics_ : mapping
        By key or attribute: the tables ``cells``, ``overlap``, ``clipped``, ``effective_sizes``,
        ``losses`` (held out, if cross-fitted), ``bootstrap_failures``, ``checks``,
        ``separation``, ``switching``, ``landmark`` and ``selection``; the count
        ``negative_complier_scores``; the flag ``cross_fitted``; and ``warnings``, their texts.
    times_ : numpy.ndarray
        The reporting times.
    strata_ : tuple of str
        The strata that the data can hold.
    seed_ : int
        The `random_state` that repeats this fit; drawn, if none was given as an integer.

    Examples
    --------
    >>> from pscausal.datasets import make_trial
    >>> X, y = make_trial(2000, random_state=0)
    >>> model = PrincipalSurvival(times=[1, 2, 3]).fit(X, y)
    >>> model.result_.effects().shape
    (9, 7)
    """

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        propensity_model: Learner = None,
        principal_model: Learner = None,
        outcome_model: Learner = None,
        censoring_model: Learner = None,
        covariates: dict[str, Any] | None = None,
        method: str = "multiply_robust",
        estimand: str = "survival",
        cv: Any = "auto",
        n_repeats: int = 1,
        n_bootstrap: int = 0,
        clip: float = 0.01,
        n_knots: int | None = 256,
        monotone: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        inference: str = "auto",
        missing: str = "error",
        window: float | None = None,
        landmark: float | None = None,
        switch_model: Learner = None,
    ) -> None:
        self.times = times
        self.propensity_model = propensity_model
        self.principal_model = principal_model
        self.outcome_model = outcome_model
        self.censoring_model = censoring_model
        self.covariates = covariates
        self.method = method
        self.estimand = estimand
        self.cv = cv
        self.n_repeats = n_repeats
        self.n_bootstrap = n_bootstrap
        self.clip = clip
        self.n_knots = n_knots
        self.monotone = monotone
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.inference = inference
        self.missing = missing
        self.window = window
        self.landmark = landmark
        self.switch_model = switch_model

    def _selective_landmark(self, fit: CrossFit, seed: int) -> str:
        return selective_landmark(self._options, fit, seed)

    def _method(self) -> Method:
        check_choice("method", self.method, list(METHODS))
        return METHODS[self.method]

    def predict(self, X: Covariates, stratum: str = "complier") -> Array:
        """Predict the effect given covariates, from the outcome models alone.

        It is wrong where they are, and in a small trial is often further from the truth than a
        constant. To learn who benefits, use `ConditionalEffect`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        stratum : str, default="complier"
            One of `strata_`.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_times)
            `predict_survival` under arm 1 minus that under arm 0.
        """
        check_is_fitted(self)
        check_choice("stratum", stratum, self.strata_)
        zero, one = self._predict_cells(X, [cell_of(stratum, 0), cell_of(stratum, 1)])
        return one - zero

    def predict_survival(self, X: Covariates, arm: int, stratum: str = "complier") -> Array:
        """Predict the estimand given covariates, averaging the fold models.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        arm : {0, 1}
            The assignment.
        stratum : str, default="complier"
            One of `strata_`.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_times)
            Survival probabilities, or restricted means, at `times_`.
        """
        check_is_fitted(self)
        check_choice("arm", arm, (0, 1))
        check_choice("stratum", stratum, self.strata_)
        return self._predict_cells(X, [cell_of(stratum, int(arm))])[0]

    def predict_strata(self, X: Covariates) -> pd.DataFrame:
        """Predict the chance of each stratum, averaging the fold models.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        pandas.DataFrame
            A column per stratum of `strata_`. Negative scores become 0, and rows sum to 1.
        """
        table, fit = self._check_new(X), self._fit
        treated = fit.predict_scores(fit.data.inputs.transform(table))[1]
        return pd.DataFrame(
            probabilities(treated[0], treated[1], self.strata_), columns=self.strata_
        )

    def fitted_scores(self) -> pd.DataFrame:
        """Return the training rows' scores as the estimator used them: held out, untruncated.

        Returns
        -------
        pandas.DataFrame
            Columns assigned, received, propensity and one per stratum, for the rows of positive
            weight that reach any landmark, in the order given.
        """
        check_is_fitted(self)
        sample = self._fit.data.sample
        propensity, treated = self._fit.scores()
        scores = principal_scores(treated)
        columns = {
            "assigned": sample.assigned,
            "received": sample.received,
            "propensity": propensity,
        }
        table = pd.DataFrame(columns | {stratum: scores[stratum] for stratum in self.strata_})
        return table.iloc[sample.as_given()].reset_index(drop=True)

    def balance(self, adjust_assignment: bool = True) -> pd.DataFrame:
        """Return the covariate balance under this fit's own scores, without a refit.

        Parameters
        ----------
        adjust_assignment : bool, default=True
            Whether the weights also correct for assignment, by this fit's propensity. False
            gives the paper's weights, which assume randomisation.

        Returns
        -------
        pandas.DataFrame
            Columns covariate, stratum, unweighted, weighted, as in `PrincipalBalance`.
        """
        check_is_fitted(self)
        return training_balance(self._fit, adjust_assignment=adjust_assignment)

    def intention_to_treat(self) -> IntentionToTreat:
        """Fit the intention-to-treat analysis to the same rows, with the same options.

        It covers everybody who was randomised, whatever the `window` or the `landmark`.

        Returns
        -------
        IntentionToTreat
            A fitted estimator.
        """
        fit = finished(self, PrincipalSurvival)
        model = by_assignment(self._options, self._fit, times=self.times_, random_state=self.seed_)
        return model.fit(*fit.randomised())

    def sensitivity(
        self,
        xi0: float = 0,
        xi1: float = 0,
        zeta: float | Callable[[Any], ArrayLike] = 0,
        eta0: float = 1,
        eta1: float = 1,
        t_max: float | None = None,
        *,
        epsilon0: Callable[[float, Any], ArrayLike] | None = None,
        epsilon1: Callable[[float, Any], ArrayLike] | None = None,
        xi_scale: str = "survival",
    ) -> Result:
        """Re-estimate under violations of principal ignorability, monotonicity or both.

        The fitted nuisances are reused. A bootstrapped model repeats its bootstrap, on the
        same resamples; `pscausal.sensitivity.grid` does that once for many settings.

        Parameters
        ----------
        xi0, xi1 : float, default=0
            The log ratio at `t_max`, given `X`, of the compliers' survival to that of
            never-takers under arm 0, and to that of always-takers under arm 1.
        zeta : float or callable, default=0
            Defiers per complier, or a function ``zeta(X)`` that gives it for each row.
        eta0, eta1 : float, default=1
            The shape over time: the ratio is ``exp(xi * (t / t_max) ** eta)``. With a
            landmark, both times are measured from it.
        t_max : float, optional
            By default the last reporting time.
        epsilon0, epsilon1 : callable, optional
            The ratio itself, in place of xi and eta: ``epsilon(t, X)`` takes one time and the
            training covariates, and gives a number or one per row.
        xi_scale : {"survival", "risk"}, default="survival"
            With "risk" the ratios are of risks, so that ``xi0=log(0.8)`` says that compliers have
            0.8 times the risk of never-takers. That is easier to judge where events are rare.

        Returns
        -------
        Result
            With the stratum ``defier`` too, if `zeta` is above 0.
        """
        check_is_fitted(self)
        arms = [Departure(xi0, eta0, epsilon0), Departure(xi1, eta1, epsilon1)]
        result, found = result_under(
            self._analysis, arms, zeta, t_max, xi_scale, self.diagnostics_.warnings
        )
        emit(found)
        return result
