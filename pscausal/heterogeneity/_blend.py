"""The default final model: the stratum's constant effect, plus parts of three regressions.

    theta(V) = c + a_1 ridge(V) + a_2 splines(V) + a_3 forest(V),    a >= 0,  sum of a <= 1

Each regression is centred. The parts a minimise the squared error on held-out rows, and then shrink
together unless the gain is well beyond chance. So the model is the constant where nothing is found.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import RidgeCV
from sklearn.tree import DecisionTreeRegressor

from .._data.encoding import Encoder
from .._utils.typing import Array, Covariates
from ..learners._linear.basis import Basis
from ._effect import EffectTerms

_NAMES = ("ridge", "splines", "forest")
# Among fewer people, or clusters, none can be spared to judge a regression.
_FEWEST_UNITS = 10
_RIDGE_FOLDS, _PENALTIES = 5, np.geomspace(1, 1e6, 25)
# Each of a pair of trees sees one half of the units, and is judged on the other half.
_PAIRS_OF_TREES = 15
# A leaf holds at least the weight of this many times the square root of the tree's rows.
_LEAF = 2.5
# Trees cut a column at these quantiles only, which keeps their cost linear in the rows.
_CUTS = np.linspace(0, 1, 33)[1:-1]
# The prior odds on a constant effect. At 30, one design's error was 1.25 times the constant's.
_ODDS = 300
# The parts that are tried: the multiples of 0.05 that sum to at most 1.
_PARTS = np.array([a for a in itertools.product(range(21), repeat=3) if sum(a) <= 20]) / 20


@dataclass(frozen=True)
class Blend:
    """A fitted blend. `parts` has, by name, the part that each regression takes."""

    constant: float
    parts: dict[str, float]
    encoder: Encoder = field(repr=False)
    regressions: tuple["_Average", ...] = field(repr=False)

    @classmethod
    def fit(cls, features: Covariates, terms: EffectTerms, seed: int, *, fill: bool) -> Self:
        """Fit the pseudo-outcomes. With `fill`, gaps in the features are filled in and marked."""
        encoder = Encoder.fit(features, fill=fill)
        X = encoder.transform(features)
        if len(np.unique(terms.unit)) < _FEWEST_UNITS or not np.ptp(X, axis=0).any():
            return cls(terms.constant, dict.fromkeys(_NAMES, 0.0), encoder, ())
        # By content, so that the order of the rows cannot decide who is held out.
        order = np.lexsort((terms.outcome, *X.T))
        X, terms = X[order], terms.take(order)
        weight, unit = terms.weight / terms.weight.mean(), pd.factorize(terms.unit)[0]
        outcome = terms.outcome - np.average(terms.outcome, weights=weight)
        rng, data = np.random.default_rng(seed), (X, outcome, weight)
        fold, *draws = (rng.permutation(unit.max() + 1)[unit] for _ in range(1 + _PAIRS_OF_TREES))
        folds = [fold % _RIDGE_FOLDS != k for k in range(_RIDGE_FOLDS)]
        halves = [drawn % 2 == side for drawn in draws for side in (0, 1)]
        fitted = [
            _Average.fit(partial(_Ridge.fit, splines=False), folds, *data),
            _Average.fit(partial(_Ridge.fit, splines=True), folds, *data),
            _Average.fit(partial(_fit_tree, seed=seed), halves, *data, cuts=_cuts(X)),
        ]
        regressions, held_out = tuple(own for own, _ in fitted), np.array([p for _, p in fitted])
        parts = blend_parts(held_out, outcome, weight, unit).tolist()
        return cls(terms.constant, dict(zip(_NAMES, parts, strict=True)), encoder, regressions)

    def predict(self, features: Covariates) -> Array:
        """Return each row's effect."""
        X = self.encoder.transform(features)
        pairs = zip(self.parts.values(), self.regressions, strict=False)
        used = (part * regression.at(X) for part, regression in pairs if part)
        return sum(used, np.full(len(X), self.constant))


def blend_parts(held_out: Array, outcome: Array, weight: Array, unit: Array) -> Array:
    """Return the parts a, given the (regressions, rows) predictions of a centred outcome.

    Even among noise, the best parts add about a third to the constant's error. So they are scaled
    by 1 / (1 + odds * exp(-z^2 / 2)), which is like the chance that the effect varies at all. Here
    z is the covariance of the outcome with the best blend, over its standard error.
    """
    weighted = held_out * weight
    gain = 2 * _PARTS @ (weighted @ outcome) - ((_PARTS @ (weighted @ held_out.T)) * _PARTS).sum(1)
    best = _PARTS[gain.argmax()]
    if not (by_unit := np.bincount(unit, best @ weighted * outcome)).any():
        return np.zeros(len(held_out))
    z_squared = by_unit.sum() ** 2 / (by_unit @ by_unit)
    return best * expit(z_squared / 2 - np.log(_ODDS))


class _Average(NamedTuple):
    """The mean of regressions that each saw some of the rows, less its own mean, the `centre`.

    With `cuts`, they read each column as the number of its cuts that a value is above.
    """

    members: list[Any]
    centre: float
    cuts: Array | None

    @classmethod
    def fit(
        cls,
        fit_one: Callable[[Array, Array, Array], Any],
        masks: list[Array],
        X: Array,
        outcome: Array,
        weight: Array,
        cuts: Array | None = None,
    ) -> tuple[Self, Array]:
        """Return it, and each row's centred prediction by the members that did not see the row."""
        X, members, centres, held_out = _binned(X, cuts), [], [], np.zeros(len(X))
        for train in masks:
            members.append(fit_one(X[train], outcome[train], weight[train]))
            predicted = members[-1].predict(X)
            centres.append(np.average(predicted, weights=weight))
            held_out += (predicted - centres[-1]) * ~train
        n_unseen = len(masks) - np.sum(masks, axis=0)
        return cls(members, float(np.mean(centres)), cuts), held_out / n_unseen

    def at(self, X: Array) -> Array:
        X = _binned(X, self.cuts)
        return np.mean([member.predict(X) for member in self.members], axis=0) - self.centre


class _Ridge(NamedTuple):
    """A ridge on the scaled columns, and perhaps on natural splines of them."""

    basis: Basis
    coef: Array

    @classmethod
    def fit(cls, X: Array, outcome: Array, weight: Array, *, splines: bool) -> Self:
        basis = Basis.from_covariates(X, weight * outcome if splines else None)
        return cls(basis, RidgeCV(_PENALTIES).fit(basis.design(X).T, outcome, weight).coef_)

    def predict(self, X: Array) -> Array:
        return self.coef @ self.basis.design(X)


def _fit_tree(X: Array, outcome: Array, weight: Array, seed: int) -> DecisionTreeRegressor:
    # By weight and not by rows, since a row of little weight has a wild pseudo-outcome.
    least = min(_LEAF / np.sqrt(len(X)), 0.5)
    tree = DecisionTreeRegressor(min_weight_fraction_leaf=least, random_state=seed)
    return tree.fit(X, outcome, weight)


def _cuts(X: Array) -> Array:
    """Return the cuts of each column, as (columns, cuts)."""
    return np.quantile(X, _CUTS, axis=0, method="lower").T


def _binned(X: Array, cuts: Array | None) -> Array:
    if cuts is None:
        return X
    bins = [np.searchsorted(own, column) for own, column in zip(cuts, X.T, strict=True)]
    return np.array(bins, dtype=np.float32).T
