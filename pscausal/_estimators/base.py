"""A fit in four steps: check, cross-fit, estimate and diagnose. The three estimators share it."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.sample import SortedSample
from .._data.table import rows_of, take_rows
from .._data.target import check_length, check_target, check_weights, has_competing
from .._data.ties import snap, snap_to_rows
from .._data.times import check_after_landmark, check_grid_size, reporting_times, unanswerable
from .._data.timing import TimingFaults
from .._data.trial import NUISANCES, TrialData
from .._diagnostics.balance import balance_warnings, leak_warnings
from .._diagnostics.evidence import estimate_notes, estimate_warnings
from .._diagnostics.form import form_warnings
from .._diagnostics.learners import find_separated, learner_warnings, separation_notes
from .._diagnostics.tables import Diagnostics, at_risk_table
from .._diagnostics.timing import timing_faults, timing_notes
from .._formulas.estimands import ESTIMANDS, Estimand
from .._formulas.strata import Cell
from .._formulas.theorems import Method
from .._inference.analysis import Analysis, Estimation
from .._inference.result import Result
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import NuisanceSpec
from .._nuisances.folds import choose_folds, fold_seed, resolved
from .._nuisances.prediction import endpoint_of
from .._summaries.curves import dense_curves
from .._utils.checks import check_choice, check_integer, check_number, check_replicates, emit, gist
from .._utils.parallel import one_blas_thread
from .._utils.routing import requests_weights
from .._utils.seeds import draw_seed, repeatable_seed
from .._utils.typing import Array, Covariates, Learners, Seed, Target
from ..exceptions import PscausalWarning
from .summaries import summarise
from .trial_estimator import TrialEstimator, check_learners

# The exact sum takes about a minute per billion of these.
_MAX_EXACT = 2e10
_NO_COMPETITOR = "since y had no competing event. Pass competing= to make_target."


class EffectEstimator(TrialEstimator):
    """An estimator whose subclass names its options and its kind of analysis."""

    times: ArrayLike | None
    covariates: dict[str, Any] | None
    estimand: str
    cv: Any
    n_repeats: int
    n_bootstrap: int
    clip: float
    n_knots: int | None
    monotone: bool
    n_jobs: int | None
    random_state: Seed
    verbose: bool
    inference: str
    missing: str
    _recorded: tuple[Array, Covariates]

    def fit(
        self,
        X: Covariates,
        y: Target,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the nuisance models and estimate the effects.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), or None
            Baseline covariates only. None gives marginal curves.
        y : structured array or data frame of shape (n_samples,)
            The fields assigned, received, event, time, and perhaps competing and switch_time, as
            `make_target` builds them.
        sample_weight : array-like of shape (n_samples,), optional
            Sampling weights, which reach every learner. Only their ratios matter.
        groups : array-like of shape (n_samples,), optional
            Clusters. They are kept whole in folds and resamples, and errors are robust to them.

        Returns
        -------
        self
        """
        table, target = self._begin_fit(X, y)
        leaks = self._check(table, target, sample_weight, groups)
        emit(leaks)  # at once, since such a column can also make the fit fail
        repeatable = repeatable_seed(self.random_state)
        fit = self._cross_fit(table, target, sample_weight, groups, draw_seed(repeatable))
        analysis, estimations = self._estimate(fit, repeatable)
        found = self._diagnose(analysis, estimations[0], leaks)
        self._keep(analysis, estimations, repeatable)
        emit(found)
        return self

    def _check(
        self, table: Covariates, y: Array, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> list[PscausalWarning]:
        """Refuse unusable options and learners, and report covariates that give the target away."""
        self._method()
        self._check_options()
        self._timing()
        check_learners(
            self._learners(), weighted=sample_weight is not None, grouped=groups is not None
        )
        check_length("y", len(y), table.shape[0])
        counted = rows_of(check_weights(sample_weight, len(y)) > 0)
        return list(leak_warnings(take_rows(table, counted), y[counted]))

    def _cross_fit(
        self,
        table: Covariates,
        y: Array,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        seed: int,
    ) -> CrossFit:
        """Sort the rows, choose the times and the folds, and fit the models of Section 3.1."""
        method, learners = self._method(), dict.fromkeys(NUISANCES) | _learners_in(self._options)
        y, covariates = self._inputs(y)
        if has_competing(y):
            learners["competing"] = learners["outcome"]
        data = TrialData.from_inputs(
            table,
            y,
            learners,
            covariates,
            sample_weight,
            groups,
            grouping=method.grouping,
            missing=self.missing,
            drawn=bool(self.n_bootstrap) or resolved(self.cv, learners) is not None,
            timing=self._timing(),
        )
        sample = data.sample
        if sample.n_clusters < 2:
            raise ValueError("groups has one cluster, which gives no standard errors. Omit groups.")
        check_after_landmark(times := reporting_times(self.times, sample), sample)
        estimand = ESTIMANDS[self.estimand](times, start=sample.timing.start)
        check_grid_size(estimand, len(sample) * self.n_repeats)
        self._check_knots(sample)
        data = replace(data, sample=replace(sample, time=snap(sample.time, times)))
        spec = NuisanceSpec(learners, self.clip, estimand, self.n_knots, method.residual)
        folds = choose_folds(
            self.cv, self.n_repeats, learners, data, table, y, groups, fold_seed(seed)
        )
        return CrossFit.run(data, spec, folds, self.n_jobs, verbose=self.verbose)

    def _estimate(self, fit: CrossFit, repeatable: int) -> tuple[Analysis, list[Estimation]]:
        """Estimate the strata's shares and curves, with their errors: Theorem 2, by default."""
        analysis = Analysis(
            fit,
            self.monotone,
            self.n_bootstrap,
            draw_seed(repeatable),
            self.n_jobs,
            self.verbose,
            self._method(),
            self.inference,
            self._timing_faults(fit, repeatable),
        )
        analysis.check_positivity()
        # The refits of a bootstrap serve the competing event too; analytic errors can wait.
        causes = (0, 1) if self.n_bootstrap and fit.sample.competing is not None else (0,)
        return analysis, list(analysis.estimates([analysis.vector(cause=k) for k in causes]))

    def _diagnose(
        self, analysis: Analysis, estimation: Estimation, leaks: list[PscausalWarning]
    ) -> list[PscausalWarning]:
        """Set `diagnostics_`, and return the warnings about the models and the estimates."""
        fit = analysis.fit
        with one_blas_thread():
            separated = find_separated(fit)
            found = [*learner_warnings(fit, separated), *form_warnings(fit, analysis.sufficient)]
            found += balance_warnings(fit)
        # What is said of the models holds at any other times too, which `result_at` may ask for.
        self._model_warnings = [str(warning) for warning in (*leaks, *found)]
        self._model_notes = list(separation_notes(separated))
        found += estimate_warnings(analysis, estimation)
        said = [str(warning) for warning in (*leaks, *found)]
        self.diagnostics_ = Diagnostics(fit, estimation.failures, said)
        return found

    def _result(
        self,
        analysis: Analysis,
        estimation: Estimation,
        warned: list[str],
        shown: Estimand | None = None,
    ) -> Result:
        """Wrap estimates with their warnings; and those of the event itself with notes too."""
        if not estimation.vector.cause:
            notes = [*self._model_notes, *estimate_notes(analysis, estimation)]
            warned = [*timing_notes(analysis.fit), *warned, *notes]
        return analysis.result(estimation, estimation.vector.positions[0], warned, shown=shown)

    def _keep(self, analysis: Analysis, estimations: list[Estimation], repeatable: int) -> None:
        """Set the results and the other fitted attributes."""
        estimation, *competing = estimations
        self.result_ = self._result(analysis, estimation, self.diagnostics_.warnings)
        for other in competing:
            self.competing_result_ = self._result(analysis, other, self.diagnostics_.warnings)
        self._analysis, self._fit = analysis, analysis.fit
        self.times_, self.seed_ = analysis.times.copy(), repeatable
        self.strata_ = analysis.method.labels(estimation.vector.positions[0].strata)

    @cached_property
    def competing_result_(self) -> Result:
        """The result for the competing event, from the same models."""
        check_is_fitted(self)
        if self._fit.sample.competing is None:
            raise AttributeError(f"There is no competing_result_, {_NO_COMPETITOR}")
        estimation = self._analysis.estimate(self._analysis.vector(cause=1))
        return self._result(self._analysis, estimation, self.diagnostics_.warnings)

    @cached_property
    def _dense_curves(self) -> Result | None:
        return dense_curves(self._analysis)

    def result_at(
        self, times: ArrayLike, estimand: str | None = None, *, competing: bool = False
    ) -> Result:
        """Estimate at other times, or the other estimand, from the models already fitted.

        The result is that of a fresh fit with those options. A bootstrapped model draws the same
        resamples again, and refits in each. Memory does not grow with rows × times.

        Parameters
        ----------
        times : float or array-like
            The reporting times.
        estimand : {"survival", "rmst"}, optional
            By default that of the fit.
        competing : bool, default=False
            Whether to give the result for the competing event.

        Returns
        -------
        Result
            With every table, band and test of `result_`.
        """
        self._check_cause(competing)
        analysis, sample = self._analysis, self._fit.sample
        estimand = analysis.estimand.name if estimand is None else estimand
        check_choice("estimand", estimand, list(ESTIMANDS))
        wanted = ESTIMANDS[estimand](reporting_times(times, sample), start=sample.timing.start)
        check_after_landmark(wanted.times, sample)
        if fault := unanswerable(wanted, sample):
            raise ValueError(fault)
        check_grid_size(wanted, 0)
        # The models are fitted, so a time that differs from a row's by rounding moves to the row's.
        read = wanted.read_at(snap_to_rows(wanted.times, sample.time))
        analysis = analysis.at(read)
        analysis.check_positivity()
        estimation = analysis.estimate(analysis.vector(cause=int(competing)))
        found = estimate_warnings(analysis, estimation)
        emit(warning for warning in found if str(warning) not in self.diagnostics_.warnings)
        return self._result(analysis, estimation, [*self._model_warnings, *map(str, found)], wanted)

    def summaries(
        self, time: float | None = None, alpha: float = 0.05, *, competing: bool = False
    ) -> pd.DataFrame:
        """Sum up each stratum's two curves in the numbers that journals ask for.

        They come from the models already fitted, and are as robust as the curves. A bootstrapped
        model draws the same resamples again, and refits in each.

        Parameters
        ----------
        time : float, optional
            The time up to which the curves count; by default the last reporting time.
        alpha : float, default=0.05
            One minus the confidence level.
        competing : bool, default=False
            Whether to sum up the competing event.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, time, measure, arm0, arm1, estimate, lower, upper, p_value and note;
            then arm0_lower, arm0_upper, arm1_lower and arm1_upper. The measures, all of arm 1
            against arm 0, are risk_difference, risk_ratio and number_needed, and where events have
            times rmst_difference, median_difference, hazard_ratio and event_rate_ratio. `arm0` and
            `arm1` are each arm's risk, restricted mean, median or rate. What cannot be estimated
            is NaN, with what limits there are and a note. A number needed has the sign of the risk
            difference; where `lower` exceeds `upper`, its limits run through infinity.

        Examples
        --------
        >>> from pscausal import IntentionToTreat
        >>> from pscausal.datasets import make_trial
        >>> model = IntentionToTreat(times=[1, 2]).fit(*make_trial(1000, random_state=0))
        >>> model.summaries().measure.tolist()[-3:]
        ['median_difference', 'hazard_ratio', 'event_rate_ratio']
        """
        self._check_cause(competing)
        result = self.competing_result_ if competing else self.result_
        table, found = summarise([self._analysis], result, time, alpha, int(competing))
        said = set(map(gist, self.diagnostics_.warnings))
        emit(warning for warning in found if gist(str(warning)) not in said)
        return table

    def _check_cause(self, competing: bool) -> None:
        check_is_fitted(self)
        check_choice("competing", competing, (True, False))
        if competing and self._fit.sample.competing is None:
            raise ValueError(f"competing=True has no result, {_NO_COMPETITOR}")

    def at_risk(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Count the rows at risk, and those that have left, in each observed cell.

        Parameters
        ----------
        times : float or array-like, optional
            By default the reporting times.

        Returns
        -------
        pandas.DataFrame
            Columns assigned, received, time, at_risk, events and censored; competing, if `y`
            has it; and n_risk. `at_risk` are those followed beyond the time, who sum to the cell's
            rows with the cumulative counts after them. `n_risk` are those followed at least to the
            time, as R's survival counts. Nothing is weighted, and the comparators count by arm.
            With a window, people count under the treatment on which they were last seen within it.
        """
        check_is_fitted(self)
        sample = self._fit.sample
        return at_risk_table(
            sample, self.times_ if times is None else reporting_times(times, sample)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Only the default learners refuse NaN; a user's learner gets it.
        tags.input_tags.allow_nan = self.missing == "indicator" or all(
            learner is not None for learner in self._learners().values()
        )
        return tags

    def _method(self) -> Method:
        """Return the kind of analysis."""
        raise NotImplementedError

    def _learners(self) -> Learners:
        """Return the learners that this estimator has an option for."""
        return _learners_in(self.__dict__)

    def _inputs(self, target: Array) -> tuple[Array, object]:
        """Return the target and the `covariates` that the engine is to see."""
        return target, self.covariates

    def _timing_faults(self, fit: CrossFit, seed: int) -> TimingFaults:
        """Check the way that receipt was settled."""
        with one_blas_thread():
            faults = timing_faults(fit.data)
        if fit.sample.timing.landmark is None:
            return faults
        return faults._replace(selective_landmark=self._selective_landmark(fit, seed))

    def _selective_landmark(self, fit: CrossFit, seed: int) -> str:
        """Say so if assignment affects who reaches the landmark. That takes another estimator."""
        raise NotImplementedError

    def _check_options(self) -> None:
        check_choice("estimand", self.estimand, list(ESTIMANDS))
        check_choice("inference", self.inference, ("auto", "influence"))
        check_choice("monotone", self.monotone, (True, False))
        check_number("clip", self.clip, 0, 0.5, closed=True)
        check_integer("n_repeats", self.n_repeats, 1)
        check_replicates(self.n_bootstrap)
        if self.n_knots is not None:
            check_integer("n_knots, unless it is None,", self.n_knots, 1)

    def _check_knots(self, sample: SortedSample) -> None:
        if self.n_knots is None or self.n_knots * len(sample) > _MAX_EXACT:
            sizes = [
                (r.stop - r.start) * len(np.unique(sample.time[r])) for r in sample.cells.values()
            ]
            if sum(sizes) > _MAX_EXACT:
                raise ValueError(
                    f"n_knots={self.n_knots} needs {sum(sizes):.1e} rows × distinct times here; "
                    f"the limit is {_MAX_EXACT:.0e}. Use n_knots=256, whose cost is linear in the "
                    "rows."
                )

    def _predict_cells(self, X: Covariates, cells: list[Cell]) -> list[Array]:
        """Average the fold models' (rows, times) curves, or restricted means, in each cell."""
        table = self._check_new(X)
        return self._cell_means(self._fit.data.inputs.transform(table), cells)

    def _cell_means(self, features: dict[str, Covariates], cells: list[Cell]) -> list[Array]:
        fit, estimand = self._fit, self._analysis.estimand
        knots, n_rows, means = fit.spec.knots(fit.rows), features["outcome"].shape[0], []
        for cell in cells:
            endpoints = (endpoint_of(m, cell, features, knots[cell]) for m in fit.fold_models)
            total = reduce(np.add, (endpoint.on_grid(n_rows)[0] for endpoint in endpoints))
            means.append(estimand.accumulate(total).T / len(fit.fold_models) + estimand.offset)
        return means

    @requests_weights
    def nuisance_scores(
        self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None
    ) -> dict[str, float]:
        """Return each nuisance's part of `score`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates of held-out rows.
        y : structured array or data frame of shape (n_samples,)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            Their weights.

        Returns
        -------
        dict
            The mean log-likelihood per row of propensity, principal, outcome and censoring,
            and with a window of switch, averaged over the fold models.
        """
        people = self._new_people(X, y, sample_weight)
        return {name: float(v.mean()) for name, v in self._fit.log_likelihoods(people).items()}

    def _new_people(
        self, X: Covariates, y: Target, sample_weight: ArrayLike | None
    ) -> SortedSample:
        """Check, sort and encode held-out rows as those of the fit were."""
        target = self._as_fitted()._inputs(check_target(y))[0]
        table = self._check_new(X, len(target))
        if has_competing(target) != (self._fit.sample.competing is not None):
            raise ValueError(
                "y must have a competing event if and only if the y of the fit had one. Build "
                "both with the same arguments of make_target."
            )
        return self._fit.data.new_rows(table, target, sample_weight)[1]

    def score(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of assignment, receipt and follow-up given `X`.

        Time is cut into intervals that depend on `y` alone, so any two estimators of one class
        are comparable, and every nuisance counts. It judges the nuisance models, not the
        causal assumptions, and cannot choose a window or a landmark, which change what is scored.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates of held-out rows.
        y : structured array or data frame of shape (n_samples,)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            Their weights.

        Returns
        -------
        float
            Higher is better.
        """
        return sum(self.nuisance_scores(X, y, sample_weight).values())


def _learners_in(options: dict[str, Any]) -> Learners:
    names = NUISANCES if options.get("window") is None else (*NUISANCES, "switch")
    return {name: options[f"{name}_model"] for name in names if f"{name}_model" in options}
