"""Logistic and Cox models whose penalties the data choose: the presets' simpler candidates."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.encoding import Encoder
from .._data.table import check_table
from .._data.target import check_length, check_weights
from .._formulas.curves import Curves, ProportionalCurves, flat_curves, relative_risk
from .._utils.typing import Array, Covariates, Target
from ._base import SurvivalLearner
from ._linear.basis import Basis
from ._linear.boxes import Boxes
from ._linear.newton import Bernoulli, Likelihood
from ._linear.partial_likelihood import RiskSets
from ._linear.shrinkage import fit_shrunk

# Fewer events cannot show a shape.
_FEWEST_EVENTS = 40


class _Shrunk(BaseEstimator):
    """A ridge on all columns; or with `splines`, a curve and a penalty for each."""

    coef_: Array
    _boxes: Boxes | None

    def __init__(self, *, splines: bool = False) -> None:
        self.splines = splines

    def _encoded(self, table: Covariates) -> Array:
        self._encoder = Encoder.fit(table, fill=True)
        return self._encoder.transform(table)

    def _fit(self, likelihood: Likelihood, X: Array, intercept: float | None = None) -> Array:
        """Fit the rows of a likelihood, and return their linear predictor."""
        constant = likelihood.evaluate(np.full(len(X), intercept or 0.0))
        flexible = self.splines and likelihood.n_events >= _FEWEST_EVENTS
        residual = constant.residual if flexible else None
        self._basis, self._boxes = Basis.from_covariates(X, residual), None
        # The first column is the intercept, which a partial likelihood has no use for.
        first = int(intercept is None)
        groups, strictness = self._basis.groups(sparse=flexible)
        design, groups = self._design(X)[first:], np.append(-1, groups)[first:]
        start = np.where(groups < 0, intercept or 0.0, 0.0)
        if not X.shape[1]:
            self.coef_ = np.array([intercept or 0.0])
            return self.coef_ @ self._design(X)
        beta, penalty = fit_shrunk(likelihood, design, groups, start, strictness)
        if residual is not None:
            scaled = design[1 - first :][: X.shape[1]]
            boxes, state = (
                Boxes.from_residuals(scaled, residual),
                likelihood.evaluate(beta @ design),
            )
            wider = np.vstack([design, boxes.at(scaled)])
            score, information = wider @ state.residual, likelihood.information(wider, state)
            score[: len(beta)] -= penalty * beta
            information[: len(beta), : len(beta)] += np.diag(penalty)
            boxes = boxes.admitted(score, information, X.shape[1])
            if count := len(boxes.cuts):
                self._boxes, design = boxes, np.vstack([design, boxes.at(scaled)])
                groups = np.append(groups, groups.max() + 1 + np.arange(count))
                start = np.append(beta, np.zeros(count))
                strictness = np.append(strictness, np.ones(count))
                beta = fit_shrunk(likelihood, design, groups, start, strictness)[0]
        self.coef_ = np.append(np.zeros(first), beta)
        return beta @ design

    def _design(self, X: Array) -> Array:
        design = self._basis.design(X)
        steps = [] if self._boxes is None else [self._boxes.at(design)]
        return np.vstack([np.ones(len(X)), design, *steps])

    def _predictor(self, table: Covariates) -> Array:
        return self.coef_ @ self._design(self._encoder.transform(table))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


class ShrunkLogistic(ClassifierMixin, _Shrunk):
    """A penalised logistic model, which takes strings, categories and gaps as they come."""

    def fit(self, X: Covariates, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit labels of two kinds."""
        table = check_table(self, X, reset=True)
        self.classes_, label = np.unique(y, return_inverse=True)
        check_length("y", len(label), table.shape[0])
        weight = check_weights(sample_weight, len(label))
        if not 0 < (rate := np.average(label, weights=weight)) < 1 or len(self.classes_) != 2:
            raise ValueError("y must have two classes, each with some weight.")
        encoded = self._encoded(table)
        rows = _in_order(encoded, weight, label)
        self._fit(Bernoulli(label[rows], weight[rows]), encoded[rows], logit(rate))
        return self

    def predict_proba(self, X: Covariates) -> Array:
        """Return the chances of the two classes."""
        check_is_fitted(self)
        chance = expit(self._predictor(check_table(self, X, reset=False)))
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Covariates) -> Array:
        """Return the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


class ShrunkCox(_Shrunk, SurvivalLearner):
    """A penalised Cox model, which takes strings, categories and gaps as they come."""

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, with Efron's rule for ties."""
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        encoded, self.baseline_ = self._encoded(table), None
        rows = _in_order(encoded, weight, ~event, time)
        if event[rows].any():
            sets = RiskSets(time[rows], event[rows], weight[rows], "efron")
            self.baseline_ = sets.jumps, sets.baseline(self._fit(sets, encoded[rows[sets.rows]]))
        return self

    def _curves(self, table: Covariates) -> Curves:
        if self.baseline_ is None:
            return flat_curves(table.shape[0])
        return ProportionalCurves(relative_risk(self._predictor(table)), *self.baseline_)


def _in_order(X: Array, weight: Array, *keys: Array) -> Array:
    """Sort the rows that have weight by their content, so that their order cannot move a knot."""
    # One mix of the columns sorts as surely as all of them, and far sooner.
    order = np.lexsort((X @ np.sin(np.arange(1, X.shape[1] + 1)), *keys))
    return order[weight[order] > 0]
