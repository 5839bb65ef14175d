"""A finished fit, as the folders above the estimators see it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._data.sample import SortedSample
from .._data.table import take_rows
from .._inference.analysis import Analysis
from .._inference.overview import Description
from .._inference.result import Result
from .._inference.vector import Positions
from .._limits.estimates import Estimates
from .._utils.typing import Array, Covariates, Learners
from .base import EffectEstimator

_Model = TypeVar("_Model", bound=EffectEstimator)


@dataclass(frozen=True)
class FinishedFit(Generic[_Model]):
    """What may be read of a fit. `model` is a copy whose options are as they were in fitting."""

    model: _Model
    analysis: Analysis
    learners: Learners
    warnings: tuple[str, ...]

    @property
    def sample(self) -> SortedSample:
        """The rows, sorted."""
        return self.analysis.sample

    def training(
        self, kept: Array | None = None
    ) -> tuple[Covariates, Array, Array | None, Array | None]:
        """Return the arguments of `fit`, for the rows that `kept` marks in the sorted sample.

        These are the people analysed, with the receipt that was seen by a window or a landmark.
        """
        sample = self.sample
        rows, y = sample.as_given(), sample.target()
        if kept is not None:
            rows, y = rows[kept[rows]], y[kept[rows]]
        weight = sample.weight[rows] if sample.weighted else None
        cluster = None if sample.cluster is None else sample.cluster[rows]
        return take_rows(self.analysis.fit.data.table, rows), y, weight, cluster

    def randomised(
        self, kept: Array | None = None
    ) -> tuple[Covariates, Array, Array | None, Array | None]:
        """Do the same for everybody, as they were given: with their switch times."""
        if (everybody := self.analysis.fit.data.randomised) is None:
            return self.training(kept)
        table, y, weight, cluster, position = everybody
        rows = np.arange(len(y))
        if kept is not None:
            rows = rows[np.isin(position, self.sample.position[kept])]
        weight, cluster = (None if values is None else values[rows] for values in (weight, cluster))
        return take_rows(table, rows), y[rows], weight, cluster


def finished(model: object, kind: type[_Model]) -> FinishedFit[_Model]:
    """Open a user's model, which must be a fitted one of this `kind`."""
    if not isinstance(model, kind):
        wanted = "PrincipalSurvival or comparator" if kind is EffectEstimator else kind.__name__
        raise TypeError(
            f"model must be a fitted {wanted}, not {type(model).__name__}. From a Pipeline pass "
            "pipeline[-1], and from a search its best_estimator_."
        )
    twin = model._as_fitted()
    return FinishedFit(twin, twin._analysis, twin._learners(), tuple(twin.diagnostics_.warnings))


def about(result: Result) -> Description:
    """Return what a result is of."""
    return result._about


def estimates_of(result: Result) -> tuple[Estimates, Positions]:
    """Return a result's vector with its uncertainty, and where its shares and curves are."""
    return result._estimates, result._index


def course_of(source: object) -> Result | None:
    """Return an estimator's result over all of follow-up, which is kept for the next figure."""
    return source._course if isinstance(source, EffectEstimator) else None
