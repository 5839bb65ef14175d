"""Whole curves, for summary measures and figures. This is our addition to the paper.

Their values are estimated on many steps of time. Their errors cost several times as much, and
change slowly, so those are estimated on a few. A family is one stratum's two curves, in the whole
trial, in a subgroup or under a violation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np
from scipy import sparse

from .._data.sample import SortedSample
from .._data.times import well_followed
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._formulas.estimands import Estimand
from .._formulas.residual import censoring_target
from .._formulas.strata import Cell
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import SCALES, ArmContrast
from .._inference.pooling import combined
from .._inference.result import Result
from .._inference.sizes import interval_by_sizes
from .._inference.vector import EstimateVector
from .._intervals.binomial import EffectiveSizes
from .._intervals.estimates import COMPLEX_STEP
from .._intervals.instrument import Links
from .._utils.checks import check_choice
from .._utils.typing import Array, Rows
from .measures import MEASURES, Arms, Measure, Steps

# With 64 steps in place of these, errors moved by under 1%.
_COARSE = 16
# Rows × fine steps that take about as long as a small fit, and the range of their number.
_VALUES, _FEWEST, _MOST = 1_000_000, 64, 512
# The same for the times of a figure, which may take a few fits' time.
_DRAWN_VALUES, _FEWEST_DRAWN, _MOST_DRAWN = 1_000_000, 24, 100
# Lays out the curves that are wanted, for an analysis at any times. They come after the plain ones.
LayOut = Callable[[Analysis], EstimateVector]


def families(vector: EstimateVector) -> Array:
    """Return the (families, 2, times) entries that a `LayOut` asks for: by default the plain."""
    return np.concatenate([at.curves for at in vector.positions[1:] or vector.positions])


class Timeline:
    """When a trial's events of one `cause` happened, and how its arms were censored."""

    def __init__(self, sample: SortedSample, cause: int) -> None:
        counted = sample.competing if cause else sample.event
        assert counted is not None
        self._sample, self._counted = sample, counted
        self._times, self._weights = self.events_in(sample.cells)
        self._censoring = []
        for arm in (0, 1):
            rows = sample.assigned == arm
            left = censoring_target(sample.time[rows], sample.ended[rows])
            self._censoring.append(kaplan_meier(*left, sample.weight[rows]))

    def events_in(self, cells: Iterable[Cell]) -> tuple[Array, Array]:
        """Return some cells' distinct event times, and the weight of the events at each."""
        sample = self._sample
        rows = self._counted & np.isin(sample.cell, [2 * arm + taken for arm, taken in cells])
        times, index = np.unique(sample.time[rows], return_inverse=True)
        return times, np.bincount(index, sample.weight[rows], len(times))

    def choose_ends(self, last: float, count: int) -> Array:
        """Choose about `count` ends up to `last`: every event's time, if there are no more."""
        times = self._times[self._times <= last]
        if len(times) > count:
            # Most hold equal parts of the events. The rest cut the long steps where events are few.
            n_even, total = count // 4, self._weights[: len(times)].cumsum()
            parts = np.linspace(0, total[-1] * (1 - 1e-9), count - n_even + 1)[1:]
            even = np.linspace(times[0], times[-1], n_even + 2)[1:-1] * (1 - 1e-9)
            times = times[np.union1d(np.searchsorted(total, parts), np.searchsorted(times, even))]
        return np.union1d(times, last)

    def steps(self, ends: Array) -> Steps:
        """Describe the steps to sorted `ends`."""
        sample, within = self._sample, self._times <= ends[-1]
        times, weights = self._times[within], self._weights[within]
        step = np.searchsorted(ends, times)
        mass = np.bincount(step, weights, len(ends))

        def mean(at_events: Array, otherwise: Array) -> Array:
            total = np.bincount(step, weights * at_events, len(ends))
            return np.divide(total, mass, out=otherwise, where=mass > 0)

        followed = [
            mean(*(step_values(*curve, just_before(t), 1.0) for t in (times, ends)))
            for curve in self._censoring
        ]
        centres = mean(times, (np.append(sample.timing.start, ends[:-1]) + ends) / 2)
        sizes = np.bincount(sample.assigned, sample.weight) / sample.weight.sum()
        return Steps(ends, centres, np.array(followed), sizes, sample.timing.start)


class CurveGrid:
    """The `coarse` and the `fine` steps up to some `times`, for one fit or its imputed copies.

    `analyses` are those at the coarse steps, whose vectors are to be estimated.
    """

    def __init__(self, fitted: Sequence[Analysis], times: Array, cause: int = 0) -> None:
        self._fitted, self.times = fitted, times
        self.timeline = timeline = Timeline(fitted[0].fit.rows, cause)
        few = np.union1d(timeline.choose_ends(times[-1], _COARSE), times)
        count = np.clip(_VALUES // len(fitted[0].sample), _FEWEST, _MOST)
        many = np.union1d(timeline.choose_ends(times[-1], count), few)
        self.coarse, self.fine = timeline.steps(few), timeline.steps(many)
        self.analyses = self._at(few)
        for analysis in self.analyses:
            analysis.check_positivity()
        self._at_fine = self._at(many)

    def _at(self, times: Array) -> list[Analysis]:
        return [analysis.at(Estimand(times)) for analysis in self._fitted]

    def values(self, lay_out: LayOut, times: Array | None = None) -> Array:
        """Return raw (families, 2, times) curves, and after them those of any linked arms.

        They are at the fine steps unless `times` are given, and are means over imputed copies.
        """
        found = []
        for analysis in self._at_fine if times is None else self._at(times):
            entries = families(vector := lay_out(analysis))
            if (links := vector.links) is not None:
                entries = np.concatenate([entries, links.arm[entries]])
            found.append(vector.report(analysis.raw(vector), monotone=False)[entries])
        return found[0] + (np.array(found) - found[0]).mean(axis=0)


class CurveEstimates:
    """The families that `lay_out` asks for, given their `estimations` by the grid's analyses.

    `entries`, (families, 2, coarse steps), are their places in `estimates`. `values` is
    (1, families, 2, fine steps), and for an instrumental variable has the arms' as a second row.
    """

    def __init__(self, grid: CurveGrid, estimations: Sequence[Estimation], lay_out: LayOut) -> None:
        self.grid, self.estimations, self.lay_out = grid, estimations, lay_out
        n_clusters, vector = grid.analyses[0].sample.n_clusters, estimations[0].vector
        self.estimates = combined([e.estimates for e in estimations], n_clusters)
        sizes = [a.effective_sizes(e) for a, e in zip(grid.analyses, estimations, strict=True)]
        self._sizes, self._links = EffectiveSizes(*np.median(sizes, axis=0)), vector.links
        self.entries, values = families(vector), grid.values(lay_out)
        self.values = values.reshape(-1, len(self.entries), *values.shape[1:])

    @classmethod
    def from_fits(cls, fitted: Sequence[Analysis], times: Array, cause: int = 0) -> Self:
        """Estimate each stratum's curves, under the paper's assumptions."""
        grid, lay_out = CurveGrid(fitted, times, cause), partial(Analysis.vector, cause=cause)
        return cls(grid, [own.estimate(lay_out(own)) for own in grid.analyses], lay_out)

    def contrast(self, measure: Measure, chosen: Rows = slice(None)) -> ArmContrast:
        """Estimate a measure in each arm of the `chosen` families, (families, 2, times).

        Its value is from the fine steps, and its error by the delta method on the coarse ones.
        """
        times, fine = self.grid.times, self.grid.fine
        entries, curves = self.entries[chosen], self.values[0, chosen]
        first, n_own = entries[..., :1], len(entries)
        if links := self._links if measure.linear else None:
            entries = np.vstack([entries, links.arm[entries]])
            curves = np.vstack(list(self.values[:, chosen]))
        if measure.proper:
            curves = make_monotone(curves)
        with np.errstate(divide="ignore", invalid="ignore"):
            arms = [
                measure.function(curves[..., fine.ends <= time], fine.until(time)) for time in times
            ]
            by_time = sparse.vstack([self._slopes(measure, curves, entries, t) for t in times])
        value = np.stack([found.value for found in arms], axis=-1)
        unit = np.stack([np.broadcast_to(a.unit, a.value.shape) for a in arms], axis=-1)
        if measure.linear:
            # As a result has them: intention to treat always in range, and the rest if asked.
            kept = slice(0 if self.grid.analyses[0].monotone else n_own, None)
            value[kept] = np.clip(value[kept], 0, unit[kept])
        slopes = by_time.tocsr()[np.arange(value.size).reshape(len(times), -1).T.ravel()]
        sizes = self._effective_sizes(arms[0], unit, entries)
        own = np.arange(value.size).reshape(value.shape)[:n_own]
        if links is not None:
            # The limits of a quotient read the shares, so the old entries follow the new ones.
            old = self.estimates.value
            linked = np.zeros((3, value.size + len(old)), dtype=int)
            linked[0, own] = own + own.size
            linked[1:, own] = value.size + np.array([links.share[first], links.size[first]])
            links, value = Links(*linked), np.append(value, old)
            slopes = sparse.vstack([slopes, sparse.eye_array(len(old))])
            sizes = EffectiveSizes(*map(np.append, sizes, self._sizes))
        interval_method = self.estimates.interval_method.recounted(interval_by_sizes(sizes, links))
        estimates = self.estimates.linear(value.ravel(), slopes, sizes.unit, interval_method)
        return ArmContrast(estimates, own, unit[:n_own], lambda: sizes)

    def _slopes(
        self, measure: Measure, curves: Array, entries: Array, time: float
    ) -> sparse.csr_array:
        """Return the (families × 2, entries) derivatives at one time."""
        steps = self.grid.coarse.until(time)
        n_steps, n_families = len(steps.ends), len(curves)
        nudges = 1j * COMPLEX_STEP * np.eye(2 * n_steps).reshape(-1, 2, n_steps)
        nudged = curves[:, None][..., np.searchsorted(self.grid.fine.ends, steps.ends)] + nudges
        slopes = measure.function(nudged, steps).value.imag.swapaxes(1, 2) / COMPLEX_STEP
        columns = entries[..., :n_steps].reshape(n_families, -1).repeat(2, axis=0)
        # Sparse, so that a family without estimates cannot spoil the others.
        return sparse.csr_array(
            (slopes.ravel(), columns.ravel(), np.arange(2 * n_families + 1) * 2 * n_steps),
            shape=(2 * n_families, len(self.estimates.value)),
        )

    def _effective_sizes(self, arms: Arms, unit: Array, entries: Array) -> EffectiveSizes:
        """Return the numbers of rows on which a measure's binomial limits are based."""
        at_times = entries[..., np.searchsorted(self.grid.coarse.ends, self.grid.times)]
        _, rows, followed, fewest, clusters = self._sizes.take(at_times)
        if arms.observed:
            followed, fewest = rows, fewest * rows / followed
        counts = (arms.worth * count for count in (rows, followed, fewest))
        return EffectiveSizes(*map(np.ravel, (unit, *counts, clusters)))


def make_monotone(curves: Array) -> Array:
    """Bring (..., steps) curves into range and into order."""
    flat = curves.reshape(-1, curves.shape[-1])
    return Estimand(np.empty(0)).make_monotone(flat).reshape(curves.shape)


class EffectScale:
    """A scale of `Result.effects`, or the hazard ratio, for subgroups and sensitivity analyses.

    Their vectors are for `analysis` to estimate, which for a hazard ratio is on the coarse steps.
    """

    def __init__(self, reported: Analysis, name: str) -> None:
        check_choice("scale", name, (*SCALES, "hazard_ratio"))
        self.analysis, self._grid = reported, None
        if name == "hazard_ratio":
            check_event_times(reported)
            self._grid = CurveGrid([reported], reported.times)
            self.analysis = self._grid.analyses[0]

    def contrasts(self, estimation: Estimation, lay_out: LayOut) -> Callable[[Rows], ArmContrast]:
        """Return a function from some of the vector's `families` to what the scale compares."""
        if self._grid is not None:
            curves = CurveEstimates(self._grid, [estimation], lay_out)
            return partial(curves.contrast, MEASURES["hazard_ratio"])
        entries = families(estimation.vector)
        sizes = cache(partial(self.analysis.effective_sizes, estimation))
        unit = np.broadcast_to(estimation.vector.ceiling, entries.shape)
        estimates, offset = estimation.estimates, self.analysis.estimand.offset
        return lambda chosen: ArmContrast(estimates, entries[chosen], unit[chosen], sizes, offset)


def check_event_times(analysis: Analysis) -> None:
    """Refuse a hazard ratio of a yes-or-no outcome."""
    if analysis.sample.yes_or_no:
        raise ValueError(
            "A hazard ratio needs event times, and a yes-or-no outcome has none. Use "
            "scale='risk_ratio'."
        )


def dense_curves(analysis: Analysis) -> Result | None:
    """Estimate up to the last reporting time, or for as long as a tenth of each cell is followed.

    It is what `result_at` gives, but with analytic errors, since a figure must not cost a
    bootstrap. There is none for a yes-or-no outcome, or where a weight would be infinite.
    """
    sample = analysis.sample
    if sample.yes_or_no:
        return None
    last = max(analysis.times[-1], well_followed(sample))
    # A restricted mean is smooth, and costs more.
    count = 0 if analysis.estimand.name == "rmst" else _DRAWN_VALUES // len(sample)
    count = int(np.clip(count, _FEWEST_DRAWN, _MOST_DRAWN))
    times = Timeline(analysis.fit.rows, 0).choose_ends(last, count)
    analysis = replace(analysis, n_bootstrap=0).at(replace(analysis.estimand, times=times))
    try:
        analysis.check_positivity()
    except ValueError:
        return None
    estimation = analysis.estimate(analysis.vector())
    return analysis.result(estimation, estimation.vector.positions[0], ())
