"""A fit in four steps: check, adjust, resample and diagnose. The three methods share it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._data.table import copy_table, to_pandas
from .._data.target import check_length
from .._data.ties import merge_ties
from .._data.times import check_grid_size, given_times, round_times_until
from .._data.timing import AT_START
from .._estimators.summaries import check_one_time
from .._estimators.trial_estimator import TrialEstimator
from .._formulas.estimands import ESTIMANDS
from .._inference.bootstrap import MOST_FAILED, describe_failures, replicated
from .._inference.result import Result
from .._utils.checks import check_choice, check_number, check_replicates, emit
from .._utils.parallel import Progress, one_blas_thread
from .._utils.seeds import draw_seed, repeatable_seed, replicate_seeds
from .._utils.typing import Array, Covariates, Seed, Target
from ..exceptions import InferenceWarning, PscausalWarning
from ._curves import Curves, Unswitched
from ._diagnostics import (
    at_risk_table,
    curves_table,
    replicate_warnings,
    support_warnings,
    switching_table,
    weight_warnings,
)
from ._histories import Histories
from ._life_table import FollowUp, LifeTable
from ._measurements import Measurements, check_labels

# The options on which results must agree to be pooled.
_DECISIVE = ("recensor", "late_effect", "effect_from", "offset", "max_weight")


@dataclass(frozen=True)
class Adjusted:
    """The follow-up had nobody switched, with the method's `psi`, and its `models` by arm."""

    rows: FollowUp
    psi: Array = field(default_factory=lambda: np.empty(0))
    models: dict[int, Any] = field(default_factory=dict)


class Findings(NamedTuple):
    """What a method adds to a fit: its diagnostics, warnings and notes, and its own test if any."""

    diagnostics: dict[str, Any]
    warnings: list[PscausalWarning]
    notes: list[str]
    p_value: float | None = None


class CrossoverEstimator(TrialEstimator):
    """An estimator whose subclass says how to adjust the follow-up."""

    times: ArrayLike | None
    estimand: str
    n_bootstrap: int
    n_jobs: int | None
    random_state: Seed
    verbose: bool
    _method: ClassVar[str]
    _assumption: ClassVar[str]

    def fit(
        self,
        X: Covariates,
        y: Target,
        sample_weight: None = None,
        groups: ArrayLike | None = None,
        *,
        visits: Covariates | None = None,
    ) -> Self:
        """Adjust for the switches, in the trial and in each bootstrap replicate.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), or None
            Baseline covariates, one row a person.
        y : structured array or data frame of shape (n_samples,)
            From `make_target`, with ``switch_time``, and with ``progression_time`` and
            ``cutoff_time`` if the method needs them. Somebody who took the other arm's treatment
            from the start counts as switching at time 0.
        sample_weight : None
            Not supported, and refused.
        groups : array-like of shape (n_samples,), optional
            Clusters, which are resampled whole.
        visits : data frame, optional
            Measurements over time, one row a visit. Its column ``person`` holds a label of the
            index of `X`, or without one a position, and ``time`` runs from assignment. Every other
            column is a measurement, whose values are carried forward and never backward.

        Returns
        -------
        self
        """
        table, target = self._begin_fit(X, y)
        if sample_weight is not None:
            raise ValueError("pscausal.crossover does not support sample_weight. Leave it out.")
        check_choice("estimand", self.estimand, list(ESTIMANDS))
        check_replicates(self.n_bootstrap)
        check_length("y", len(target), table.shape[0])
        if visits is not None:
            check_labels(table, y)
        people = Histories.from_target(table, target, groups)
        known = self._check(people, table, visits)

        repeatable = repeatable_seed(self.random_state)
        seed = draw_seed(repeatable)
        with one_blas_thread():
            adjusted = self._adjust(people, known, seed)
            life_table = LifeTable.from_rows(adjusted.rows, people.arm)
        times = self._reporting_times(people, adjusted.rows)
        tables, psis, failures = self._bootstrap(people, known, seed)

        with one_blas_thread():
            findings = self._diagnose(people, known, adjusted, psis, times)
        found = [*findings.warnings, *_failure_warnings(failures, self.n_bootstrap)]
        self._people, self._table, self._rows = people, copy_table(table), adjusted.rows
        self._curves = Curves(life_table, tables, seed, findings.p_value)
        self._notes = [self._assumption, *findings.notes, *map(str, found)]
        found += (at_times := self._support_warnings(times))
        self.diagnostics_ = Bunch(
            switching=switching_table(people, adjusted.rows),
            at_risk=at_risk_table(people, adjusted.rows, times),
            curves=curves_table(people, life_table),
            **findings.diagnostics,
            bootstrap_failures=pd.DataFrame(failures.most_common(), columns=["cause", "count"]),
            notes=findings.notes,
            warnings=list(map(str, found)),
        )
        self.result_ = self._result(times, self.estimand, at_times)
        self.times_, self.seed_ = times, repeatable
        emit(found)
        return self

    def _check(self, people: Histories, table: Covariates, visits: Any) -> Measurements:
        """Refuse options and data that the method cannot use, and return what its models see."""
        return Measurements(np.empty((len(people), 0)), None, people, "error")

    def _adjust(self, people: Histories, known: Measurements, seed: int) -> Adjusted:
        """Return the follow-up had nobody switched. A ValueError fails a replicate."""
        raise NotImplementedError

    def _diagnose(
        self,
        people: Histories,
        known: Measurements,
        adjusted: Adjusted,
        psis: list[Array],
        times: Array,
    ) -> Findings:
        """Set the method's own attributes, given the replicates' `psis`, and say what it found."""
        return Findings({}, [], [])

    def _reporting_times(self, people: Histories, rows: FollowUp) -> Array:
        """Return the user's times, or round ones to which a tenth of each arm is followed."""
        if self.times is not None:
            return _checked_times(self.times)
        ends = pd.Series(rows.stop).groupby(rows.who).max().groupby(people.arm)
        return round_times_until(ends.quantile(0.9, interpolation="lower").min(), people.time)

    def _bootstrap(
        self, people: Histories, known: Measurements, seed: int
    ) -> tuple[list[LifeTable], list[Array], Counter[str]]:
        """Repeat the whole adjustment on resamples. If too many fail, the rest are of no use."""
        if not (seeds := replicate_seeds(seed, self.n_bootstrap)):
            return [], [], Counter()
        shared, progress = (self, people, known), Progress("Bootstrap", self.verbose)
        found, failures = replicated(_replicate, shared, seeds, self.n_jobs, progress)
        kept = [] if failures.total() > MOST_FAILED * len(seeds) else found
        return [table for table, _ in kept], [psi for _, psi in kept], failures

    def _support_warnings(self, times: Array) -> list[PscausalWarning]:
        people, rows, curves = self._people, self._rows, self._curves
        return [
            *support_warnings(people, rows, curves.table, times),
            *weight_warnings(people, rows, times[-1]),
            *replicate_warnings(curves.table, curves.replicates, times),
        ]

    def _result(self, times: Array, estimand: str, found: list[PscausalWarning]) -> Result:
        people, count = self._people, len(self._curves.replicates)
        switches = np.bincount(people.arm[people.switched], minlength=2)
        about = Unswitched(
            estimand=ESTIMANDS[estimand](times),
            method=self._method,
            n_rows=len(people),
            design="{:,} switched in arm 0, and {:,} in arm 1".format(*switches),
            errors=f"{count:,} bootstrap replicates" if count else "",
            counted="",
            n_clusters=len(np.unique(people.unit)),
            traits={k: v for k, v in self._options.items() if k in _DECISIVE},
            timing=AT_START,
        )
        return self._curves.result(about, [*self._notes, *map(str, found)])

    def result_at(self, times: ArrayLike, estimand: str | None = None) -> Result:
        """Estimate at other times, or the other estimand, without fitting or resampling again.

        Parameters
        ----------
        times : float or array-like
            The reporting times.
        estimand : {"survival", "rmst"}, optional
            By default that of the fit.

        Returns
        -------
        Result
            As `result_` of a fresh fit with those options.
        """
        check_is_fitted(self)
        estimand = self.result_.estimand if estimand is None else estimand
        check_choice("estimand", estimand, list(ESTIMANDS))
        times = _checked_times(times)
        found = self._support_warnings(times)
        if not self._has_warned_of(times):
            emit(found)
        return self._result(times, estimand, found)

    def summaries(self, time: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Sum up the two adjusted curves in the numbers that journals ask for.

        Parameters
        ----------
        time : float, optional
            The time up to which the curves count; by default the last reporting time.
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of `PrincipalSurvival.summaries`, for the stratum ``all``. The
            hazard ratio is not adjusted for covariates.
        """
        check_is_fitted(self)
        check_number("alpha", alpha, 0, 1)
        check_one_time(time)
        times = self.times_[-1:] if time is None else _checked_times(time)
        if not self._has_warned_of(times):
            emit(self._support_warnings(times))
        return self._curves.summaries(float(times[0]), alpha)

    def _has_warned_of(self, times: Array) -> bool:
        return bool(np.isin(times, self.times_).all())

    @cached_property
    def adjusted_data_(self) -> pd.DataFrame:
        """The adjusted follow-up with the columns of `X`, for a model of one's own."""
        check_is_fitted(self)
        rows, columns = self._shown_rows()
        own = {"person": self._people.names[rows], "assigned": self._people.arm[rows], **columns}
        table = to_pandas(self._table).rename(columns=lambda k: f"{k}_x" if k in own else k)
        table = table.reset_index(drop=True).take(rows)
        table.index = pd.RangeIndex(len(rows))
        for place, (name, values) in enumerate(own.items()):  # in place, since it can be large
            table.insert(place, name, np.asarray(values))
        return table

    def _shown_rows(self) -> tuple[Array, dict[str, Array]]:
        """Return the person of each row of `adjusted_data_`, and its columns of follow-up."""
        return self._rows.who, {"time": self._rows.stop, "event": self._rows.event}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "seed_")


def _checked_times(times: ArrayLike) -> Array:
    checked = np.unique(merge_ties(given_times(times)))
    check_grid_size(ESTIMANDS["survival"](checked), 0)
    return checked


def _replicate(
    shared: tuple[CrossoverEstimator, Histories, Measurements], seed: int
) -> tuple[LifeTable, Array]:
    estimator, people, known = shared
    people = people.resample(seed)
    try:
        adjusted = estimator._adjust(people, known, seed)
    except ValueError as error:
        raise ValueError(str(error).partition(", so ")[0]) from None  # the cause alone
    return LifeTable.from_rows(adjusted.rows, people.arm), adjusted.psi


def _failure_warnings(failures: Counter[str], n_bootstrap: int) -> Iterator[PscausalWarning]:
    if not failures:
        return
    consequence = "The limits come from the rest, and may be a little too narrow."
    if failures.total() > MOST_FAILED * n_bootstrap:
        consequence = (
            "That is more than a tenth, and the rest would give limits that are too narrow, so "
            "there are none. The trial says too little for this method: rely on another."
        )
    yield InferenceWarning(
        f"{failures.total():,} of {n_bootstrap:,} bootstrap replicates failed: "
        f"{describe_failures(failures)}. {consequence}"
    )
