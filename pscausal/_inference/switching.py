"""The part of the influence values that comes from fitting the switch model (docs/method.md)."""

from collections.abc import Iterator

import numpy as np

from .._formulas.derivatives import Gradient
from .._nuisances.crossfit import CrossFit
from .._nuisances.switching import marginal_switching
from .._utils.typing import Array
from ..learners._linear.influence import CoxInfluence, cox_influence
from .people import Terms

# Derivatives by the baseline hazard are smooth in time, so this many spans of jumps are plenty.
_SPANS = 128


def through_switching(fit: CrossFit, terms: Terms) -> Iterator[tuple[Array, CoxInfluence]]:
    """Yield each switch model's influence on the sums, by its people's increasing first rows.

    Nothing makes the estimates robust to this model, so cross-fitting cannot answer for a user's
    learner. The model without covariates stands in for it.
    """
    stage, pairs = fit.switching, terms.pairs
    assert stage is not None
    if fit.spec.learners["switch"] is not None:
        stage = marginal_switching(fit.sample)[0]
    sample, person = stage.sample, stage.sample.person
    assert person is not None
    X, place = sample.features["switch"], np.argsort(person)
    for cell, rows in sample.cells.items():
        if (cox := stage.models[0][0].cox.get(("switch", cell))) is None:
            continue
        edges = np.unique(np.linspace(0, len(cox.jumps), _SPANS + 1).round().astype(int))
        curves, centre = cox.curves(X[rows]), cox.linear.centre
        gradient = Gradient(curves, X[rows], centre, np.asarray, edges, len(terms.vector))
        unsettled = person[rows][pairs.chance[person[rows]] > 0]
        for people, gap in terms.by_pair(unsettled, lambda people, _, gap: (people, gap)):
            # The chance is 1 - exp(the cumulative hazard on leaving, less that at the end).
            own = place[people]
            gap *= sample.weight[own] * (1 - pairs.chance[people])
            gradient.add_own(own - rows.start, np.full(len(own), sample.timing.settled), gap)
            gradient.add_own(own - rows.start, sample.time[own], -gap)
        order = rows.start + np.argsort(pairs.first[person[rows]])
        data = X[order], sample.time[order], sample.event[order], sample.weight[order]
        yield pairs.first[person[order]], cox_influence(cox.linear, *data, gradient)
