"""A finished fit as the folders above the estimators see it, and their questions to it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._data.sample import SortedSample
from .._data.table import take_rows
from .._inference.analysis import Analysis, Estimation
from .._inference.result import Description, Result
from .._inference.vector import EstimateVector, Positions
from .._intervals.estimates import Estimates
from .._utils.typing import Array, Covariates, Learners, Target
from .base import EffectEstimator

_Model = TypeVar("_Model", bound=EffectEstimator)
_Answer = TypeVar("_Answer")
# From `emit`, by way of `read`, `answer` and a public function, to the user's line.
AT_USER = 5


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

    def in_fixed_order(
        self, table: Covariates, y: Array, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> SortedSample:
        """Sort the fit's own arguments again, so that the order of tied rows cannot move a fold."""
        y, sample = self.model._inputs(y)[0], self.sample
        return SortedSample.from_target(
            table, y, sample_weight, groups, grouping=sample.grouping, timing=sample.timing
        )

    def new_people(self, X: Covariates, y: Target, sample_weight: ArrayLike | None) -> SortedSample:
        """Check, sort and encode other rows as those of the fit were."""
        return self.model._new_people(X, y, sample_weight)

    def predictions(self) -> list[Array]:
        """List each stratum's predicted survival and effect at each time, of the sorted people."""
        found, cells = [], list(self.sample.cells)
        predicted = self.model._cell_means(self.sample.features, cells)
        curves = dict(zip(cells, predicted, strict=True))
        for zero, one in self.sample.grouping.populations(self.analysis.compliance).values():
            found += [*(curves[one] - curves[zero]).T, *curves[zero].T, *curves[one].T]
        return found

    @property
    def recorded(self) -> tuple[Array, Covariates] | None:
        """What `record_predictions` kept, if anything."""
        return getattr(self.model, "_recorded", None)


def record_predictions(model: EffectEstimator, predicted: Array, features: Covariates) -> None:
    """Keep the effects that another model learnt from the sorted people, with what it read."""
    model._recorded = predicted, features


def finished(model: object, kind: type[_Model]) -> FinishedFit[_Model]:
    """Open a user's model, which must be a fitted one of this `kind`."""
    if not isinstance(model, kind):
        wanted = "PrincipalSurvival or comparator" if kind is EffectEstimator else kind.__name__
        raise TypeError(
            f"model must be a fitted {wanted}, not {type(model).__name__}. From a Pipeline pass "
            "pipeline[-1], from a search its best_estimator_, and from a ConditionalEffect its "
            "estimator_."
        )
    twin = model._as_fitted()
    return FinishedFit(twin, twin._analysis, twin._learners(), tuple(twin.diagnostics_.warnings))


def about(result: Result) -> Description:
    """Return what a result is of."""
    return result._about


def estimates_of(result: Result) -> tuple[Estimates, Positions]:
    """Return a result's vector with its uncertainty, and where its shares and curves are."""
    return result._estimates, result._index


def dense_curves_of(source: object) -> Result | None:
    """Return an estimator's result over all of follow-up, which is kept for the next figure."""
    return source._dense_curves if isinstance(source, EffectEstimator) else None


@dataclass(frozen=True)
class Question(Generic[_Answer]):
    """The `vectors` for `analysis` to estimate, and how to `read` their estimations in turn."""

    analysis: Analysis
    vectors: Sequence[EstimateVector]
    read: Callable[[Iterator[Estimation]], _Answer]

    def answer(self) -> _Answer:
        """Answer this question alone."""
        return self.read(self.analysis.estimates(self.vectors))


def answers(questions: Sequence[Question[Any]]) -> Iterator[Any]:
    """Answer in turn. Questions to one analysis share a pass, if it has a bootstrap."""
    passes: dict[int, Iterator[Estimation]] = {}
    for question in questions:
        alike = [k for k, other in enumerate(questions) if other.analysis is question.analysis]
        if alike[0] not in passes:
            vectors = [vector for k in alike for vector in questions[k].vectors]
            passes[alike[0]] = question.analysis.estimates(vectors)
        own = islice(passes[alike[0]], len(question.vectors))
        yield question.read(own)
        deque(own, maxlen=0)  # what it left unread must not reach the next
