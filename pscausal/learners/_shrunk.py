"""Logistic and Cox models whose penalties the data choose: the presets' simpler candidates."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.special import expit, logit
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._data.encoding import Encoder
from .._formulas.curves import Curves, ProportionalCurves, flat_curves, relative_risk
from .._utils.typing import Array, Covariates, Target
from ._base import BinaryClassifier, SurvivalLearner
from ._linear.basis import Basis
from ._linear.boxes import Boxes
from ._linear.newton import Bernoulli, Likelihood
from ._linear.partial_likelihood import RiskSets

# Fewer events cannot show a shape.
_FEWEST_EVENTS = 40
# A penalty is the inverse of a coefficient's prior variance. The least keeps a separated fit
# finite, and at the largest a column is as good as left out.
_LEAST, _FIRST, _LARGEST = 0.5, 10.0, 1e9
_MOST_STEPS, _UPDATES = 12, 5
# Nuisances need no more precision than this root mean square change in the predictor.
_CLOSE = 0.02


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
        beta, penalty = _fit_shrunk(likelihood, design, groups, start, strictness)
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
                beta = _fit_shrunk(likelihood, design, groups, start, strictness)[0]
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


class ShrunkLogistic(BinaryClassifier, _Shrunk):
    """A penalised logistic model, which takes strings, categories and gaps as they come."""

    def fit(self, X: Covariates, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit labels of two kinds."""
        table, label, weight = self._check_fit(X, y, sample_weight)
        encoded, rate = self._encoded(table), np.average(label, weights=weight)
        rows = _in_order(encoded, weight, label)
        self._fit(Bernoulli(label[rows], weight[rows]), encoded[rows], logit(rate))
        return self

    def _chance(self, table: Covariates) -> Array:
        return expit(self._predictor(table))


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


def _fit_shrunk(
    likelihood: Likelihood, design: Array, group: Array, start: Array, strictness: Array
) -> tuple[Array, Array]:
    """Return the coefficients and penalties of a (columns, rows) design, as MacKay (1992) does.

    The columns of a `group` share a penalty, and the group -1 has none.
    A group is left out unless its chi-square statistic is its `strictness` times its degrees of
    freedom; with 1 the penalties maximise the marginal likelihood.
    """
    free, group = group < 0, np.maximum(group, 0)
    beta, penalty = start, np.where(free, 0.0, _FIRST)
    predictor = beta @ design
    state = likelihood.evaluate(predictor)
    for _ in range(_MOST_STEPS):
        information = likelihood.information(design, state)
        pull = design @ state.residual + information @ beta
        for update in range(_UPDATES + 1):
            factor = lapack.dpotrf(information + np.diag(penalty), lower=True)[0]
            root = lapack.dtrtri(factor, lower=True)[0]
            target = (root @ pull) @ root
            if update < _UPDATES:
                freedom = 1 - penalty * np.einsum("ij,ij->j", root, root)
                used, size = (np.bincount(group, v * ~free) for v in (freedom, target**2))
                chosen = strictness * np.maximum(used, 1e-30) / np.maximum(size, 1e-60)
                penalty = np.where(free, 0.0, np.clip(chosen, _LEAST, _LARGEST)[group])
        step, before = target - beta, state.value - penalty @ beta**2 / 2
        move = step @ design
        with np.errstate(all="ignore"):
            for _ in range(20):
                state = likelihood.evaluate(predictor + move)
                after = state.value - penalty @ (beta + step) ** 2 / 2
                if np.isfinite(after) and after >= before - 1e-9:
                    break
                step, move = step / 2, move / 2
        beta, predictor = beta + step, predictor + move
        if move @ move < _CLOSE**2 * len(move):
            break
    return beta, penalty
