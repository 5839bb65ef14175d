"""The warnings and notes about estimates: what the rows of a trial or a subgroup can support."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.times import unanswerable
from .._formulas.estimands import Estimand
from .._formulas.strata import Cell, cell_of, principal_scores
from .._formulas.weights import NuisancePredictions
from .._inference.analysis import Analysis, Estimation
from .._inference.bootstrap import describe_failures
from .._inference.sizes import HANDFUL, kish, still_followed
from .._intervals.binomial import EffectiveSizes
from .._nuisances.crossfit import CrossFit
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array, Rows
from ..exceptions import InferenceWarning, OverlapWarning, PscausalWarning, SupportWarning
from .instrument import instrument_notes, instrument_warnings
from .timing import timing_warnings

# Fewer rows cannot show their own variance.
_FEW_ROWS = 10
# A smaller share of compliers multiplies the error of an effect by more than 20.
_WEAK_SHARE = 0.05
# A curve's rows are dominated when their weights leave less than this part of them.
_DOMINATED = 0.1
# Noise alone makes some complier scores negative, but seldom this part of them.
_MANY_NEGATIVE = 0.2
# A propensity this near 0 or 1 gives the other arm a weight of 50; this part of rows may have one.
_DECIDED, _MANY_DECIDED = 0.02, 0.1
# The usual least number for cluster-robust errors.
_FEW_CLUSTERS = 30
# With fewer behind a curve, Student's limits are over 15% wider than normal ones.
_FEW_IN_CURVE = 10
# With fewer, a 95% limit rests on the two most extreme replicates.
_FEW_REPLICATES = 100
_REMEDY = "If rows were randomised singly, omit groups and adjust for the cluster instead."


def estimate_warnings(analysis: Analysis, estimation: Estimation) -> list[PscausalWarning]:
    """List the warnings about the estimates at the analysis's times."""
    evidence, estimates = Evidence(analysis.fit), estimation.estimates
    compliers = estimation.vector.positions[0].shares[0]
    share = estimates.value[compliers], estimates.std_error[compliers]
    with one_blas_thread():
        found = [
            *evidence.clipping_warnings(),
            *evidence.overlap_warnings(),
            *evidence.follow_up_warnings(analysis.estimand),
            *evidence.size_warnings(analysis.compliance.strata(), share),
        ]
        if analysis.sample.cluster is not None:
            found += _cluster_warnings(analysis, estimation)
        if estimation.failures:
            found.append(_failure_warning(analysis, estimation))
        if analysis.method.is_quotient:
            found += instrument_warnings(analysis, estimation)
        return [*found, *timing_warnings(analysis.fit, analysis.timing_faults, analysis.times[-1])]


def estimate_notes(analysis: Analysis, estimation: Estimation) -> Iterator[str]:
    """Mention the facts about the estimates that need no warning."""
    if analysis.method.is_quotient:
        yield from instrument_notes(analysis, estimation)
    sample, first = analysis.fit.rows, analysis.times[0]
    if 0 < (negative := Evidence(analysis.fit).n_negative) <= _MANY_NEGATIVE * sample.n_people():
        yield f"The fitted complier score is negative in {negative:,} rows; it is used as it is."
    limits = ", and their limits rest on the number of rows" if analysis.inference == "auto" else ""
    for cell, rows in sample.cells.items():
        if not (sample.event[rows] & (sample.time[rows] <= first)).any():
            yield (
                f"Nobody in {sample.grouping.name(cell)} had the event by time {first:g}; "
                f"{sample.words.until_first_event} no standard error to speak of{limits}."
            )
    if 0 < analysis.n_bootstrap < _FEW_REPLICATES:
        yield f"{analysis.n_bootstrap} replicates are too few for 95% limits; use 500 or more."


def is_weak(share: float, std_error: float) -> bool:
    """Say whether a share of compliers is too near 0 for their effect to be trusted."""
    return share < max(_WEAK_SHARE, 3 * std_error)


@dataclass(frozen=True)
class Evidence:
    """The rows of a fit that `among` marks; by default, all."""

    fit: CrossFit
    among: Array | None = None

    @cached_property
    def rows(self) -> dict[Cell, Rows]:
        """Those of each cell, in order of time."""
        return {cell: self.fit.sample.rows_in(cell, self.among) for cell in self.fit.sample.cells}

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        chosen = slice(None) if self.among is None else self.among
        propensity, treated = self.fit.scores()
        return propensity[chosen], treated[:, chosen]

    def cells_of(self, stratum: str) -> list[Cell]:
        """Return the cells whose rows stand behind a stratum's curves under arms 0 and 1."""
        code = self.fit.sample.grouping.code
        return [divmod(int(code(*np.array(cell_of(stratum, arm)))), 2) for arm in (0, 1)]

    def n_rows(self, cell: Cell) -> int:
        """Count a cell's rows."""
        return len(self.fit.sample.time[self.rows[cell]])

    def _n_expected(self, cell: Cell) -> float:
        """Count each person by their chance of being in a cell at the end of a window."""
        split = self.fit.rows
        if split.share is None:
            return self.n_rows(cell)
        among = None if self.among is None else self.among[split.people]
        return float(split.share[split.rows_in(cell, among)].sum())

    def n_clusters(self, cell: Cell) -> int:
        """Count a cell's clusters, or else its rows."""
        cluster = self.fit.sample.cluster
        return self.n_rows(cell) if cluster is None else len(np.unique(cluster[self.rows[cell]]))

    def n_events(self, stratum: str, time: float) -> int:
        """Count the events by a time in a stratum's two cells."""
        sample, both = self.fit.sample, (self.rows[cell] for cell in self.cells_of(stratum))
        return sum(int((sample.event[rows] & (sample.time[rows] <= time)).sum()) for rows in both)

    @property
    def n_negative(self) -> int:
        """The number of rows in which treatment is fitted as likelier under arm 0."""
        treated = self._scores[1]
        return int((treated[1] < treated[0]).sum())

    def horizon(self, cell: Cell) -> float:
        """Return the time up to which a cell's curve is known: for ever, if nobody is left."""
        sample, rows = self.fit.sample, self.rows[cell]
        if not len(time := sample.time[rows]):
            return np.inf  # the fault is then the number of rows
        # Where censoring has left hardly anybody, the last one's event says nothing of the rest.
        watched = len(time) / sample.copies * still_followed(sample, rows, time[-1:])[0]
        return np.inf if sample.ended[rows][-1] and watched >= HANDFUL else float(time[-1])

    def effective_sizes(self) -> list[tuple[str, int, int, float]]:
        """List each curve's stratum, arm, rows, and Kish's size of them: the repeats' median."""
        sizes, predictions = [], self.fit.own_predictions
        for stratum, cells in self.fit.sample.grouping.populations(
            self.fit.data.compliance
        ).items():
            for arm, cell in enumerate(cells):
                found = [kish(self._weights(predicted, stratum, cell)) for predicted in predictions]
                sizes.append((stratum, arm, self.n_rows(cell), float(np.median(found))))
        return sizes

    def _weights(self, predicted: NuisancePredictions, stratum: str, cell: Cell) -> Array:
        predicted = predicted.take(self.rows[cell])
        weight = predicted.arm_weight[cell[0]]
        if predicted.grouping.is_mixed(self.fit.data.compliance, cell):
            score = principal_scores(predicted.treated)[stratum]
            weight = predicted.cell_weight(cell, mixed=True) * score
        return np.abs(weight) * self.fit.sample.weight[self.rows[cell]] * predicted.censoring_weight

    def n_clipped(self) -> dict[str, int]:
        """Count, by nuisance, the people whose weight the floor changed in any repeat."""
        floored = [own.floored(self.fit.data.compliance) for own in self.fit.predictions]
        return {
            name: self.fit.rows.count_people(np.logical_or.reduce([own[name] for own in floored]))
            for name in floored[0]
        }

    def clipping_warnings(self) -> Iterator[PscausalWarning]:
        """Report the probabilities that were raised to `clip`."""
        if counts := [f"{name} {rows:,}" for name, rows in self.n_clipped().items() if rows]:
            yield OverlapWarning(
                f"Probabilities were clipped at clip={self.fit.spec.clip:g} in some rows "
                f"({', '.join(counts)}). Overlap (positivity) is weak there, and clipping trades "
                "variance for bias. Compare with another clip, or use smoother models"
                f"{self.fit.sample.words.or_earlier}."
            )

    def overlap_warnings(self) -> Iterator[PscausalWarning]:
        """Report an assignment that the covariates decide, and weights that a few rows hold."""
        propensity = self._scores[0]
        decided = int((np.minimum(propensity, 1 - propensity) < _DECIDED).sum())
        if decided > _MANY_DECIDED * len(propensity) and np.ptp(self.fit.scores()[0]) > 0:
            yield OverlapWarning(
                f"The covariates all but decide the assignment of {decided:,} of "
                f"{len(propensity):,} rows (propensity within {_DECIDED:g} of 0 or 1). Overlap "
                "fails there, so their other arm is extrapolated and errors are too small. Remove "
                "any column that was measured after assignment, or restrict the rows."
            )
        if dominated := [
            (effective / rows, stratum, arm, rows, effective)
            for stratum, arm, rows, effective in self.effective_sizes()
            if effective < _DOMINATED * rows
        ]:
            _, stratum, arm, rows, effective = min(dominated)
            yield OverlapWarning(
                f"A few rows dominate the estimate: the {rows:,} behind the {stratum} one under "
                f"arm {arm} weigh as {effective:,.0f} equal rows would. Overlap is weak, or a "
                "learner overfits. Regularise the learners or raise clip"
                f"{self.fit.sample.words.or_earlier}."
            )

    def follow_up_warnings(self, estimand: Estimand) -> Iterator[PscausalWarning]:
        """Report what follow-up cannot answer, such as times after a cell's has ended."""
        name, ends, last = self.fit.sample.grouping.name, self.fit.sample.time, estimand.times[-1]
        if fault := unanswerable(estimand, self.fit.sample):
            yield SupportWarning(
                f"{fault} These results put every event at that time: do not use them."
            )
        elif short := [
            f"{name(cell)} ends at {ends[rows][-1]:g}"
            for cell, rows in self.rows.items()
            if ends[rows][-1] < last
        ]:
            yield SupportWarning(
                f"Reporting times run to {last:g}, past the follow-up: {'; '.join(short)}. Curves "
                "are carried forward from there, with no data behind them. Choose earlier times, "
                "and check their unit."
            )

    def size_warnings(
        self, strata: Iterable[str], share: tuple[float, float] | None
    ) -> Iterator[PscausalWarning]:
        """Report few rows behind `strata`, and few compliers, given their share and its error."""
        name = self.fit.sample.grouping.name
        cells = sorted({cell for stratum in strata for cell in self.cells_of(stratum)})
        if small := [
            f"{name(cell)} has {rows}"
            if rows < _FEW_ROWS
            else f"{name(cell)} has {rows}, but only about {kept:.0f} would have stayed in it"
            for cell in cells
            if min(rows := self.n_rows(cell), kept := self._n_expected(cell)) < _FEW_ROWS
        ]:
            yield SupportWarning(
                f"Fewer than {_FEW_ROWS} rows: {'; '.join(small)}. Estimates that rest on so few "
                "are unreliable, and their standard errors too small. Do not interpret them."
            )
        if share is not None and is_weak(*share):
            yield SupportWarning(
                f"The complier share is {share[0]:.3f} (standard error {share[1]:.3f}), near 0: "
                "assignment barely moves treatment, so complier estimates are unstable and their "
                "intervals unreliable. "
                + self.fit.data.why_few_compliers(
                    "Check the coding, and report the intention-to-treat effect."
                )
            )
        if self.n_negative > _MANY_NEGATIVE * (total := len(self._scores[0])):
            yield SupportWarning(
                f"The fitted complier score is negative in {self.n_negative:,} of {total:,} rows. "
                "Either the principal model is noisy or monotonicity fails. Regularise it, and try "
                "sensitivity(zeta=...)."
            )


def _failure_warning(analysis: Analysis, estimation: Estimation) -> PscausalWarning:
    return InferenceWarning(
        f"{estimation.failures.total():,} of {analysis.n_bootstrap:,} bootstrap replicates "
        f"failed and are left out: {describe_failures(estimation.failures)}. Intervals may "
        "be too narrow; compare them with the analytic ones."
    )


def thin_curve_warnings(
    analysis: Analysis, evidence: Evidence, sizes: EffectiveSizes, curves: Mapping[str, Array]
) -> Iterator[PscausalWarning]:
    """Report curves that rest on few clusters, given each stratum's (2, times) entries."""
    total, thin = analysis.sample.n_clusters, []
    for stratum, entries in curves.items():
        (label,) = analysis.method.labels((stratum,))
        for arm, cell in enumerate(evidence.cells_of(stratum)):
            # Where the whole trial has few, the general warning says as much.
            if (effective := sizes.clusters[entries[arm, 0]]) < min(_FEW_IN_CURVE, total / 3):
                thin.append(
                    f"the {label} estimate under arm {arm} rests on {evidence.n_clusters(cell)} of "
                    f"the {total:,} clusters, which weigh as {effective:.1f} equal ones"
                )
    if thin:
        yield InferenceWarning(
            f"Few clusters: {'; '.join(thin)}. So few say little of the variance between clusters, "
            f"and those intervals are {_widened(analysis)}. Interpret them with care. {_REMEDY}"
        )


def _cluster_warnings(analysis: Analysis, estimation: Estimation) -> Iterator[PscausalWarning]:
    at, total = estimation.vector.positions[0], analysis.sample.n_clusters
    curves = dict(zip(at.strata, at.curves, strict=True))
    yield from thin_curve_warnings(
        analysis, Evidence(analysis.fit), analysis.effective_sizes(estimation), curves
    )
    if total < _FEW_CLUSTERS:
        yield InferenceWarning(
            f"There are only {total} clusters. With fewer than {_FEW_CLUSTERS}, cluster-robust "
            f"errors are unreliable, and intervals are {_widened(analysis)}. {_REMEDY}"
        )


def _widened(analysis: Analysis) -> str:
    return "widened to allow for it" if analysis.inference == "auto" else "too narrow"
