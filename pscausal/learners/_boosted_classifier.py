"""The boosted model of assignment and of receipt."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.table import check_table
from .._data.target import check_length, check_weights
from .._utils.typing import Array, Covariates
from ._boosting import Boosted
from ._linear.newton import fit_logistic


class BoostedClassifier(ClassifierMixin, Boosted):
    """The presets' binary classifier: unlike ``XGBClassifier`` it takes strings as they come."""

    def fit(self, X: Covariates, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the trees on labels of two kinds."""
        table = check_table(self, X, reset=True)
        self.classes_, label = np.unique(y, return_inverse=True)
        check_length("y", len(label), table.shape[0])
        if len(self.classes_) != 2:
            raise ValueError(f"y must have two classes; it has {len(self.classes_)}.")
        weight = check_weights(sample_weight, len(label))
        design, order = self._ordered_design(table, weight, label)
        self.booster_ = self._train(
            design,
            {"label": label[order], "weight": weight[order]},
            base_score=float(np.average(label, weights=weight)),
            objective="binary:logistic",
        )
        # Regularised trees shrink both scores towards their means, and the product of the two
        # errors biases the estimator. Refitting the slope removes most of that.
        margin = self._margin(self.booster_, design)[:, None]
        self._rescaled = fit_logistic(margin, label[order], weight[order])
        return self

    def predict_proba(self, X: Covariates) -> Array:
        """Return the chances of the two classes."""
        check_is_fitted(self)
        design = self._design(check_table(self, X, reset=False))
        chance = self._rescaled.probability(self._margin(self.booster_, design)[:, None])
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Covariates) -> Array:
        """Return the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
