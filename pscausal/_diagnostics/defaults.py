"""Each default logistic or Cox model of a fit, beside the data that it describes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.encoding import Encoder
from .._data.parts import weight_in
from .._data.sample import SortedSample
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import model_rows
from .._nuisances.models import FoldModels, ModelKey
from .._nuisances.stage import Stage
from .._utils.typing import Array
from ..learners._linear.newton import LinearFit

# Models that see another nuisance's columns, and must be right for it to be right.
_PART_OF = {"competing": "outcome"}


class DefaultModel(NamedTuple):
    """A fitted model with its `rows` of the sample. Their values are gathered only when read."""

    key: ModelKey
    nuisance: str
    linear: LinearFit
    encoder: Encoder
    sample: SortedSample
    whole_target: tuple[Array, ...]
    rows: Array

    @property
    def is_cox(self) -> bool:
        """Whether the target is a time and a flag, and not a label."""
        return len(self.whole_target) == 2

    @property
    def X(self) -> Array:
        """The encoded covariates."""
        return self.sample.features[self.nuisance][self.rows]

    @property
    def target(self) -> tuple[Array, ...]:
        """The label, or the time and the flag."""
        return tuple(part[self.rows] for part in self.whole_target)

    @property
    def weight(self) -> Array:
        """The sampling weights."""
        return weight_in(self.sample, self.nuisance)[self.rows]

    @property
    def cluster(self) -> Array | None:
        """The clusters, if there are any."""
        return None if self.sample.cluster is None else self.sample.cluster[self.rows]

    @property
    def n_events(self) -> int:
        """The number of events, or of the rarer label."""
        count = int(np.count_nonzero(self.whole_target[-1][self.rows]))
        return count if self.is_cox else min(count, len(self.rows) - count)


def default_models(fit: CrossFit, stage: Stage, fitted: FoldModels) -> Iterator[DefaultModel]:
    """List a fold's default models that have columns, each with its held-out rows too."""
    linear = {key: model for key, model in fitted.linear.items() if len(model.coef)}
    if not linear:
        return
    sample, encoders = stage.sample, fit.data.inputs.encoders
    for key, mask in model_rows(stage.spec, sample):
        if key in linear:
            name, rows = _PART_OF.get(key[0], key[0]), np.flatnonzero(mask)
            yield DefaultModel(
                key, name, linear[key], encoders[name], sample, sample.targets[key[0]], rows
            )
