"""The SurvivalBoost of hazardous in the shape of our survival learners."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from sklearn.base import clone

from ..._data.encoding import Encoder
from ..._formulas.curves import Curves, quantile_times
from ..._utils.seeds import draw_seed
from ..._utils.typing import Array, Covariates, Learner, Rows, Target
from .native import WrappedLearner, native_curves

# Its trees cut time into no more bins than this.
_STEPS = 255
_GLOBAL_SEED = threading.Lock()


def is_hazardous(learner: Learner) -> bool:
    """Recognise a SurvivalBoost without importing hazardous."""
    return any(
        cls.__name__ == "SurvivalBoost" and cls.__module__.startswith("hazardous.")
        for cls in type(learner).__mro__
    )


class HazardousLearner(WrappedLearner):
    """Wrap a SurvivalBoost so that it reads our `y` and gives falling step curves."""

    def fit(self, X: Covariates, y: Target) -> Self:
        """Fit a copy of the model on the ranks of the event times."""
        table, time, event, _ = self._check_fit(X, y, None)
        self._encoder = Encoder.fit(table, "trees")
        # It learns from horizons drawn evenly between 0 and the last time, so it would blur a
        # jump at a tie and miss one at either end. On ranks each step has a stretch to itself.
        jumps = np.unique(time[event])
        rank = np.searchsorted(jumps, time, side="right")
        # The censored stay at risk until just before the next event.
        target = {"event": event.astype(int), "duration": np.where(event, rank, rank + 0.99)}
        self._grid = quantile_times(jumps, _STEPS)
        self._horizons = np.searchsorted(jumps, self._grid, side="right") + 0.5
        self._last_horizon = target["duration"].max()
        model = clone(self.model).set_params(show_progressbar=False)
        with _seeded_globally(draw_seed(model.random_state)):
            self.model_ = model.fit(self._design(table), target)
        return self

    def _design(self, table: Covariates) -> Array:
        design = self._encoder.transform(table)
        return design if design.shape[1] else np.zeros((len(design), 1))

    def _curves(self, table: Covariates) -> Curves:
        design = self._design(table)

        def predict(rows: Rows) -> tuple[Array, Array]:
            values = self.model_.predict_survival_function(design[rows], times=self._horizons).T
            values[self._horizons > self._last_horizon] = 0  # nobody outlived the last event
            # Each horizon is predicted apart, so a curve can rise. A running minimum would
            # turn that noise into bias; sorting does not.
            return self._grid, np.sort(values, axis=0)[::-1]

        return native_curves(predict, len(design))


@contextmanager
def _seeded_globally(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for a while: the model's inner trees draw on no other."""
    with _GLOBAL_SEED:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
