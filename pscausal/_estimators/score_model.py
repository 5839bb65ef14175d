"""Principal scores fitted without an outcome: the base of the two transformers."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from .._data.trial import TrialData
from .._diagnostics.balance import stratum_shares
from .._diagnostics.learners import find_separated, learner_warnings
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import NuisanceSpec
from .._nuisances.folds import choose_folds
from .._utils.checks import emit
from .._utils.seeds import draw_seed
from .._utils.typing import Covariates, Learner, Seed, Target
from .trial_estimator import TrialEstimator, check_learners


class ScoreModel(TransformerMixin, OneToOneFeatureMixin, TrialEstimator):
    """A transformer that fits the propensity and principal models."""

    principal_model: Learner
    cv: Any
    n_jobs: int | None
    random_state: Seed
    missing: str
    switch_model: Learner

    def _fit_scores(
        self,
        X: Covariates,
        y: Target,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        propensity: Any = None,
        clip: float = 0.01,
    ) -> None:
        table, target = self._begin_fit(X, y)
        # Without a propensity model assignment is random, and its chance is a constant.
        covariates: dict[str, list[int]] | None = {"propensity": []} if propensity is None else None
        if isinstance(propensity, str) and propensity == "logistic":
            propensity = None
        learners = {"propensity": propensity, "principal": self.principal_model}
        if (timing := self._timing()).window is not None:
            learners["switch"] = self.switch_model
        check_learners(learners, weighted=sample_weight is not None, grouped=groups is not None)
        data = TrialData.from_inputs(
            table,
            target,
            learners,
            covariates,
            sample_weight,
            groups,
            missing=self.missing,
            timing=timing,
        )
        folds = choose_folds(
            self.cv, 1, learners, data, table, target, groups, draw_seed(self.random_state)
        )
        self._fit = CrossFit.run(data, NuisanceSpec(learners, clip), folds, self.n_jobs)
        strata = data.compliance.strata()
        if (share := stratum_shares(self._fit.predictions, self._fit.rows, strata)[0]) <= 0:
            raise ValueError(
                f"The estimated complier share is {share:.3f}, not above 0. "
                + data.why_few_compliers()
            )
        self.strata_ = strata
        emit(learner_warnings(self._fit, find_separated(self._fit)), stacklevel=4)
