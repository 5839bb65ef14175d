"""Whole curves: their values on many steps, and their errors on a few.

Errors cost several times as much as values, and change slowly over time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._formulas.estimands import Estimand
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import ArmContrast
from .._inference.pooling import combined
from .._inference.sizes import interval_by_sizes
from .._inference.vector import EstimateVector
from .._intervals.binomial import EffectiveSizes
from .._intervals.estimates import COMPLEX_STEP, Estimates
from .._intervals.instrument import Links
from .._utils.typing import Array
from .measures import Arms, Measure
from .steps import Steps, Timeline

# With 64 steps in place of these, errors moved by under 1%.
_COARSE = 16
# Rows × fine steps that take about as long as a small fit, and the range of their number.
_VALUES, _FEWEST, _MOST = 1_000_000, 64, 512
# Lays out the curves that are wanted, for an analysis at any times. They come after the plain ones.
LayOut = Callable[[Analysis], EstimateVector]


def families(vector: EstimateVector) -> Array:
    """Return the (families, 2, times) entries that a `LayOut` asks for: by default the plain."""
    return np.concatenate([at.curves for at in vector.positions[1:] or vector.positions])


class CurveGrid:
    """The steps up to the last of some `times`, for one fit or for its imputed copies.

    `coarse` are the analyses whose vectors are to be estimated.
    """

    def __init__(self, analyses: Sequence[Analysis], times: Array, cause: int = 0) -> None:
        self.analyses, self.timeline = analyses, Timeline(analyses[0].fit.rows, cause)
        self._few = np.union1d(self.timeline.spread(times[-1], _COARSE), times)
        count = np.clip(_VALUES // len(analyses[0].sample), _FEWEST, _MOST)
        self.ends = np.union1d(self.timeline.spread(times[-1], count), self._few)
        self.coarse = self._at(self._few)
        for analysis in self.coarse:
            analysis.check_positivity()
        self._fine = self._at(self.ends)

    def _at(self, times: Array) -> list[Analysis]:
        return [analysis.along(Estimand(times)) for analysis in self.analyses]

    def values(self, lay_out: LayOut, times: Array | None = None) -> Array:
        """Return raw (families, 2, times) curves, and after them those of any linked arms."""
        found = []
        for analysis in self._fine if times is None else self._at(times):
            entries = families(vector := lay_out(analysis))
            if (links := vector.links) is not None:
                entries = np.concatenate([entries, links.arm[entries]])
            found.append(vector.report(analysis.raw(vector), monotone=False)[entries])
        return found[0] + (np.array(found) - found[0]).mean(axis=0)

    def traces(self, estimations: Sequence[Estimation], lay_out: LayOut) -> "CurveEstimates":
        """Join the estimations of `coarse` to the values on the fine steps."""
        first, vector = self.coarse[0], estimations[0].vector
        estimates = combined([e.estimates for e in estimations], first.sample.n_clusters)
        sizes = [a.effective_sizes(e) for a, e in zip(self.coarse, estimations, strict=True)]
        entries, values = families(vector), self.values(lay_out)
        return CurveEstimates(
            estimates,
            EffectiveSizes(*np.median(sizes, axis=0)),
            vector.links,
            entries,
            self.timeline.steps(self._few),
            values.reshape(-1, len(entries), *values.shape[1:]),
            self.timeline.steps(self.ends),
            first.monotone,
        )


@dataclass(frozen=True)
class CurveEstimates:
    """Families of two curves: their `entries` on the `coarse` steps, and `values` on the `fine`.

    `values` is (1, families, 2, steps); with `links`, the arms' curves are a second row of it.
    """

    estimates: Estimates
    sizes: EffectiveSizes
    links: Links | None
    entries: Array
    coarse: Steps
    values: Array
    fine: Steps
    monotone: bool

    def take(self, chosen: Array) -> Self:
        """Select families."""
        return replace(self, entries=self.entries[chosen], values=self.values[:, chosen])

    def pairs(self, measure: Measure, times: Array) -> ArmContrast:
        """Estimate a measure's value in each arm, up to each of some ends of the coarse steps."""
        entries, curves, n_own = self.entries, self.values[0], len(self.entries)
        if links := self.links if measure.linear else None:
            entries = np.vstack([entries, links.arm[entries]])
            curves = np.vstack(list(self.values))
        if measure.proper:
            curves = make_monotone(curves)
        with np.errstate(divide="ignore", invalid="ignore"):
            arms = [
                measure.function(curves[..., self.fine.ends <= time], self.fine.until(time))
                for time in times
            ]
            by_time = sparse.vstack([self._slopes(measure, curves, entries, t) for t in times])
        value = np.stack([found.value for found in arms], axis=-1)
        unit = np.stack([np.broadcast_to(a.unit, a.value.shape) for a in arms], axis=-1)
        if measure.linear:
            # As a result has them: intention to treat always in range, and the rest if asked.
            kept = slice(0 if self.monotone else n_own, None)
            value[kept] = np.clip(value[kept], 0, unit[kept])
        slopes = by_time.tocsr()[np.arange(value.size).reshape(len(times), -1).T.ravel()]
        sizes = self._behind(arms[0], unit, entries, times)
        own = np.arange(value.size).reshape(value.shape)[:n_own]
        if links is not None:
            # The limits of a quotient read the shares, so the old entries follow the new ones.
            old, first = self.estimates.value, self.entries[..., :1]
            linked = np.zeros((3, value.size + len(old)), dtype=int)
            linked[0, own] = own + own.size
            linked[1:, own] = value.size + np.array([links.share[first], links.size[first]])
            links, value = Links(*linked), np.append(value, old)
            slopes = sparse.vstack([slopes, sparse.eye_array(len(old))])
            sizes = EffectiveSizes(*map(np.append, sizes, self.sizes))
        interval_method = self.estimates.interval_method.recounted(interval_by_sizes(sizes, links))
        estimates = self.estimates.linear(value.ravel(), slopes, sizes.unit, interval_method)
        return ArmContrast(estimates, own, unit[:n_own], lambda: sizes)

    def _slopes(
        self, measure: Measure, curves: Array, entries: Array, time: float
    ) -> sparse.csr_array:
        """Return the (families × 2, entries) derivatives at one time."""
        steps = self.coarse.until(time)
        n_steps, n_families = len(steps.ends), len(curves)
        nudges = 1j * COMPLEX_STEP * np.eye(2 * n_steps).reshape(-1, 2, n_steps)
        nudged = curves[:, None][..., np.searchsorted(self.fine.ends, steps.ends)] + nudges
        slopes = measure.function(nudged, steps).value.imag.swapaxes(1, 2) / COMPLEX_STEP
        columns = entries[..., :n_steps].reshape(n_families, -1).repeat(2, axis=0)
        # Sparse, so that a family without estimates cannot spoil the others.
        return sparse.csr_array(
            (slopes.ravel(), columns.ravel(), np.arange(2 * n_families + 1) * 2 * n_steps),
            shape=(2 * n_families, len(self.estimates.value)),
        )

    def _behind(self, arms: Arms, unit: Array, entries: Array, times: Array) -> EffectiveSizes:
        at_times = entries[..., np.searchsorted(self.coarse.ends, times)]
        _, rows, followed, fewest, clusters = self.sizes.take(at_times)
        if arms.observed:
            followed, fewest = rows, fewest * rows / followed
        counts = (arms.worth * count for count in (rows, followed, fewest))
        return EffectiveSizes(*map(np.ravel, (unit, *counts, clusters)))


def make_monotone(curves: Array) -> Array:
    """Bring (..., steps) curves into range and into order."""
    return (
        Estimand(np.empty(0))
        .make_monotone(curves.reshape(-1, curves.shape[-1]))
        .reshape(curves.shape)
    )
