"""What the boosted models share, and the classifier. xgboost is imported only when it is needed."""

from collections import deque
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._data.encoding import Encoder
from .._utils.checks import check_integer, check_number
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Covariates, Seed
from ._base import BinaryClassifier
from ._linear.newton import fit_logistic

# Below this many values, threads cost more than they save.
_THREADED_SIZE = 200_000
# xgboost cuts a column into no more bins than this, and these rows are enough to fill them.
_BINS, _SAMPLE_ROWS = 256, 2000
# Trees that move all rows alike but for this have no split.
_IDLE = 1e-5


def import_xgboost() -> ModuleType:
    """Import xgboost, or say how to install it."""
    try:
        import xgboost
    except ImportError as error:
        raise ImportError(
            "Boosted learners need xgboost. Install it with `pip install xgboost-cpu` (on macOS, "
            "`pip install xgboost`), or with pscausal's ml extra: `pip install '.[ml]'` in a clone."
        ) from error
    return xgboost


def _log_chances(design: Array) -> float:
    """Count a search's chances: neighbouring cuts gain alike, so they grow as log(values)."""
    rows = design[:: max(len(design) // _SAMPLE_ROWS, 1)]
    bits = sum(np.log2(min(len(np.unique(column)), _BINS)) for column in rows.T)
    # Three bits count as one chance; with one chance or fewer there is no search to pay for.
    return float(np.log(max(bits / 3, 1)))


class Boosted(BaseEstimator):
    """The tree options, and the training and prediction that use them."""

    def __init__(
        self,
        *,
        n_estimators: int = 100,
        learning_rate: float = 0.1,
        max_depth: int = 2,
        min_child_weight: float = 5.0,
        gamma: float = 0.0,
        search_penalty: float = 0.0,
        reg_lambda: float = 1.0,
        subsample: float = 1.0,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.min_child_weight = min_child_weight
        self.gamma = gamma
        self.search_penalty = search_penalty
        self.reg_lambda = reg_lambda
        self.subsample = subsample
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _design(self, table: Covariates) -> Array:
        design = self._encoder.transform(table)
        return design if design.shape[1] else np.zeros((len(design), 1))

    def _ordered_design(
        self, table: Covariates, weight: Array, *keys: Array
    ) -> tuple[Array, Array]:
        """Encode, and sort the rows by content, so that their order cannot change the trees."""
        self._encoder = Encoder.fit(table, "trees")
        design = self._design(table)
        order = np.lexsort((weight, *design.T, *keys))
        order = order[weight[order] > 0]
        return design[order], order

    def _train(
        self, design: Array, data: dict[str, Array], gradients: Any = None, **options: Any
    ) -> Any:
        check_integer("n_estimators", self.n_estimators, 1)
        check_integer("max_depth", self.max_depth, 1)
        check_number("learning_rate", self.learning_rate, 0)
        threads = self.n_jobs or (1 if design.size < _THREADED_SIZE else 0)
        options |= {
            "eta": self.learning_rate,
            "max_depth": self.max_depth,
            "min_child_weight": self.min_child_weight,
            "gamma": self.gamma + self.search_penalty * _log_chances(design),
            "lambda": self.reg_lambda,
            "subsample": self.subsample,
            "nthread": threads,
            "seed": draw_seed(self.random_state),
            "tree_method": "hist",
        }
        xgboost = import_xgboost()
        matrix = xgboost.DMatrix(design, nthread=threads, **data)
        booster, margin, seen = xgboost.Booster(options, [matrix]), 0.0, deque[Array](maxlen=2)

        def objective(before: Array, _: Any) -> Any:
            seen.append(before.copy())
            return gradients(before)

        for tree in range(self.n_estimators):
            booster.update(matrix, tree, fobj=gradients and objective)
            # A partial likelihood is blind to a shift, so a tree without a split would be repeated.
            if len(seen) == 2 and self.subsample == 1 and np.ptp(seen[1] - seen[0]) < _IDLE:
                break
            if tree % 10 == 9:
                earlier, margin = margin, booster.predict(matrix, output_margin=True)
                if np.ptp(margin - earlier) < _IDLE:  # ten trees found no split worth gamma
                    break
        return booster.copy()  # which drops the training data's caches

    @staticmethod
    def _margin(booster: Any, design: Array) -> Array:
        return booster.inplace_predict(design, predict_type="margin").astype(float)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


class BoostedClassifier(BinaryClassifier, Boosted):
    """The presets' binary classifier: unlike ``XGBClassifier`` it takes strings as they come."""

    def fit(self, X: Covariates, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the trees on labels of two kinds."""
        table, label, weight = self._check_fit(X, y, sample_weight)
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

    def _chance(self, table: Covariates) -> Array:
        margin = self._margin(self.booster_, self._design(table))
        return self._rescaled.probability(margin[:, None])
