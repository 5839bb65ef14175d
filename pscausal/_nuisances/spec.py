"""What to fit and predict, and the checks of the learners that are to do it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from joblib import effective_n_jobs

from .._data.sample import SortedSample
from .._formulas.competing import share_times
from .._formulas.estimands import Estimand
from .._formulas.knots import Knots, by_rank
from .._formulas.methods import Residual
from .._formulas.strata import Cell
from .._formulas.terms import ZERO
from .._utils.checks import check_number
from .._utils.typing import Array, Learner, Learners
from ..learners._adapters.composite import single_threaded
from ..learners._adapters.vetting import (
    check_classifier,
    check_inner_groups,
    check_refittable,
    check_survival_learner,
    weight_keyword,
)


@dataclass(frozen=True)
class NuisanceSpec:
    """The learners, and what is wanted of them. Without an estimand that is the scores alone.

    `n_threads` share the work within one fit.
    """

    learners: Learners
    clip: float
    estimand: Estimand | None = None
    n_knots: int | None = None
    residual: Residual = Residual.NONE
    n_threads: int = 1

    @property
    def floor(self) -> float:
        """The least value of a probability that is divided by."""
        return max(self.clip, ZERO)

    def knots(self, sample: SortedSample) -> dict[Cell, Knots]:
        """Place each cell's knots, from its training and held-out rows alike."""
        if self.estimand is None:
            return {}
        return {cell: self.knots_in(sample, cell, self.n_knots) for cell in sample.cells}

    def knots_in(
        self,
        sample: SortedSample,
        cell: Cell,
        n_knots: int | None,
        choose: Callable[[Array, float, int | None], Array] = by_rank,
    ) -> Knots:
        """Place up to `n_knots` in one cell, beside those that the estimand needs."""
        assert self.estimand is not None
        rows, wanted = sample.cells[cell], np.empty(0)
        time, ended = sample.time[rows], sample.ended[rows]
        if sample.competing is not None:
            wanted = share_times(time[ended], self.estimand.anchors, exact=not n_knots)
        chosen = choose(time, self.estimand.anchors[-1], n_knots)
        return self.estimand.knots(time, sample.weight[rows] * ended, chosen, wanted)


def check_learners(learners: Learners, *, weighted: bool, grouped: bool) -> None:
    """Refuse unusable learners before anything is fitted."""
    for nuisance, learner in learners.items():
        name = f"{nuisance}_model"
        if nuisance == "propensity" and isinstance(learner, Real):
            check_number("A known propensity_model", learner, 0, 1)
        elif isinstance(learner, Mapping):
            if not learner or not all(isinstance(key, str) and "__" not in key for key in learner):
                raise ValueError(
                    f"{name} must hold one or more candidates, the simplest first, named by "
                    "strings without '__': {'cox': CoxPH(), 'trees': XGBoostSurvival()}."
                )
            for key, candidate in learner.items():
                if candidate is None or isinstance(candidate, Real | str | Mapping):
                    raise TypeError(
                        f"{name}[{key!r}] must be a learner; got {candidate!r}. For the default "
                        "models pass CoxPH(), or a LogisticRegression without a penalty."
                    )
                _check_learner(nuisance, f"{name}[{key!r}]", candidate, weighted, grouped)
        elif learner is not None and not (nuisance == "propensity" and isinstance(learner, str)):
            _check_learner(nuisance, name, learner, weighted, grouped)


def _check_learner(
    nuisance: str, name: str, learner: Learner, weighted: bool, grouped: bool
) -> None:
    scores = nuisance in ("propensity", "principal")
    (check_classifier if scores else check_survival_learner)(name, learner)
    check_inner_groups(name, learner, grouped=grouped)
    if nuisance == "principal":
        check_refittable(name, learner)
    try:
        if weighted:
            weight_keyword(learner)
    except TypeError as error:
        raise TypeError(f"{name}: {error}") from None


def candidates_of(learner: Learner) -> list[Learner]:
    """List the learners of which one will be used."""
    return list(learner.values()) if isinstance(learner, Mapping) else [learner]


def is_learner(learner: Learner) -> bool:
    """Tell a user's learner from the default one and from a known probability."""
    return learner is not None and not isinstance(learner, Real | str)


def for_workers(spec: NuisanceSpec, n_jobs: int | None) -> NuisanceSpec:
    """Stop learners from starting threads of their own inside parallel tasks."""
    if effective_n_jobs(n_jobs) == 1:
        return spec
    learners = {name: single_threaded(learner) for name, learner in spec.learners.items()}
    return replace(spec, learners=learners, n_threads=1)
