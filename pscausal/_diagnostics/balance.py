"""Covariate balance under principal score weights, and the profiles of the strata."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._data.parts import people_of
from .._data.sample import SortedSample
from .._formulas.strata import Cell, Compliance, principal_scores
from .._formulas.terms import NuisanceRecord, denominators
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array, Covariates

SMD_COLUMNS = ["covariate", "stratum", "unweighted", "weighted"]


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


def _centred(values: Array) -> tuple[Array, Array, Array | None]:
    """Return an origin, the values less it with 0 in any gaps, and then where they are seen."""
    # Centring on an observed value makes a constant column's variance exactly 0.
    gaps = np.isnan(values)
    if not gaps.any():
        return values[0], values - values[0], None
    origin = values[gaps.argmin(axis=0), np.arange(values.shape[1])]
    return origin, np.where(gaps, 0.0, values - origin), ~gaps


def _means(values: Array, weight: Array) -> Array:
    origin, values, seen = _centred(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        return origin + weight @ values / (weight.sum() if seen is None else weight @ seen)


def _moments(values: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the weighted means and variances of observed values, and their effective number."""
    origin, values, seen = _centred(values)
    total, squares = (w.sum() if seen is None else w @ seen for w in (weight, weight**2))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = weight @ values / total
        values -= mean
        if seen is not None:
            values *= seen
        variance = weight @ np.square(values, out=values) / total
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


def balanced_rows(fit: CrossFit) -> SortedSample:
    """Return the rows whose groups are compared: cells hold parts, and arms people."""
    return fit.parts if "received" in fit.sample.grouping.keys else fit.sample


def balancing_weights(
    sample: SortedSample,
    compliance: Compliance,
    propensity: Array | None,
    treated: Array,
    floor: float,
) -> dict[str, list[Side]]:
    """Weight each stratum's two cells to it; with models by arm, the arms to everybody."""
    treated = treated[:, people_of(sample)]
    propensity = None if propensity is None else propensity[people_of(sample)]
    scores, sides = principal_scores(treated[0], treated[1]), {}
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
    means = [_means(values[side.rows], side.weight) for side in pair]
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
    values = values[people_of(sample)]
    plain, tables = cell_moments(sample, values), []
    for stratum, pair in balancing_weights(sample, compliance, propensity, treated, floor).items():
        columns = names, stratum, *smds(values, pair, plain)
        tables.append(pd.DataFrame(dict(zip(SMD_COLUMNS, columns, strict=True))))
    return pd.concat(tables, ignore_index=True)


def training_balance(fit: CrossFit, *, adjust_assignment: bool) -> pd.DataFrame:
    """Return the balance of the training rows, under their held-out scores."""
    data, (propensity, treated) = fit.data, fit.scores()
    chosen = propensity if adjust_assignment else None
    return smd_table(data.table, fit.parts, data.compliance, chosen, treated, fit.spec.floor)


def stratum_shares(
    records: list[NuisanceRecord], sample: SortedSample, strata: tuple[str, ...]
) -> Array:
    """Return the doubly robust shares, combined over repeats as the estimator combines them."""
    shares = np.median(
        [[sample.weight @ denominators(r)[g] for g in strata] for r in records], axis=0
    )
    return shares / shares.sum()


def profile_table(fit: CrossFit) -> pd.DataFrame:
    """Return each covariate's mean and standard deviation in each stratum."""
    sample, strata = fit.sample, fit.compliance.strata()
    names, values = covariate_values(fit.data.table)
    treated = fit.scores()[1]
    scores = principal_scores(treated[0], treated[1])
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
                stratum_shares(fit.records, fit.parts, strata) * len(sample), len(names)
            ),
            "max_asd": np.repeat(largest, len(strata)),
        }
    )
