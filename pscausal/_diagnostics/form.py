"""Checks of the default models' form, and the warning when too many fail."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._data.sample import SortedSample
from .._data.trial import MODELS
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import FoldModels, ModelKey, model_rows
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..exceptions import ModelWarning, PscausalWarning
from ..learners._linear.newton import LinearFit, fit_logistic
from ..learners._linear.partial_likelihood import RiskSets, fit_cox
from ..learners._linear.score_residuals import ScoreTests, cox_tests, logistic_tests

# Models that see another nuisance's columns, and must be right for it to be right.
_PART_OF = {"competing": "outcome"}
# The chance that a right nuisance is called wrong, by Bonferroni's bound over its tests.
_FALSE_ALARMS = 0.01
# A smaller root mean square change in the log odds or log hazard does not matter: the bias is
# of the order of the product of two such changes.
_MATTERS = 0.1
# A model is tested if its events outnumber its columns by this many.
_SPARE_EVENTS = 10
# Only the strongest columns are tested: each test costs time, and makes the others stricter.
_MOST_COLUMNS = 30
# A large model is thinned while it keeps this many rows and events, which measure a departure
# to about 0.02, and always to below twice `_MOST_ROWS`.
_ENOUGH_ROWS, _ENOUGH_EVENTS, _MOST_ROWS = 5_000, 2_000, 50_000
_FAULTS = {
    "curvature": "curvature",
    "interactions": "interactions",
    "proportional_hazards": "non-proportional hazards",
}


class DefaultModel(NamedTuple):
    """A fitted logistic or Cox model, with its `rows` of the sample."""

    key: ModelKey
    linear: LinearFit
    encoder: Encoder
    sample: SortedSample
    rows: Array


def default_models(fit: CrossFit, fitted: FoldModels) -> dict[ModelKey, DefaultModel]:
    """Return a fold's default models that have columns, each with its held-out rows too."""
    encoders = fit.data.inputs.encoders
    return {
        key: DefaultModel(key, fitted.linear[key], encoders[key[0]], fit.rows, np.flatnonzero(mask))
        for key, mask in model_rows(fit.spec, fit.rows)
        if key in fitted.linear and len(fitted.linear[key].coef)
    }


class _Check(NamedTuple):
    """One test of one model; `covariate` is empty for a test of the linear predictor."""

    name: str
    covariate: str
    tests: ScoreTests
    term: int
    cluster: Array | None

    @property
    def departure(self) -> float:
        return self.tests.departure(self.term)

    @property
    def p_value(self) -> float:
        return self.tests.p_value(self.term, self.cluster)

    def fails(self, level: float) -> bool:
        # Without the margin, chance would often lift a real but tiny departure over the line.
        matters = self.departure - 2 * self.tests.departure_error > _MATTERS
        return matters and self.tests.least_p_value(self.term) < level and self.p_value < level


def _first_models(fit: CrossFit) -> list[tuple[DefaultModel, bool]]:
    """List the first fold's default models, and whether each saw only some of its rows."""
    return [
        (model, stage.cross_fitted and not stage.folds[0][0].defaults_use_all)
        for stage in fit.stages
        for model in default_models(stage, stage.models[0][0]).values()
    ]


def checks_table(fit: CrossFit) -> pd.DataFrame:
    """Run every check of every default model."""
    rows = []
    with one_blas_thread():
        for model, refit in _first_models(fit):
            place = model.key[0], model.sample.grouping.rows_name(model.key[1])
            checks = _checks(model, refit=refit)
            rows += [(*place, c.name, c.p_value, c.covariate, c.departure) for c in checks]
    columns = ["nuisance", "rows", "check", "p_value", "covariate", "departure"]
    return pd.DataFrame(rows, columns=columns).astype({"p_value": float, "departure": float})


def form_warnings(fit: CrossFit, sufficient: Sequence[Sequence[str]]) -> Iterator[PscausalWarning]:
    """Warn if each set of models that would make the estimator consistent has one that fails."""
    models, sufficient = _first_models(fit), [fit.sample.needed(names) for names in sufficient]

    by_nuisance: dict[str, list[tuple[DefaultModel, bool]]] = {}
    for model, refit in models:
        by_nuisance.setdefault(_PART_OF.get(model.key[0], model.key[0]), []).append((model, refit))

    @cache
    def faults(nuisance: str) -> str:
        own = by_nuisance.get(nuisance, [])
        checks = [check for model, refit in own for check in _checks(model, refit=refit)]
        return _describe([check for check in checks if check.fails(_FALSE_ALARMS / len(checks))])

    # The first set to stand settles it, so those with the fewest models to test go first.
    for names in sorted(sufficient, key=lambda names: len(by_nuisance.keys() & names)):
        if not any(map(faults, names)):
            return
    wrong = [name for name in MODELS if any(name in s for s in sufficient) and faults(name)]
    shown = "; ".join(f"the {name} model shows {faults(name)}" for name in wrong)
    sets = " or ".join(f"({', '.join(names)})" for names in sufficient)
    yield ModelWarning(
        f"Too many models look wrong, so the estimates may be biased: {shown}. The estimator "
        f"needs these to be right: {sets}. Add the missing terms to X, or use auto_learners(). "
        "The tests are in diagnostics_.checks."
    )


def _describe(failed: list[_Check]) -> str:
    """Name each kind of fault with its columns, the largest departures first."""
    failed, parts = sorted(failed, key=lambda check: -check.departure), []
    for name, fault in _FAULTS.items():
        if found := [check.covariate for check in failed if check.name == name]:
            columns = [repr(column) for column in dict.fromkeys(found) if column]
            rest = f" and {len(columns) - 3} more" if len(columns) > 3 else ""
            parts.append(f"{fault} in {', '.join(columns[:3])}{rest}" if columns else fault)
    return ", and ".join(parts)


def _checks(model: DefaultModel, *, refit: bool) -> list[_Check]:
    """Set up a model's tests. `refit` is for a fold's model, so that the split cannot matter."""
    (name, _), linear, encoder, sample, rows = model
    is_cox = len(sample.targets[name]) == 2

    def n_events(rows: Array) -> int:
        count = int(np.count_nonzero(sample.targets[name][-1][rows]))
        return count if is_cox else min(count, len(rows) - count)

    step = min(len(rows) // _ENOUGH_ROWS, n_events(rows) // _ENOUGH_EVENTS)
    rows = rows[:: max(step, len(rows) // _MOST_ROWS, 1)]
    if not 0 < linear.basis.shape[1] <= n_events(rows) - _SPARE_EVENTS:
        return []
    (X, target, weight), sets = sample.data_of(name, rows), None
    if is_cox:
        sets = RiskSets(target[0], target[1], weight, "efron")
        X, target, weight = sample.data_of(name, rows := rows[sets.rows])
    if is_cox and sample.yes_or_no:
        # Where all times tie, Efron's approximation fails the tests even of the right columns.
        if min(target[1].sum(), (~target[1]).sum()) < linear.basis.shape[1] + _SPARE_EVENTS:
            return []
        sets, target = None, target[1:]
        linear = fit_logistic(X, target[0], weight).linear
    elif refit and is_cox:
        linear = fit_cox(X, target[0], target[1], weight, start=linear).linear
    elif refit:
        linear = fit_logistic(X, target[0], weight, linear).linear

    columns = np.subtract(X.T, linear.centre[:, None], order="C")
    spread = np.sqrt(np.einsum("ij,ij->i", columns, columns) / len(X))
    used = np.flatnonzero(linear.basis.any(axis=1) & (spread > 0))
    if not len(used):
        return []
    columns = columns[used] / spread[used, None]
    coef, names = linear.coef[used] * spread[used], np.array(encoder.names)[used].tolist()
    centred = coef @ columns
    unit = centred.std() or 1.0
    strongest = np.argsort(-np.abs(coef), kind="stable")
    low, high = columns.min(axis=1, keepdims=True), columns.max(axis=1, keepdims=True)
    many_valued = ((columns > low) & (columns < high)).any(axis=1)
    curved = np.sort(strongest[many_valued[strongest]][:_MOST_COLUMNS])
    terms = np.vstack([columns[curved], centred / unit]) ** 2
    labels = [*(("curvature", names[j]) for j in curved), ("interactions", "")]
    if sets is None:
        tests = logistic_tests(columns, terms, centred + linear.intercept, target[0], weight)
    else:
        chosen = np.sort(strongest[:_MOST_COLUMNS])
        timed = np.vstack([chosen[:, None] == np.arange(len(used)), coef / unit])
        labels += [("proportional_hazards", name) for name in (*(names[j] for j in chosen), "")]
        tests = cox_tests(columns, terms, timed, centred, sets)
    cluster = None if sample.cluster is None else sample.cluster[rows]
    return [
        _Check(*label, tests, term, cluster)
        for term, label in enumerate(labels)
        if tests.testable[term]
    ]
