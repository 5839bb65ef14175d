"""The covariates: their balance after weighting, the strata's profiles, and leaks of the target."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, stdtrit

from .._data.encoding import Encoder
from .._data.sample import SortedSample
from .._data.table import take_columns
from .._formulas.strata import Cell, Compliance, principal_scores
from .._formulas.weights import NuisancePredictions
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array, Covariates
from ..exceptions import CovariateWarning, PscausalWarning

SMD_COLUMNS = ["covariate", "stratum", "unweighted", "weighted"]
# The usual line between balance and imbalance, and the paper's.
LARGE_SMD = 0.2
# The chance of any false alarm about balance in a fit, by Bonferroni's bound.
_FALSE_ALARMS = 0.02
# A perfect order must be rarer than this by chance.
_COINCIDENCE = 1e-6
_FIELDS = {
    "competing": "the competing event",
    "time": "the follow-up time",
    "event": "the event flag",
    "received": "the receipt",
    "switch_time": "the time of switching",
    "progression_time": "the time of progression",
}


def covariate_values(table: Covariates) -> tuple[list[str], Array]:
    """Return a column per number and per level, and an indicator wherever values are missing."""
    encoder = Encoder.fit(table, "display")
    names, values = encoder.names, encoder.transform(table)
    first, gaps = 0, []
    for column, levels in zip(encoder.columns, encoder.levels, strict=True):
        width = 1 if levels is None else len(levels)
        if width and (missing := np.isnan(values[:, first])).any():
            names.append(f"{column} missing")
            gaps.append(missing)
        first += width
    return names, np.column_stack([values, *gaps]) if gaps else values


def _moments(values: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the weighted means and variances of observed values, and their effective number."""
    seen = ~np.isnan(values)
    # Centring on an observed value makes a constant column's variance exactly 0.
    origin = values[seen.argmax(axis=0), np.arange(values.shape[1])]
    values = np.where(seen, values - origin, 0.0)
    total, squares = np.array([weight, weight**2]) @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = weight @ values / total
        variance = weight @ np.square((values - mean) * seen) / total
        return origin + mean, np.maximum(variance, 0), total**2 / squares


def _standardised(difference: Array, variance: Array, other_variance: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            difference == 0, 0, np.abs(difference) / np.sqrt((variance + other_variance) / 2)
        )


class Side(NamedTuple):
    """The cell in which a stratum is seen under one arm, with its rows weighted to the stratum."""

    cell: Cell
    rows: slice
    weight: Array


def balancing_weights(
    sample: SortedSample,
    compliance: Compliance,
    propensity: Array | None,
    treated: Array,
    floor: float,
) -> dict[str, list[Side]]:
    """Weight each stratum's two cells to it; with models by arm, the arms to everybody."""
    treated = treated[:, sample.people]
    propensity = None if propensity is None else propensity[sample.people]
    scores, sides = principal_scores(treated), {}
    for stratum, cells in sample.grouping.populations(compliance).items():
        pair = []
        for arm, cell in enumerate(cells):
            if cell not in sample.cells:
                raise ValueError(
                    f"Balance needs rows with assigned={arm} and received={cell[1]}, and these "
                    "data have none. Pass more rows; in a search, stratify the folds by cell."
                )
            rows = sample.cells[cell]
            weight = sample.weight[rows]
            if sample.grouping.is_mixed(compliance, cell):
                chance = treated[arm, rows] if cell[1] else 1 - treated[arm, rows]
                weight = weight * scores[stratum][rows] / np.maximum(chance, floor)
            if propensity is not None:
                chance = propensity[rows] if arm else 1 - propensity[rows]
                weight = weight / np.maximum(chance, floor)
            pair.append(Side(cell, rows, weight))
        sides[stratum] = pair
    return sides


def cell_moments(sample: SortedSample, values: Array) -> dict[Cell, tuple[Array, Array]]:
    """Return the covariates' means and variances in each cell."""
    moments = {}
    for cell, rows in sample.cells.items():
        mean, variance, size = _moments(values[rows], sample.weight[rows])
        moments[cell] = mean, variance * size / np.maximum(size - 1, 1e-12)
    return moments


def smds(values: Array, pair: list[Side], plain: dict[Cell, tuple[Array, Array]]) -> list[Array]:
    """Compare two cells before and after weighting.

    Weights are scaled to a mean of exactly 1 in each cell. The paper scales them by estimated
    shares, which does so only on average and makes an SMD depend on the covariate's origin.
    """
    (zero, zero_variance), (one, one_variance) = (plain[side.cell] for side in pair)
    means = [_moments(values[side.rows], side.weight)[0] for side in pair]
    differences = one - zero, means[1] - means[0]
    return [_standardised(d, zero_variance, one_variance) for d in differences]


def smd_table(
    table: Covariates,
    sample: SortedSample,
    compliance: Compliance,
    propensity: Array | None,
    treated: Array,
    floor: float,
) -> pd.DataFrame:
    """Tabulate `smds` for every stratum and covariate."""
    names, values = covariate_values(table)
    values = values[sample.people]
    plain, tables = cell_moments(sample, values), []
    for stratum, pair in balancing_weights(sample, compliance, propensity, treated, floor).items():
        columns = names, stratum, *smds(values, pair, plain)
        tables.append(pd.DataFrame(dict(zip(SMD_COLUMNS, columns, strict=True))))
    return pd.concat(tables, ignore_index=True)


def training_balance(fit: CrossFit, *, adjust_assignment: bool) -> pd.DataFrame:
    """Return the balance of the training rows, under their held-out scores."""
    data, (propensity, treated) = fit.data, fit.scores()
    chosen = propensity if adjust_assignment else None
    return smd_table(data.table, fit.rows, data.compliance, chosen, treated, fit.spec.floor)


def stratum_shares(
    predictions: list[NuisancePredictions], sample: SortedSample, strata: tuple[str, ...]
) -> Array:
    """Return the doubly robust shares, combined over repeats as the estimator combines them."""
    scores = [principal_scores(predicted.augmented) for predicted in predictions]
    shares = np.median([[sample.weight @ own[g] for g in strata] for own in scores], axis=0)
    return shares / shares.sum()


def profile_table(fit: CrossFit) -> pd.DataFrame:
    """Return each covariate's mean and standard deviation in each stratum."""
    sample, strata = fit.sample, fit.data.compliance.strata()
    names, values = covariate_values(fit.data.table)
    treated = fit.scores()[1]
    scores = principal_scores(treated)
    means, variances, _ = zip(
        *(_moments(values, sample.weight * scores[g]) for g in strata), strict=True
    )
    largest = np.zeros(len(names))
    for g, h in itertools.combinations(range(len(strata)), 2):
        largest = np.maximum(
            largest, _standardised(means[g] - means[h], variances[g], variances[h])
        )
    return pd.DataFrame(
        {
            "covariate": np.repeat(names, len(strata)),
            "stratum": list(strata) * len(names),
            "mean": np.ravel(means, order="F"),
            "sd": np.sqrt(np.ravel(variances, order="F")),
            "expected_size": np.tile(
                stratum_shares(fit.predictions, fit.rows, strata) * len(sample), len(names)
            ),
            "max_asd": np.repeat(largest, len(strata)),
        }
    )


class Imbalance(NamedTuple):
    """A covariate that differs between a stratum's two weighted cells."""

    smd: float
    covariate: str
    stratum: str


def _blocks(table: Covariates) -> Iterator[tuple[list[str], Array]]:
    """Yield the covariates' names and values, a few columns at a time to bound the memory."""
    step = max(2**22 // table.shape[0], 1)
    pending = [range(j, min(j + step, table.shape[1])) for j in range(0, table.shape[1], step)]
    while pending:
        columns = pending.pop(0)
        try:
            yield covariate_values(take_columns(table, columns))
        except (TypeError, ValueError):
            # Free text or an identifier is no fault where only a user's learner reads it.
            if len(columns) > 1:
                pending += [range(j, j + 1) for j in columns]


def find_leaks(table: Covariates, y: Array) -> dict[str, str]:
    """Map each covariate that is a monotone function of a field of `y` to that field."""
    fields = {name: np.nan_to_num(y[name]) for name in y.dtype.names or () if name in _FIELDS}
    # A few hundred rows clear almost every column, without sorting the rest.
    few = np.arange(0, len(y), max(len(y) // 200, 1))
    leaks: dict[str, str] = {}
    for names, values in _blocks(table):
        for field, target in fields.items():
            for j in np.flatnonzero(_never_turns(values[few], target[few])):
                seen = ~np.isnan(values[:, j])
                if _reveals(values[seen, j], target[seen]):
                    leaks.setdefault(names[j], field)
    return leaks


def _ranges(values: Array, target: Array) -> tuple[Array, Array]:
    """Return the least and the greatest of `values` at each value of the target, in its order."""
    order = np.argsort(target, kind="stable")
    starts = np.flatnonzero(np.append(True, target[order][1:] != target[order][:-1]))
    return np.fmin.reduceat(values[order], starts), np.fmax.reduceat(values[order], starts)


def _never_turns(values: Array, target: Array) -> Array:
    """Mark the columns that do not both rise and fall along the target."""
    low, high = _ranges(values, target)
    return ~(np.any(high[:-1] > low[1:], axis=0) & np.any(high[1:] > low[:-1], axis=0))


def _reveals(values: Array, target: Array) -> bool:
    if not len(values) or values.min() == values.max():
        return False
    low, high = _ranges(values, target)
    # Values may repeat across the target only if the target decides them. Otherwise a rare
    # level without events would count.
    before = np.less_equal if (low == high).all() else np.less
    if not (before(high[:-1], low[1:]).all() or before(high[1:], low[:-1]).all()):
        return False
    return min(map(_log_arrangements, (values, target))) > -np.log(_COINCIDENCE)


def _log_arrangements(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(gammaln(len(values) + 1) - gammaln(counts + 1).sum())


def find_imbalances(fit: CrossFit) -> list[Imbalance]:
    """List the weighted SMDs above `LARGE_SMD` that chance does not explain, largest first."""
    data, (propensity, treated) = fit.data, fit.scores()
    # With a window, cells are compared by split rows, and arms by whole people.
    sample = fit.rows if "received" in fit.sample.grouping.keys else fit.sample
    sides = balancing_weights(sample, data.compliance, propensity, treated, fit.spec.floor)
    suspects, n_tests = [], 0
    for names, values in _blocks(data.table):
        n_tests += len(names) * len(sides)
        plain = cell_moments(sample, values := values[sample.people])
        for stratum, pair in sides.items():
            weighted = smds(values, pair, plain)[1]
            for j in np.flatnonzero(weighted > LARGE_SMD):
                statistic, freedom = _studentised(sample, values[:, j], pair)
                suspects.append((statistic, freedom, Imbalance(weighted[j], names[j], stratum)))
    level = _FALSE_ALARMS / max(n_tests, 1) / 2
    found = [item for t, freedom, item in suspects if t > -stdtrit(freedom, level)]
    return sorted(found, reverse=True)


def _studentised(sample: SortedSample, values: Array, pair: list[Side]) -> tuple[float, float]:
    """Return the difference in weighted means over its error, and the degrees of freedom."""
    overall = np.nanvar(values)
    means, variances, sizes = [], [], []
    for _, rows, weight in pair:
        seen = ~np.isnan(values[rows])
        share, x = weight[seen] / weight[seen].sum(), values[rows][seen]
        means.append(share @ x)
        terms, mass = share * (x - means[-1]), np.abs(share)
        # A small cell may lack a rare level, and so show no spread of its own.
        variance = max(terms @ terms, overall * (share @ share))
        if sample.cluster is not None:
            terms, mass = (np.bincount(sample.cluster[rows][seen], v) for v in (terms, mass))
            variance = max(terms @ terms, variance)
        variances.append(variance)
        sizes.append(max(mass.sum() ** 2 / (mass @ mass) - 1, 0.5))
    freedom = sum(variances) ** 2 / (np.square(variances) / sizes).sum()
    return abs(means[1] - means[0]) / np.sqrt(sum(variances)), freedom


def leak_warnings(table: Covariates, y: Array) -> Iterator[PscausalWarning]:
    """Report covariates that are part of the target under another name."""
    if leaks := find_leaks(table, y):
        named = "; ".join(f"{name!r} gives away {_FIELDS[field]}" for name, field in leaks.items())
        yield CovariateWarning(
            f"In X, {named}: it is that, or a monotone function of it. Covariates must be measured "
            "before assignment; with such a column the effects are wrong, usually near 0. Remove "
            "it from X."
        )


def balance_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    """Report covariates that the weights leave unbalanced (Section 5.2)."""
    if found := find_imbalances(fit):
        worst = {item.covariate: item for item in reversed(found)}
        named = [
            f"{name!r} ({smd:.2f}, stratum {stratum})"
            for smd, name, stratum in sorted(worst.values(), reverse=True)
        ]
        rest = f" and {len(named) - 5} more" if len(named) > 5 else ""
        yield CovariateWarning(
            f"After weighting, the standardised mean difference is above {LARGE_SMD:g}, and beyond "
            f"chance, for {', '.join(named[:5])}{rest}. The propensity or principal model misses "
            "how these act, so the estimates may be biased. Give both models these columns, in a "
            "form that fits, or use auto_learners()."
        )
