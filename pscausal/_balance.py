"""Covariate balance under principal score weights, and the profiles of the strata."""

import itertools

import numpy as np
import pandas as pd

from ._crossfit import CrossFit
from ._encoding import Encoder
from ._sample import Sample
from ._scores import Nuisances, denominators
from ._strata import Compliance, cell_of, principal_scores
from ._typing import Array, Table

SMD_COLUMNS = ["covariate", "stratum", "unweighted", "weighted"]


def _covariates(table: Table) -> tuple[list[str], Array]:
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
    return names, np.column_stack([values, *gaps])


def _moments(values: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the weighted means and variances of observed values, and their effective number."""
    seen = ~np.isnan(values)
    # Centring on an observed value makes a constant column's variance exactly 0.
    origin = values[seen.argmax(axis=0), np.arange(values.shape[1])]
    values = np.where(seen, values - origin, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = weight @ seen
        mean = weight @ values / total
        variance = weight @ ((values - mean) * seen) ** 2 / total
        return origin + mean, np.maximum(variance, 0), total**2 / (weight**2 @ seen)


def _standardised(difference: Array, variance: Array, other_variance: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            difference == 0, 0, np.abs(difference) / np.sqrt((variance + other_variance) / 2)
        )


def smd_table(
    table: Table,
    sample: Sample,
    compliance: Compliance,
    propensity: Array | None,
    treated: Array,
    floor: float,
) -> pd.DataFrame:
    """Compare each stratum's two cells, before and after weighting both to that stratum.

    Weights are scaled to a mean of exactly 1 in each cell. The paper scales them by estimated
    shares, which does so only on average and makes an SMD depend on the covariate's origin.
    """
    names, values = _covariates(table)
    scores, plain, tables = principal_scores(treated[0], treated[1]), {}, []
    for cell, rows in sample.cells.items():
        mean, variance, size = _moments(values[rows], sample.weight[rows])
        plain[cell] = mean, variance * size / np.maximum(size - 1, 1e-12)
    for stratum in compliance.strata():
        cells, means = [cell_of(stratum, arm) for arm in (0, 1)], []
        for arm, received in cells:
            if (arm, received) not in sample.cells:
                raise ValueError(
                    f"Balance needs rows with assigned={arm} and received={received}, and these "
                    "data have none. Pass more rows; in a search, stratify the folds by cell."
                )
            rows = sample.cells[arm, received]
            weight = sample.weight[rows]
            if len(compliance.members((arm, received))) > 1:
                chance = treated[arm, rows] if received else 1 - treated[arm, rows]
                weight = weight * scores[stratum][rows] / np.maximum(chance, floor)
            if propensity is not None:
                weight = weight / np.maximum(
                    propensity[rows] if arm else 1 - propensity[rows], floor
                )
            means.append(_moments(values[rows], weight)[0])
        (zero, zero_variance), (one, one_variance) = (plain[cell] for cell in cells)
        smds = (
            _standardised(d, zero_variance, one_variance) for d in (one - zero, means[1] - means[0])
        )
        tables.append(pd.DataFrame(dict(zip(SMD_COLUMNS, (names, stratum, *smds), strict=True))))
    return pd.concat(tables, ignore_index=True)


def training_balance(fit: CrossFit, *, adjust_assignment: bool) -> pd.DataFrame:
    """Return the balance of the training rows, under their held-out scores."""
    data, (propensity, treated) = fit.data, fit.scores()
    chosen = propensity if adjust_assignment else None
    return smd_table(data.table, data.sample, data.compliance, chosen, treated, fit.plan.floor)


def stratum_shares(records: list[Nuisances], sample: Sample, strata: tuple[str, ...]) -> Array:
    """Return the doubly robust shares, combined over repeats as the estimator combines them."""
    shares = np.median(
        [[sample.weight @ denominators(r)[g] for g in strata] for r in records], axis=0
    )
    return shares / shares.sum()


def profile_table(fit: CrossFit) -> pd.DataFrame:
    """Return each covariate's mean and standard deviation in each stratum."""
    sample, strata = fit.data.sample, fit.data.compliance.strata()
    names, values = _covariates(fit.data.table)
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
                stratum_shares(fit.records, sample, strata) * len(sample), len(names)
            ),
            "max_asd": np.repeat(largest, len(strata)),
        }
    )
