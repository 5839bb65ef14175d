"""Who benefits: a regression of the pseudo-outcomes, as a scikit-learn estimator."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._data.table import check_table, column_positions, take_columns, take_rows
from .._data.target import check_target
from .._diagnostics.balance import find_imbalances, leak_warnings
from .._estimators.base import EffectEstimator
from .._estimators.finished import FinishedFit, about, finished, record_predictions
from .._estimators.pipelines import estimator_in, fit_analysis, seeded_copy
from .._estimators.principal_survival import PrincipalSurvival
from .._nuisances.folds import check_folds, fold_seed, make_folds
from .._utils.checks import check_choice, check_integer, check_number, emit, listing
from .._utils.seeds import draw_seed, repeatable_seed
from .._utils.typing import Array, Covariates, Learner, Seed, Target
from ..exceptions import CovariateWarning, InferenceWarning, PscausalWarning, SupportWarning
from ..learners._adapters.composite import HoldsLearners, final_step, private_copy
from ..learners._adapters.vetting import check_inner_groups, check_regressor
from ._effect import Effect, row_labels
from ._final_model import FinalModel, predict_with
from ._training import Training
from ._validation import Validation


class ConditionalEffect(RegressorMixin, HoldsLearners):
    """The effect of assignment in one stratum, at one time, for each person given their features.

    It fits the `estimator`, and regresses `heterogeneity.pseudo_outcomes` on the features. Unlike
    the estimators' own `predict`, that does not rest on the outcome model alone. It needs the
    assumptions of the main analysis. A new patient's stratum is not known, so to choose whom to
    assign, take `IntentionToTreat` as the estimator.

    Parameters
    ----------
    estimator : estimator, optional
        `PrincipalSurvival`, which is the default, `IntentionToTreat` or `InstrumentalVariable`; or
        a ``Pipeline`` that ends in one. A copy is fitted.
    final_model : regressor, optional
        Any regressor that takes weights, or a ``Pipeline`` or a search around one. By default a
        blend of a ridge, splines and a forest, which falls back to the constant effect where it
        finds nothing, and takes strings and categories.
    stratum : str, optional
        By default the compliers, or everybody for intention to treat.
    time : float, optional
        One of the estimator's `times`, by default the last. If it has none, it gets this one. Give
        one of the two in cross-validation, since the default times depend on the rows.
    features : list, optional
        The columns of `X`, by name or position, that the final model reads; by default all. They
        reach it as they are, and not through the steps of a pipeline in `estimator`.
    cv : int or splitter, default=5
        The folds of `validate`. A number gives those of `TrialKFold`.
    n_jobs : int, optional
        Parallel jobs for those folds. It does not change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, and the estimator and the final model unless they have seeds of their own.

    Attributes
    ----------
    estimator_ : estimator
        The fitted estimator, or pipeline, with its own results and diagnostics.
    final_model_ : regressor
        The fitted final model. The default has `parts`, the share of each of its regressions.
    constant_ : float
        The stratum's average effect, mean(N) / mean(D).
    stratum_, time_, seed_
        The stratum and the time; and the `random_state` that repeats this fit.

    Examples
    --------
    >>> from pscausal.datasets import make_trial
    >>> X, y = make_trial(1000, randomized=True, random_state=0)
    >>> effect = ConditionalEffect(time=2, random_state=0).fit(X, y)
    >>> effect.predict(X.head(3)).shape, len(effect.validate().groups)
    ((3,), 4)
    """

    def __init__(
        self,
        estimator: Any = None,
        final_model: Learner = None,
        *,
        stratum: str | None = None,
        time: float | None = None,
        features: Any = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.final_model = final_model
        self.stratum = stratum
        self.time = time
        self.features = features
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Covariates,
        y: Target,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the estimator, and then the final model.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `PrincipalSurvival.fit`. In a pipeline, only pscausal's steps get the last two.

        Returns
        -------
        self
        """
        # A fit that fails must not leave the results of an earlier one on view.
        for name in [name for name in vars(self) if name.endswith("_") or name == "_training"]:
            delattr(self, name)
        target = check_target(y)
        table = check_table(self, X, reset=True, n_rows=len(target))
        columns = tuple(range(table.shape[1]))
        if self.features is not None:
            columns = column_positions(table, self.features, "features")
        final_model = self._checked_final_model(grouped=groups is not None)
        check_folds(self.cv)
        seed = draw_seed(repeatable := repeatable_seed(self.random_state))

        analysis = fit_analysis(self._analysis(seed), table, target, sample_weight, groups)
        fit = finished(estimator_in(analysis), EffectEstimator)
        effect = Effect.from_options(fit, self.stratum, self.time)
        rows = fit.sample.as_given()
        position, terms = fit.sample.position[rows], effect.terms().take(rows)
        features = take_rows(take_columns(table, columns), position)
        in_sample = take_rows(features, np.argsort(rows))
        if isinstance(analysis, Pipeline):
            emit(_dropped_column_warnings(fit, in_sample, target[fit.sample.position]))
        if len(columns) < table.shape[1]:
            # Unless the first guess is a function of the features, an error in the principal
            # scores would pass into the result undiminished.
            smoothed = final_model.fit(features, terms.of_plug_in(), seed)
            terms = terms._replace(plug_in=predict_with(smoothed, features))

        people = fit.in_fixed_order(table, target, sample_weight, groups)
        folds = make_folds(self.cv, 1, people, table, target, groups, fold_seed(seed))[0]
        fold = np.argmax([own.test for own in folds], axis=0)[people.as_given()]
        # The rows are sorted by outcome, so by the seed alone every trial would draw the same lots.
        rng = np.random.default_rng([seed, zlib.crc32(people.event.tobytes())])
        lot = rng.permutation(len(people))[people.as_given()]
        index = row_labels(features, position)
        training = Training(effect, final_model, features, terms, rows, index, fold, lot, seed)
        if fault := training.too_few_events():
            if not training.n_events:
                raise ValueError(fault)
            emit([SupportWarning(fault)])

        self.final_model_ = final_model.fit(features, terms, seed)
        predicted = predict_with(self.final_model_, in_sample)
        record_predictions(estimator_in(analysis), predicted, in_sample)
        self.estimator_, self.constant_, self.seed_ = analysis, terms.constant, repeatable
        self.stratum_, self.time_ = fit.model.strata_[effect.row], effect.time
        self._columns, self._training = columns, training
        return self

    def _checked_final_model(self, *, grouped: bool) -> FinalModel:
        if self.final_model is not None:
            check_regressor("final_model", self.final_model)
            check_inner_groups("final_model", self.final_model, grouped=grouped)
        fill = get_tags(self).input_tags.allow_nan
        return FinalModel(private_copy(self.final_model), fill, grouped)

    def _analysis(self, seed: int) -> Any:
        """Return a seeded copy of the estimator, which reports at the time."""
        given = PrincipalSurvival() if self.estimator is None else self.estimator
        estimator_in(given, "estimator")
        model = estimator_in(analysis := seeded_copy(given, seed))
        if model.times is None and self.time is not None:
            model.set_params(times=check_number("time", self.time, 0, closed=True))
        return analysis

    def predict(self, X: Covariates) -> Array:
        """Predict the effect of assignment, for people of the stratum with these covariates.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates, with all the columns of the fit.

        Returns
        -------
        numpy.ndarray of shape (n_samples,)
            The survival, or the restricted mean, under arm 1 less that under arm 0.
        """
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        return predict_with(self.final_model_, take_columns(table, self._columns))

    def score(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> float:
        """Estimate by how much the predictions lower the mean squared error of the constant effect.

        The error is that of the true effects within the stratum. The rows' own terms come from
        the fitted nuisance models, and so `X` must be each person's true covariates.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates of held-out rows. The rows of the fit would flatter a flexible model.
        y : structured array or data frame of shape (n_samples,)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            Their weights.

        Returns
        -------
        float
            Higher is better. It is 0 for `constant_`, and below 0 for predictions that do worse.
        """
        check_is_fitted(self)
        if (fit := self._training.effect.fit).model.times is None and not fit.sample.yes_or_no:
            text = (
                f"The time, {self.time_:g}, was chosen from the training rows, so the scores of "
                "other folds may be of another effect. Set time."
            )
            emit([InferenceWarning(text)])
        table = check_table(self, X, reset=False, n_rows=len(check_target(y)))
        covariates = final_step(self.estimator_, table)[1]
        terms, position = self._training.effect.new_terms(covariates, y, sample_weight)
        if not terms.share > 0:
            raise ValueError(
                f"The share of the stratum {self.stratum_!r} in these {len(position):,} rows is "
                f"estimated at {terms.share:.3f}, so they give no score. Hold out more rows."
            )
        return terms.improvement(self.predict(take_rows(table, position)), self.constant_)

    def validate(
        self,
        *,
        n_groups: int = 4,
        thresholds: ArrayLike = 0,
        event_is: str = "bad",
        alpha: float = 0.05,
    ) -> Validation:
        """Test whether the final model finds real differences between people, and measure them.

        For each fold after the first, the final model is fitted to the folds before it and
        predicts that fold. Nothing corrects for having chosen the final model on the same trial.

        Parameters
        ----------
        n_groups : int, default=4
            The number of quantile groups of the prediction.
        thresholds : float or array-like, default=0
            The rules to judge. Each assigns to arm 1 those whose predicted benefit is above it.
        event_is : {"bad", "good"}, default="bad"
            Whether survival is the benefit. With "good", as for finding a job, every effect and
            prediction here, and only here, has its sign turned, so that higher is still better.
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        Validation
            It has the `statistic` z and its one-sided `p_value`, a `description` of the effect,
            and the `predictions`: each tested person's fold, predicted effect and group. Its five
            tables have the columns estimate, std_error, lower, upper and p_value, and note, which
            says why an estimate is missing.

            - `groups`: the effect in each group, beside its n_rows and the mean `predicted`.
            - `calibration`: the slope of the effect on the prediction, which is ideally 1.
            - `targeting`: the effect in the top `share` of the predictions, less that in all.
            - `area`: the area under that curve.
            - `rules`: the gain for the stratum from the rule with each `threshold`, which assigns
              a `share` of it, `against` assigning nobody and assigning everybody.
        """
        check_is_fitted(self)
        check_integer("n_groups", n_groups, 2)
        check_choice("event_is", event_is, ("bad", "good"))
        check_number("alpha", alpha, 0, 1)
        if not (cuts := [check_number("thresholds", t) for t in np.ravel(thresholds).tolist()]):
            raise ValueError("thresholds is empty. Give at least one, such as 0.")
        if n_groups > len(self._training.rows) / 10:
            raise ValueError(f"n_groups={n_groups} leaves under ten rows in each. Ask for fewer.")
        result = about(self._training.effect.fit.model.result_)
        who = "everybody" if self.stratum_ == "all" else f"{self.stratum_.replace('_', '-')}s"
        description = (
            f"The effect of assignment on {result.quantity} at time {self.time_:g} among {who}"
            f"{result.condition}{', with its sign turned' if event_is == 'good' else ''}"
        )
        held_out = self._training.in_sequence(-1 if event_is == "good" else 1, self.n_jobs)
        return held_out.validation(n_groups, cuts, alpha, description)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_training")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        tags.regressor_tags.poor_score = True  # the score is no R², and is often near 0
        if isinstance(self.estimator, EffectEstimator):
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        else:  # a pipeline's steps may fill gaps in
            tags.input_tags.allow_nan = isinstance(self.estimator, Pipeline)
        return tags


def _dropped_column_warnings(
    fit: FinishedFit[Any], features: Covariates, y: Array
) -> Iterator[PscausalWarning]:
    """Check the sorted people's features, which a pipeline may have kept from the estimator."""
    yield from (found for found in leak_warnings(features, y) if str(found) not in fit.warnings)
    crossfit = fit.analysis.fit
    if found := find_imbalances(replace(crossfit, data=replace(crossfit.data, table=features))):
        yield CovariateWarning(
            f"The final model reads {listing(dict.fromkeys(item.covariate for item in found), 5)}, "
            "which the estimator's weights leave unbalanced between the arms. Such a column can "
            "seem to change the effect when it does not. Have the pipeline pass it on."
        )
