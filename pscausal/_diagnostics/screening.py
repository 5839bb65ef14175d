"""Checks of the covariates that do not rely on the models having seen them rightly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtrit

from .._data.parts import people_of
from .._data.sample import SortedSample
from .._data.table import take_columns
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array, Covariates
from .balance import Side, balanced_rows, balancing_weights, cell_moments, covariate_values, smds

# The usual line between balance and imbalance, and the paper's.
LARGE_SMD = 0.2
# The chance of any false alarm about balance in a fit, by Bonferroni's bound.
_FALSE_ALARMS = 0.02
# A perfect order must be rarer than this by chance.
_COINCIDENCE = 1e-6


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
    fields = {name: y[name] for name in y.dtype.names or () if name != "assigned"}
    if "switch_time" in fields:
        fields["switch_time"] = np.nan_to_num(y["switch_time"])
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
    sample = balanced_rows(fit)
    sides = balancing_weights(sample, data.compliance, propensity, treated, fit.spec.floor)
    suspects, n_tests = [], 0
    for names, values in _blocks(data.table):
        n_tests += len(names) * len(sides)
        plain = cell_moments(sample, values := values[people_of(sample)])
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
