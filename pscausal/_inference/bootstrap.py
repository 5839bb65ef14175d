"""The nonparametric bootstrap of Section 3.3: every nuisance is refitted in every replicate."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import effective_n_jobs

from .._data.sample import SortedSample
from .._data.split_rows import split_rows
from .._formulas.strata import CELLS, Compliance, cell_name
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import ModelKey, NuisanceSpec, fit_defaults, fit_fold, for_workers
from .._nuisances.folds import Fold
from .._nuisances.prediction import held_out_predictions
from .._nuisances.switching import held_out_chances
from .._utils.checks import MAX_REPLICATES_BY_ESTIMATES
from .._utils.parallel import Progress, run_tasks
from .._utils.seeds import child_seed
from .._utils.typing import Array
from ..exceptions import BootstrapError
from ..learners._linear.newton import LinearFit
from .vector import EstimateVector

# Replicates fail where a resample is extreme, so more failures than this would bias the rest.
MOST_FAILED = 0.1
_Shared = TypeVar("_Shared")
_Estimate = TypeVar("_Estimate")


class Replicates(NamedTuple):
    """The estimates, (successful replicates, entries), and why the others failed."""

    values: Array
    failures: Counter[str]


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a replicate needs, sent to each worker as one object."""

    sample: SortedSample
    spec: NuisanceSpec
    folds: list[list[Fold]]
    starts: list[list[dict[ModelKey, LinearFit]]]
    vectors: Sequence[EstimateVector]
    monotone: bool

    def __sizeof__(self) -> int:
        return self.sample.__sizeof__()


def run_bootstrap(
    fit: CrossFit,
    vectors: Sequence[EstimateVector],
    seeds: list[int],
    *,
    monotone: bool,
    n_jobs: int | None,
    verbose: bool,
) -> list[Replicates]:
    """Estimate `vectors`, each with the plain analysis first, on a resample per seed."""
    ends = np.cumsum([len(vector) for vector in vectors])
    if len(seeds) * ends[-1] > MAX_REPLICATES_BY_ESTIMATES:
        raise ValueError(
            f"{len(seeds):,} replicates of {ends[-1]:,} estimates are past the limit of "
            f"{MAX_REPLICATES_BY_ESTIMATES:,} values. Use fewer replicates, times or settings."
        )
    starts = [[fitted.linear for fitted in repeat] for repeat in fit.models]
    spec, folds = for_workers(fit.spec, n_jobs), fit.folds_of_people
    job = _Job(fit.sample, spec, folds, starts, vectors, monotone)
    found, failures = replicated(_replicate, job, seeds, n_jobs, Progress("Bootstrap", verbose))
    if failures.total() > MOST_FAILED * len(seeds):
        raise BootstrapError(
            f"{failures.total():,} of {len(seeds):,} bootstrap replicates failed, more than 10%: "
            f"{describe_failures(failures)}. The rest would give a biased interval. Use simpler "
            "models, or analytic errors (n_bootstrap=0)."
        )
    return [Replicates(part, failures) for part in np.split(np.stack(found), ends[:-1], axis=-1)]


def replicated(
    analyse: Callable[[_Shared, int], _Estimate],
    shared: _Shared,
    seeds: list[int],
    n_jobs: int | None,
    progress: Progress,
) -> tuple[list[_Estimate], Counter[str]]:
    """Return `analyse(shared, seed)` for the seeds where it succeeds, and why the others failed."""
    # Batches spread the cost of sending the data; eight per worker still share the work evenly.
    size = int(np.clip(len(seeds) // (8 * effective_n_jobs(n_jobs)), 1, 10))
    batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]
    run, sizes = partial(_run_batch, analyse), list(map(len, batches))
    done = run_tasks(run, shared, batches, n_jobs=n_jobs, progress=progress, sizes=sizes)
    attempts = [attempt for batch in done for attempt in batch]
    failures = Counter(attempt for attempt in attempts if isinstance(attempt, str))
    return [attempt for attempt in attempts if not isinstance(attempt, str)], failures


def describe_failures(failures: Counter[str]) -> str:
    """List the commonest causes with their counts."""
    return "; ".join(f"{cause} ({count:,} times)" for cause, count in failures.most_common(3))


def _run_batch(
    analyse: Callable[[_Shared, int], _Estimate], shared: _Shared, seeds: list[int]
) -> list[_Estimate | str]:
    attempts: list[_Estimate | str] = []
    for seed in seeds:
        try:
            attempts.append(analyse(shared, seed))
        except ValueError as error:
            attempts.append(str(error).splitlines()[0].rstrip("."))
    return attempts


def _replicate(job: _Job, seed: int) -> Array:
    sample = job.sample.resample(seed)
    assert sample.source is not None
    _check_cells(job.vectors[0].compliance, sample)
    raws, rows, defaults = [], sample, None
    drawn = [
        [replace(fold.take(sample.source), seed=child_seed(seed, fold.seed)) for fold in repeat]
        for repeat in job.folds
    ]
    if "switch" in job.spec.learners:
        rows = split_rows(sample, held_out_chances(job.spec, sample, drawn))
    for repeat, starts in zip(drawn, job.starts, strict=True):
        folds, models = [], []
        for fold, start in zip(repeat, starts, strict=True):
            if fold.test.any():
                folds.append(fold.on(rows))
                if defaults is None or not fold.defaults_use_all:
                    defaults = fit_defaults(job.spec, rows, folds[-1], start)
                models.append(fit_fold(job.spec, rows, folds[-1], defaults))
        predicted = held_out_predictions(job.spec, rows, folds, models)
        predicted.check_positivity(job.vectors[0].compliance)
        raws.append([vector.estimate(predicted, rows) for vector in job.vectors])
    by_vector = zip(job.vectors, zip(*raws, strict=True), strict=True)
    value = np.concatenate([vector.report(own, monotone=job.monotone) for vector, own in by_vector])
    if not np.isfinite(value[job.vectors[0].positions[0].curves]).all():
        raise ValueError("a stratum's share was not above 0")
    return value


def _check_cells(compliance: Compliance, sample: SortedSample) -> None:
    counts = np.bincount(2 * sample.assigned + sample.received, minlength=4)
    for cell in compliance.cells:
        if not counts[CELLS.index(cell)]:
            raise ValueError(f"the resample lost {cell_name(cell)}")
