"""What the estimators that read the treatment received share: intention to treat beside them."""

import warnings
from typing import Any

import numpy as np

from .._data.target import has_competing, make_target
from .._data.timing import TimingFaults
from .._diagnostics.timing import timing_faults
from .._nuisances.crossfit import CrossFit
from .._nuisances.folds import can_split_again
from .._utils.parallel import one_blas_thread
from ..exceptions import PscausalWarning
from .base import EffectEstimator
from .intention import IntentionToTreat

# As for the interval that users would look at themselves.
_LEVEL = 0.05


class ReceiptEstimator(EffectEstimator):
    """An estimator for which it matters when receipt was settled."""

    def _by_assignment(self, fit: CrossFit, **changes: Any) -> IntentionToTreat:
        """Set up intention to treat for everybody randomised, with this fit's options."""
        options = {name: self._options[name] for name in IntentionToTreat().get_params()}
        sample, folds = fit.sample, fit.folds
        if len(folds) == 1 and not can_split_again(options["cv"], rows_may_differ=sample.weighted):
            rows = sample.as_given()
            splits = [
                (np.flatnonzero(f.train[rows]), np.flatnonzero(f.test[rows])) for f in folds[0]
            ]
            # Those short of a landmark are in no fold.
            options["cv"] = splits if sample.timing.landmark is None else max(len(splits), 2)
        chosen = (options["covariates"] or {}).items()
        options["covariates"] = {k: v for k, v in chosen if k not in ("principal", "switch")}
        return IntentionToTreat(**options | changes)

    def _timing_faults(self, fit: CrossFit, seed: int) -> TimingFaults:
        with one_blas_thread():
            return timing_faults(fit.data)._replace(
                selective_landmark=self._selective_landmark(fit, seed)
            )

    def _selective_landmark(self, fit: CrossFit, seed: int) -> str:
        """Say so if intention to treat shows that assignment affects who reaches the landmark."""
        everybody, timing = fit.data.randomised, fit.sample.timing
        if everybody is None or timing.landmark is None:
            return ""
        table, y, weight, cluster, _ = everybody
        ended = y["event"] | y["competing"] if has_competing(y) else y["event"]
        if not (ended & (timing.histories(y).end <= timing.landmark)).any():
            return ""
        y = make_target(assigned=y["assigned"], received=y["received"], time=y["time"], event=ended)
        options = {"times": timing.landmark, "estimand": "survival", "n_bootstrap": 0}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PscausalWarning)  # no estimate of this fit is reported
            try:
                model = self._by_assignment(fit, **options, random_state=seed, verbose=False)
                model, kind = model.fit(table, y, weight, cluster), "Intention"
            except ValueError:  # those who left may lack covariates that the others have
                model = IntentionToTreat(times=timing.landmark).fit(None, y, weight, cluster)
                kind = "Unadjusted intention"
            effect = model.result_.effects().iloc[0]
        if not effect.p_value < _LEVEL:
            return ""
        return (
            f"Assignment affects who reaches the landmark. {kind} to treat puts the chance of "
            f"reaching time {timing.landmark:g} in arm 1 less that in arm 0 at "
            f"{effect.estimate:.3f} ({effect.lower:.3f} to {effect.upper:.3f}). Those who are "
            "left are then not alike in the two arms, so the effects may be biased."
        )
