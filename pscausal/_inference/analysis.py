"""From a cross-fit's predictions to estimates with their uncertainty.

A question is laid out as an `EstimateVector`. `Analysis.estimates` sums its terms, takes the errors
from `covariance` or `bootstrap`, and chooses the method for limits. `Analysis.result` wraps that
for users. Sensitivity analyses and subgroups ask further questions of the same analysis.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._data.sample import SortedSample
from .._data.times import is_yes_or_no
from .._data.timing import TimingFaults
from .._data.trial import TrialData, is_learner
from .._formulas.estimands import Estimand
from .._formulas.strata import Compliance
from .._formulas.theorems import Method
from .._intervals.binomial import EffectiveSizes
from .._intervals.estimates import Covariance, Estimates, PercentileInterval, Resamples, compacted
from .._nuisances.crossfit import CrossFit
from .._utils.parallel import one_blas_thread
from .._utils.seeds import child_seed, replicate_seeds
from .._utils.typing import Array
from .bootstrap import Replicates, run_bootstrap
from .correction import NuisanceCorrection
from .covariance import covariance_root
from .result import Description, Result
from .sizes import HANDFUL, effective_sizes, interval_by_sizes
from .vector import EstimateVector, Positions, Violation

_CAUSES = "the event", "the competing event"


class Estimation(NamedTuple):
    """Estimates for a vector: reported ones, raw ones, and what became of the replicates.

    `undefined` counts, by entry, the replicates that gave no value.
    """

    vector: EstimateVector
    estimates: Estimates
    raw: Array
    failures: Counter[str]
    undefined: Array
    sizes: EffectiveSizes | None


@dataclass(frozen=True)
class Analysis:
    """The cross-fit, with the options that turn it into results."""

    fit: CrossFit
    monotone: bool
    n_bootstrap: int
    seed: int
    n_jobs: int | None
    verbose: bool
    method: Method
    inference: str
    timing_faults: TimingFaults

    @property
    def estimand(self) -> Estimand:
        """What is estimated, and at which times."""
        assert self.fit.spec.estimand is not None
        return self.fit.spec.estimand

    @property
    def times(self) -> Array:
        """The reporting times."""
        return self.estimand.times

    @property
    def sample(self) -> SortedSample:
        """The people."""
        return self.fit.sample

    @property
    def compliance(self) -> Compliance:
        """Their pattern of noncompliance."""
        return self.fit.data.compliance

    @property
    def has_errors(self) -> bool:
        """Whether there are errors. Cross-fitting answers for a learner only if N is efficient."""
        if self.n_bootstrap or self.method.efficient:
            return True
        learners = [self.fit.spec.learners[name] for name in self.method.sufficient[0]]
        return self.inference == "auto" and not any(map(is_learner, learners))

    @property
    def sufficient(self) -> list[tuple[str, ...]]:
        """The sets of models of which one must be right. Nothing makes up for the switch model."""
        always = () if self.fit.rows.second is None else ("switch",)
        return [(*names, *always) for names in self.method.sufficient]

    def check_positivity(self) -> None:
        """Refuse to divide by a probability of 0."""
        for predicted in self.fit.predictions:
            predicted.check_positivity(self.compliance, self.fit.rows.count_people)

    def vector(self, violations: Iterable[Violation] = (), cause: int = 0) -> EstimateVector:
        """Lay out the plain analysis, and then `violations`. Cause 1 is the competing event."""
        of_risk = self.sample.competing is not None
        linked = self.method.is_quotient and self.inference == "auto"
        vector = EstimateVector(
            self.compliance, self.estimand, self.method, of_risk=of_risk, cause=cause, linked=linked
        )
        for violation in (Violation(), *violations):
            vector.add(violation)
        return vector

    def at(self, estimand: Estimand) -> Self:
        """Return the analysis of another estimand, on the same models."""
        return replace(self, fit=self.fit.at(estimand))

    def only(self, column: int) -> tuple[Self, slice, int]:
        """Return the analysis for the errors at one time, as `Estimand.only` does."""
        estimand, steps, place = self.estimand.only(column)
        predictions = [predicted.on_steps(steps) for predicted in self.fit.predictions]
        spec = replace(self.fit.spec, estimand=estimand)
        fit = replace(self.fit, spec=spec, predictions=predictions)
        return replace(self, fit=fit), steps, place

    def raw(self, vector: EstimateVector) -> list[Array]:
        """Return each repeat's raw estimates."""
        with one_blas_thread():
            return [vector.estimate(predicted, self.fit.rows) for predicted in self.fit.predictions]

    def estimates(self, vectors: Sequence[EstimateVector]) -> Iterator[Estimation]:
        """Estimate the vectors in turn. One pass of a bootstrap serves them all."""
        raws: Iterable[list[Array]] = (
            _checked(self.raw(vector), vector, self.fit.data) for vector in vectors
        )
        drawn: Iterable[Replicates | None] = itertools.repeat(None)
        if self.n_bootstrap and vectors:
            raws = list(raws)  # an estimate that does not exist is refused before the long work
            drawn = run_bootstrap(
                self.fit,
                vectors,
                self.bootstrap_seeds,
                monotone=self.monotone,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
            )
        return map(self._estimation, vectors, raws, drawn)

    def estimate(self, vector: EstimateVector) -> Estimation:
        """Estimate one vector."""
        return next(self.estimates([vector]))

    def _estimation(
        self, vector: EstimateVector, raws: list[Array], drawn: Replicates | None
    ) -> Estimation:
        """Give each repeat's raw estimates their errors, and their method for limits.

        The errors come from the influence values, or from the bootstrap if one was `drawn`. By
        default the limits treat each curve as a proportion. With inference="influence" they are
        normal, or the bootstrap's percentiles as in the paper.
        """
        raw = vector.report(raws, monotone=False)
        value = vector.report(raws, monotone=self.monotone)
        unit, seed = np.ones(len(value)), child_seed(self.seed, 0)
        failures, undefined, sizes = Counter[str](), np.zeros(len(value), dtype=int), None
        with one_blas_thread():
            if drawn is None:
                estimates = Estimates(value, unit, self._covariance(vector, raws, raw), seed)
            else:
                replicates, failures = drawn
                undefined = np.isnan(replicates).sum(axis=0)
                if (links := vector.links) is not None:
                    # A ratio's replicates have no variance to speak of, but those of N and D have.
                    moved = replicates[:, links.share] / value[links.share]
                    replicates = value + (replicates - value) * moved
                estimates = Estimates(
                    value, unit, Resamples(replicates), seed, PercentileInterval()
                )
            if self.inference == "auto":
                sizes = effective_sizes(vector, self.fit)
                estimates = self._as_proportions(estimates, vector, raws[0], sizes)
        return Estimation(vector, estimates, raw, failures, undefined, sizes)

    def effective_sizes(self, estimation: Estimation) -> EffectiveSizes:
        """Return the effective sizes of the estimates, which normal limits do without."""
        return estimation.sizes or effective_sizes(estimation.vector, self.fit)

    def _root(self, vector: EstimateVector, repeat: int, raw: Array, sample: SortedSample) -> Array:
        complete = self.inference == "auto"
        correction = NuisanceCorrection(self.fit, repeat, vector) if complete else None
        return covariance_root(vector, self.fit.predictions[repeat], sample, raw, correction)

    def _covariance(self, vector: EstimateVector, raws: list[Array], median: Array) -> Covariance:
        """Return each repeat's covariance of the influence values, plus that between the splits."""
        roots = []
        for repeat, raw in enumerate(raws):
            root = self._root(vector, repeat, raw, self.fit.rows)
            if len(raws) > 1:
                root = np.column_stack([root, raw - median])
            if not self.has_errors:
                root = np.column_stack([root, np.where(vector.of_outcomes, np.nan, 0)])
            roots.append(root)
        return Covariance(roots)

    def _as_proportions(
        self, estimates: Estimates, vector: EstimateVector, raw: Array, sizes: EffectiveSizes
    ) -> Estimates:
        """Give the estimates limits that hold in small cells, and with a handful of clusters."""
        found = estimates.uncertainty
        roots = found.roots if isinstance(found, Covariance) else [compacted(estimates.root())]
        if (few := sizes.clusters < HANDFUL).any():
            # Within one cluster the terms sum to 0, so these errors are raised to those by row.
            by_row = self._root(vector, 0, raw, replace(self.fit.rows, cluster=None))
            by_row *= np.sqrt(self.sample.copies)
            variance = np.maximum(np.einsum("ek,ek->e", by_row, by_row), 1e-300)
            error = replace(estimates, uncertainty=Covariance(roots)).std_error
            added = by_row * np.sqrt(np.maximum(1 - error**2 / variance, 0) * few)[:, None]
            roots = [np.hstack([root, added]) for root in roots]
        method = interval_by_sizes(sizes, vector.links)
        return replace(estimates, uncertainty=Covariance(roots), interval_method=method)

    @property
    def bootstrap_seeds(self) -> list[int]:
        """One seed per replicate, the same for every sensitivity analysis of this fit."""
        return replicate_seeds(child_seed(self.seed, 1), self.n_bootstrap)

    def result(
        self,
        estimation: Estimation,
        index: Positions,
        notes: Sequence[str],
        violation: str = "",
        shown: Estimand | None = None,
    ) -> Result:
        """Wrap the estimates for users; those of a `violation`, if its parameters are named.

        `shown` has the times as the user gave them, where those were moved by rounding.
        """
        notes = [f"Sensitivity analysis: {violation}.", *notes] if violation else list(notes)
        errors = "influence values" if self.inference == "influence" else "the sandwich estimator"
        if self.n_bootstrap:
            errors = f"{self.n_bootstrap - estimation.failures.total():,} bootstrap replicates"
        elif not self.has_errors:
            errors = ""
        if errors and self.sample.cluster is not None:
            errors += f", by {self.sample.n_clusters:,} clusters"
        moved = np.abs(estimation.estimates.value - estimation.raw)[index.curves].max()
        if moved > 1e-9 * estimation.vector.ceiling[-1]:
            notes.append(
                f"Keeping the estimates in range and in order moved one by at most "
                f"{moved:.2g}; monotone=False gives the raw ones."
            )
        index = index._replace(strata=self.method.labels(index.strata))
        design = self.method.design(self.compliance)
        about = Description(
            shown or self.estimand,
            self.method.name,
            len(self.sample),
            design,
            errors,
            "" if self.sample.competing is None else _CAUSES[estimation.vector.cause],
            self.sample.n_clusters,
            {
                "inference": self.inference,
                "sensitivity analysis": violation or None,
                "clusters": None if self.sample.cluster is None else self.sample.n_clusters,
                "having weights": bool(np.ptp(self.sample.weight)),
                "having a bootstrap": bool(self.n_bootstrap),
                "clip": self.fit.spec.clip,
                "monotone": self.monotone,
            },
            self.sample.timing,
            yes_or_no=is_yes_or_no(self.estimand, self.sample),
        )
        return Result(estimation.estimates, index, about, notes)


def _checked(raws: list[Array], vector: EstimateVector, data: TrialData) -> list[Array]:
    """Refuse a share that is not above 0 in any repeat, since curves are divided by it."""
    lowest = np.min(raws, axis=0)
    for index in vector.of_everybody:
        for stratum, share in zip(index.strata, lowest[index.shares], strict=True):
            if not share > 0:
                remedy = (
                    "Its cell is too small for these models, or zeta too large: use simpler "
                    "propensity and principal models, or a known propensity."
                )
                raise ValueError(
                    f"The estimated {stratum} share is {share:.3f}, not above 0. "
                    + (data.why_few_compliers() if stratum == "complier" else remedy)
                )
    return raws
