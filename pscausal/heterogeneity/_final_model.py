"""The regression of the pseudo-outcomes on the features: a user's regressor, or our blend."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.table import copy_table
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array, Covariates, Learner
from ..exceptions import LearnerError
from ..learners._adapters.fitting import fit_copy
from ._blend import Blend
from ._effect import EffectTerms


@dataclass(frozen=True)
class FinalModel:
    """How to regress: by a user's `learner`, or if that is None by the blend.

    With `fill`, the blend fills gaps in and marks them. `clustered` says that the units are the
    user's groups, which a splitter inside the learner may need.
    """

    learner: Learner
    fill: bool
    clustered: bool

    def fit(self, features: Covariates, terms: EffectTerms, seed: int) -> Any:
        """Return a fitted regression of the pseudo-outcomes."""
        try:
            if self.learner is None:
                with one_blas_thread():
                    return Blend.fit(features, terms, seed, fill=self.fill)
            groups = terms.unit if self.clustered else None
            return fit_copy(self.learner, features, terms.outcome, terms.weight, seed, groups)
        except (ImportError, MemoryError):
            raise
        except Exception as error:
            raise LearnerError(
                f"The final model failed: {type(error).__name__}: {error}\nIt reads every column "
                "of X as it is given, or those named in features."
            ) from error


def predict_with(model: Any, features: Covariates) -> Array:
    """Return a fitted regression's effects, one for each row."""
    predicted = np.asarray(model.predict(copy_table(features)), dtype=float).ravel()
    if len(predicted) != features.shape[0] or not np.isfinite(predicted).all():
        raise LearnerError(
            "The final model must predict one finite number for each row, and did not. Check that "
            "it is a regressor, and takes these covariates."
        )
    return predicted
