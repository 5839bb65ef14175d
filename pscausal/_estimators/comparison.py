"""Several analyses of one trial, scored on the same held-out rows."""

import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.sample import SortedSample
from .._data.table import as_table, take_rows
from .._data.target import check_groups, check_target, check_weights, without_switch_times
from .._data.trial import NUISANCES
from .._diagnostics.balance import training_balance
from .._nuisances.folds import check_folds, fold_seed, make_folds
from .._utils.checks import emit, listing
from .._utils.parallel import Progress, run_tasks
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Covariates, Seed, Target
from ..exceptions import LearnerWarning, PscausalWarning
from ..learners._adapters.composite import final_step
from .pipelines import estimator_in, fit_analysis, seeded_copy

_COLUMNS = [
    *("analysis", "score", *NUISANCES, "switch", "score_difference", "score_difference_error"),
    *("largest_smd", "stratum", "estimand", "time", "estimate", "lower", "upper"),
    *("warnings", "seconds", "note"),
]


def compare(
    analyses: Mapping[str, Any],
    X: Covariates,
    y: Target,
    *,
    cv: Any = 5,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Score several analyses on the same folds, and fit each to all the rows.

    The score judges the nuisance models, and not the causal assumptions. Choose by it, or
    beforehand, and never by the size of the effect.

    Parameters
    ----------
    analyses : dict
        By name, an unfitted `PrincipalSurvival`, `IntentionToTreat` or `InstrumentalVariable`, or
        a ``Pipeline`` that ends in one.
    X, y, sample_weight, groups
        As in `PrincipalSurvival.fit`. In a pipeline, only pscausal's steps get the last two.
    cv : int or splitter, default=5
        The folds, which must hold out each row once. A number gives those of `TrialKFold`.
    n_jobs : int, optional
        Parallel jobs for the fits. It changes no number but the seconds.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, and each analysis that has no seed of its own.

    Returns
    -------
    pandas.DataFrame
        A row for each analysis, in the order given. `score` is the estimator's own, averaged over
        the folds, of models that were fitted to all of a fold's training rows. Its parts are
        propensity, principal, outcome, censoring and, with a window, switch.
        `score_difference` is the score less the best one, and `score_difference_error` its
        standard error, paired by row or cluster. Analyses of another class, window or landmark
        score other things, and are compared among themselves. The rest is of the fit to all rows:
        largest_smd, after weighting; the effect in the first stratum at the last time, as stratum,
        estimand, time, estimate, lower and upper; the number of its warnings; and its seconds.
        An analysis that fails has missing values, and the error as its `note`.

    Examples
    --------
    >>> from pscausal import PrincipalSurvival
    >>> from pscausal.datasets import make_trial
    >>> analyses = {
    ...     "all columns": PrincipalSurvival(times=2),
    ...     "x1 alone": PrincipalSurvival(times=2, covariates={"outcome": ["x1"]}),
    ... }
    >>> table = compare(analyses, *make_trial(1000, random_state=0), cv=3, random_state=0)
    >>> (table.score_difference < -2 * table.score_difference_error).tolist()
    [False, True]
    """
    if not isinstance(analyses, Mapping) or not analyses:
        raise TypeError(
            "analyses must be a dict of one or more, by name: {'cox': PrincipalSurvival(), ...}."
        )
    for name, analysis in analyses.items():
        estimator_in(analysis, f"analyses[{name!r}]")
    seed = draw_seed(random_state)
    trial, splits = _split(X, y, sample_weight, groups, cv, seed)
    copies = [seeded_copy(analysis, seed) for analysis in analyses.values()]
    tasks = [(analysis, split) for analysis in copies for split in (None, *splits)]
    done = iter(run_tasks(_run, trial, tasks, n_jobs=n_jobs, progress=Progress("Analyses")))
    rows, scores = dict[str, dict[str, Any]](), {}
    for name in analyses:
        whole, *by_fold = (next(done) for _ in range(1 + len(splits)))
        faults = [found for found in (whole, *by_fold) if isinstance(found, str)]
        rows[name] = {"analysis": name, "note": faults[0] if faults else ""}
        rows[name] |= {} if isinstance(whole, str) else whole
        if not faults:
            parts = {part: np.mean([fold[part] for fold in by_fold], axis=0) for part in by_fold[0]}
            weight = parts.pop("weight")
            scores[name] = _Scores(np.sum(list(parts.values()), axis=0), weight)
            rows[name] |= {part: values.sum() for part, values in parts.items()}
    if not scores:
        causes = " ".join(f"{name!r} {row['note']}" for name, row in rows.items())
        raise ValueError(f"No analysis could be scored. {causes}")
    kinds = {name: _what_is_scored(analyses[name]) for name in scores}
    for name, own in scores.items():
        rivals = [other for other in scores if kinds[other] == kinds[name]]
        best = max((scores[other] for other in rivals), key=lambda found: found.total)
        rows[name] |= {"score": own.total, "score_difference": own.total - best.total}
        rows[name]["score_difference_error"] = own.error_against(best, trial.cluster)
        if len(rivals) < len(scores):
            rows[name]["note"] = f"its score compares only with those of {kinds[name]}"
    if failed := [name for name in analyses if name not in scores]:
        emit([LearnerWarning(f"These analyses failed, as their notes say: {listing(failed)}.")])
    table = pd.DataFrame(list(rows.values()), columns=_COLUMNS).astype({"warnings": "Int64"})
    return table.drop(columns="switch") if table["switch"].isna().all() else table


class _Trial(NamedTuple):
    table: Covariates
    y: Array
    weight: Array | None
    cluster: Array | None

    def take(self, rows: Array) -> "_Trial":
        weight, cluster = (None if v is None else v[rows] for v in (self.weight, self.cluster))
        return _Trial(take_rows(self.table, rows), self.y[rows], weight, cluster)


class _Scores(NamedTuple):
    """Each row's part of a score, and its part of the weight, which sums to 1."""

    terms: Array
    weight: Array

    @property
    def total(self) -> float:
        return float(self.terms.sum())

    def error_against(self, other: "_Scores", cluster: Array | None) -> float:
        """Return the standard error of the difference, taking the fitted models as given."""
        influence = self.terms - other.terms - self.weight * (self.total - other.total)
        unit = np.arange(len(influence)) if cluster is None else cluster
        n_units = len(np.unique(unit[self.weight > 0]))
        return float(np.linalg.norm(np.bincount(unit, influence)) / np.sqrt(1 - 1 / n_units))


def _split(
    X: Covariates,
    y: Target,
    sample_weight: ArrayLike | None,
    groups: ArrayLike | None,
    cv: Any,
    seed: int,
) -> tuple[_Trial, list[tuple[Array, Array]]]:
    """Check the data, and return each fold's training and test rows, of positive weight."""
    check_folds(cv)
    target = check_target(y)
    table, plain = as_table(X, len(target)), without_switch_times(target)
    sample = SortedSample.from_target(table, plain, sample_weight, groups)
    folds = make_folds(cv, 1, sample, table, plain, groups, fold_seed(seed))[0]
    weight = None if sample_weight is None else check_weights(sample_weight, len(target))
    cluster = None
    if groups is not None:
        cluster, rows = np.zeros(len(target), dtype=int), np.sort(sample.position)
        cluster[rows] = check_groups(groups, len(target), rows)
    splits = [(np.sort(sample.position[f.train]), np.sort(sample.position[f.test])) for f in folds]
    return _Trial(table, target, weight, cluster), splits


def _run(trial: _Trial, task: tuple[Any, tuple[Array, Array] | None]) -> Any:
    """Fit a copy to all the rows, or score it on one split. If that fails, say why."""
    analysis, split = seeded_copy(task[0], 0), task[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PscausalWarning)  # the table counts those of the whole fit
        try:
            return _fit_whole(analysis, trial) if split is None else _score(analysis, trial, *split)
        except MemoryError:
            raise
        except Exception as error:
            where = "" if split is None else " in a fold"
            return f"failed{where}: {type(error).__name__}: {error}"


def _fit_whole(analysis: Any, trial: _Trial) -> dict[str, Any]:
    start, model = time.perf_counter(), estimator_in(analysis)
    fit_analysis(analysis, *trial)
    row = {"seconds": time.perf_counter() - start, "warnings": len(model.diagnostics_.warnings)}
    with suppress(TypeError, ValueError):  # free text, which only a user's learner can read
        row["largest_smd"] = training_balance(model._fit, adjust_assignment=True)["weighted"].max()
    effect = model.result_.effects().iloc[len(model.times_) - 1]
    return row | dict(effect, estimand=model.result_.estimand)


def _score(analysis: Any, trial: _Trial, train: Array, test: Array) -> dict[str, Array]:
    """Return by nuisance each row's part of this fold's score, and its part of the "weight"."""
    # Cross-fitted models would see fewer rows than their rivals, and so score worse. No error of
    # these fits is read.
    estimator_in(analysis).set_params(cv=None, n_repeats=1, n_bootstrap=0, inference="influence")
    held_out = trial.take(test)
    model, table = final_step(fit_analysis(analysis, *trial.take(train)), held_out.table)
    people = model._new_people(table, held_out.y, held_out.weight)
    found = model._fit.log_likelihoods(people) | {"weight": people.weight}
    rows, n_rows = test[people.position], len(trial.y)
    return {name: np.bincount(rows, values / len(people), n_rows) for name, values in found.items()}


def _what_is_scored(analysis: Any) -> str:
    """Name the class, and any window or landmark. Each changes the likelihood that is scored."""
    model = estimator_in(analysis)
    given = {name: getattr(model, name, None) for name in ("window", "landmark")}
    timing = "".join(f"{name}={value:g}" for name, value in given.items() if value is not None)
    return f"{type(model).__name__}({timing})"
