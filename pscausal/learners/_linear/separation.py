"""Why a logistic or Cox model needed the ridge, in terms of the user's columns."""

from typing import NamedTuple

import numpy as np

from ..._data.encoding import Encoder
from ..._utils.typing import Array
from .newton import Bernoulli, Likelihood, LinearFit, runaway
from .partial_likelihood import RiskSets

# A row is set apart if its linear predictor runs away by more than this.
_MOVED = 0.5
# More columns than this would bury the rest of a message.
_NAMED = 4
_ADVICE = {
    "category": "merge a rare level with another",
    "flag": "drop a rare flag",
    "number": "check that a continuous column was measured before assignment, and drop it if not",
}


class Culprit(NamedTuple):
    """A column, or one level of it, that has no finite coefficient. `kind` keys `_ADVICE`."""

    name: str
    kind: str


class Cause(NamedTuple):
    """The columns that separate and the rows they set apart; none if events are too few.

    `share` is those rows' part of the model's weight, or of its events if that is more. With
    too few events, it is the events' part of the weight.
    """

    n_columns: int
    n_events: int
    culprits: list[Culprit]
    n_rows: int
    share: float

    def describe(self, event: str = "event") -> str:
        """Say what happened, to follow the name of a model of `event`."""
        if not self.culprits:
            return f"has {_count(self.n_columns, 'column')} for {_count(self.n_events, event)}"
        names = [repr(culprit.name) for culprit in self.culprits]
        rest = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        named = ", ".join(names[:_NAMED]) + rest
        return f"predicts {_count(self.n_rows, 'row')} perfectly from {named}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def advice(causes: list[Cause]) -> str:
    """Give the remedies that fit the kinds of column."""
    kinds = {culprit.kind for cause in causes for culprit in cause.culprits}
    remedies = [text for kind, text in _ADVICE.items() if kind in kinds]
    if any(not cause.culprits for cause in causes):
        remedies.append("give a model with few events fewer covariates")
    return "; ".join(remedies).capitalize() + "."


def logistic_cause(fit: LinearFit, X: Array, label: Array, weight: Array, names: Encoder) -> Cause:
    """Explain a separated logistic model."""
    rarer = label == (2 * label.sum() <= len(label))
    likelihood = Bernoulli(label, weight)
    return _too_few(fit, rarer, weight) or _cause(likelihood, fit, X, rarer, names, intercept=True)


def cox_cause(
    fit: LinearFit, X: Array, time: Array, event: Array, weight: Array, names: Encoder
) -> Cause:
    """Explain a separated Cox model."""
    sets = RiskSets(time, event, weight, "efron")
    few = _too_few(fit, event & (weight > 0), weight)
    return few or _cause(sets, fit, X[sets.rows], sets.event, names, intercept=False)


def _too_few(fit: LinearFit, event: Array, weight: Array) -> Cause | None:
    n_columns, n_events = fit.basis.shape[1], int(event.sum())
    if n_columns < n_events:
        return None
    return Cause(n_columns, n_events, [], 0, float(np.average(event, weights=weight)))


def _cause(
    likelihood: Likelihood,
    fit: LinearFit,
    X: Array,
    event: Array,
    encoder: Encoder,
    *,
    intercept: bool,
) -> Cause:
    sizes, weight = (fit.basis.shape[1], likelihood.n_events), likelihood.weight
    step, move = runaway(likelihood, X, fit, intercept=intercept)
    apart = np.abs(move if intercept else move - np.median(move[event])) > _MOVED
    if not apart.any():  # the predictor has reached the end of the floats
        step, apart = fit.coef, np.ones(len(X), dtype=bool)
    reach = np.abs(step) * np.ptp(X, axis=0)
    order = np.argsort(-reach, kind="stable")
    sources = encoder.sources[order[reach[order] >= reach.max() / 4]]
    culprits = [c for j in dict.fromkeys(sources.tolist()) for c in _culprits(encoder, j, X, apart)]
    share = max(np.average(apart, weights=weight), np.average(apart[event], weights=weight[event]))
    return Cause(*sizes, culprits, int(apart.sum()), float(share))


def _culprits(encoder: Encoder, source: int, X: Array, apart: Array) -> list[Culprit]:
    """Name the levels of a column whose rows are all set apart, or else the column."""
    name, levels = str(encoder.columns[source]), encoder.levels[source]
    block = X[:, encoder.sources == source]
    if levels is not None:
        kind = "category" if len(levels) > 1 else "flag"
        groups = {f"{name}={level}": block[:, k] == 1 for k, level in enumerate(levels)}
        groups[f"{name} at its commonest level"] = ~block.any(axis=1)
    elif len(values := np.unique(block)) == 2:
        kind, groups = "flag", {f"{name}={value:g}": block[:, 0] == value for value in values}
    else:
        kind, groups = "number", {}
    whole = [label for label, rows in groups.items() if rows.any() and apart[rows].all()]
    return [Culprit(label, kind) for label in (whole if whole and not apart.all() else [name])]
