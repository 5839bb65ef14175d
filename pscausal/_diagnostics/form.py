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
from ..learners._linear.score_tests import ScoreTests, cox_tests, logistic_tests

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
    """A fitted model with its `rows` of the sample. Their values are gathered only when read."""

    key: ModelKey
    nuisance: str
    linear: LinearFit
    encoder: Encoder
    sample: SortedSample
    whole_target: tuple[Array, ...]
    rows: Array

    @property
    def is_cox(self) -> bool:
        """Whether the target is a time and a flag, and not a label."""
        return len(self.whole_target) == 2

    @property
    def X(self) -> Array:
        """The encoded covariates."""
        return self.sample.features[self.nuisance][self.rows]

    @property
    def target(self) -> tuple[Array, ...]:
        """The label, or the time and the flag."""
        return tuple(part[self.rows] for part in self.whole_target)

    @property
    def weight(self) -> Array:
        """The sampling weights."""
        return self.sample.weight_in(self.nuisance)[self.rows]

    @property
    def cluster(self) -> Array | None:
        """The clusters, if there are any."""
        return None if self.sample.cluster is None else self.sample.cluster[self.rows]

    @property
    def n_events(self) -> int:
        """The number of events, or of the rarer label."""
        count = int(np.count_nonzero(self.whole_target[-1][self.rows]))
        return count if self.is_cox else min(count, len(self.rows) - count)


def default_models(fit: CrossFit, stage: CrossFit, fitted: FoldModels) -> Iterator[DefaultModel]:
    """List a fold's default models that have columns, each with its held-out rows too."""
    linear = {key: model for key, model in fitted.linear.items() if len(model.coef)}
    if not linear:
        return
    sample, encoders = stage.rows, fit.data.inputs.encoders
    for key, mask in model_rows(stage.spec, sample):
        if key in linear:
            name, rows = _PART_OF.get(key[0], key[0]), np.flatnonzero(mask)
            yield DefaultModel(
                key, name, linear[key], encoders[name], sample, sample.targets[key[0]], rows
            )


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
        (model, stage.cross_fitted and not stage.folds[0][0].whole)
        for stage in fit.stages
        for model in default_models(fit, stage, stage.models[0][0])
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

    @cache
    def faults(nuisance: str) -> str:
        own = [(model, refit) for model, refit in models if model.nuisance == nuisance]
        checks = [check for model, refit in own for check in _checks(model, refit=refit)]
        return _describe([check for check in checks if check.fails(_FALSE_ALARMS / len(checks))])

    # The first set to stand settles it, so those with the fewest models to test go first.
    tested = {model.nuisance for model, _ in models}
    for names in sorted(sufficient, key=lambda names: len(tested.intersection(names))):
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
    size = len(model.rows)
    step = max(min(size // _ENOUGH_ROWS, model.n_events // _ENOUGH_EVENTS), size // _MOST_ROWS, 1)
    model = model._replace(rows=model.rows[::step])
    linear = model.linear
    if not 0 < linear.basis.shape[1] <= model.n_events - _SPARE_EVENTS:
        return []
    sets = None
    if model.is_cox:
        sets = RiskSets(model.target[0], model.target[1], model.weight, "efron")
        model = model._replace(rows=model.rows[sets.rows])
    X, target, weight = model.X, model.target, model.weight
    if model.is_cox and model.sample.yes_or_no:
        # Where all times tie, Efron's approximation fails the tests even of the right columns.
        if min(target[1].sum(), (~target[1]).sum()) < linear.basis.shape[1] + _SPARE_EVENTS:
            return []
        sets, target = None, target[1:]
        linear = fit_logistic(X, target[0], weight).linear
    elif refit and model.is_cox:
        linear = fit_cox(X, target[0], target[1], weight, start=linear).linear
    elif refit:
        linear = fit_logistic(X, target[0], weight, linear).linear

    columns = np.subtract(X.T, linear.centre[:, None], order="C")
    spread = np.sqrt(np.einsum("ij,ij->i", columns, columns) / len(X))
    used = np.flatnonzero(linear.basis.any(axis=1) & (spread > 0))
    if not len(used):
        return []
    if len(used) < len(columns):
        columns = columns[used]
    columns *= 1 / spread[used, None]
    coef, names = linear.coef[used] * spread[used], np.array(model.encoder.names)[used].tolist()
    centred = coef @ columns
    unit = centred.std() or 1.0
    strongest = np.argsort(-np.abs(coef), kind="stable")
    curved = np.sort(strongest[_many_valued(columns)[strongest]][:_MOST_COLUMNS])
    terms = np.vstack([columns[curved], centred / unit]) ** 2
    labels = [*(("curvature", names[j]) for j in curved), ("interactions", "")]
    if sets is None:
        tests = logistic_tests(columns, terms, centred + linear.intercept, target[0], weight)
    else:
        chosen = np.sort(strongest[:_MOST_COLUMNS])
        timed = np.vstack([chosen[:, None] == np.arange(len(used)), coef / unit])
        labels += [("proportional_hazards", name) for name in (*(names[j] for j in chosen), "")]
        tests = cox_tests(columns, terms, timed, centred, sets)
    cluster = model.cluster
    return [
        _Check(name, covariate, tests, term, cluster)
        for term, (name, covariate) in enumerate(labels)
        if tests.testable[term]
    ]


def _many_valued(columns: Array) -> Array:
    low, high = columns.min(axis=1, keepdims=True), columns.max(axis=1, keepdims=True)
    return ((columns > low) & (columns < high)).any(axis=1)
