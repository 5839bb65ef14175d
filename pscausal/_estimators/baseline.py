"""Table 1: the covariates of everybody randomised, by arm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._data.table import column_positions, plain_values, to_pandas
from .._diagnostics.balance import _moments, _standardised
from .._utils.typing import Array
from .base import EffectEstimator
from .finished import finished

_NUMBERS = [f"arm{arm}_{name}" for arm in (0, 1) for name in ("n", "percent", "mean", "sd")]
_COLUMNS = ["covariate", "level", "statistic", *_NUMBERS, "smd"]
_UNITS = {"dates": "days since 1970-01-01", "durations": "days"}


def describe_arms(model: EffectEstimator) -> pd.DataFrame:
    """Describe the covariates of everybody randomised, by arm: a trial's Table 1.

    A window or a landmark leaves nobody out. Rows of weight 0 are left out, and so is a column
    that holds the known propensity. With weights, all but the counts are weighted.

    Parameters
    ----------
    model : PrincipalSurvival, IntentionToTreat or InstrumentalVariable
        A fitted model.

    Returns
    -------
    pandas.DataFrame
        Columns covariate, level and statistic; arm0_n, arm0_percent, arm0_mean and arm0_sd; the
        same for arm 1; and smd, the row's absolute standardised difference. The statistic is:

        - "mean" for a number, whose n counts the known values. Its level is empty, except that
          dates and durations give their unit there, which is days.
        - "count" for each level of a category that somebody has, in the declared or else sorted
          order, as a percentage of the known values. A 0/1 or boolean column has only the level
          "1" or "True". Free text has one row, such as "any of 812 values", without an smd.
        - "missing" for a last row where there are gaps, as a percentage of the arm.

    Notes
    -----
    The SMD is ``|m1 - m0| / sqrt((v0 + v1) / 2)``. For a number, m is the mean and v the square of
    the SD; for a count, they are the proportion p and ``p (1 - p)``.
    """
    fit = finished(model, EffectEstimator)
    table, y, weight, _ = fit.randomised()
    weight = np.ones(len(y)) if weight is None else weight / weight.max()
    known = fit.learners["propensity"]
    skipped = column_positions(table, known, "propensity_model") if isinstance(known, str) else ()
    frame, arms, rows = to_pandas(table), [y["assigned"] == arm for arm in (0, 1)], []
    for j, name in enumerate(frame.columns):
        if j not in skipped[:1]:
            rows += [(str(name), *row) for row in _rows(frame.iloc[:, j], arms, weight)]
    types: dict[str, Any] = dict.fromkeys(["covariate", "level", "statistic"], str)
    types |= dict.fromkeys([*_NUMBERS, "smd"], float) | {"arm0_n": int, "arm1_n": int}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def _rows(stored: pd.Series, arms: list[Array], weight: Array) -> Iterator[tuple[Any, ...]]:
    """Yield one column's rows of the table, without its name."""
    column = plain_values(stored)
    gaps = column.isna().to_numpy()

    def row(level: str, statistic: str, values: Array) -> tuple[Any, ...]:
        return level, statistic, *_numbers(values, arms, weight, counted=statistic != "mean")

    # Mixed values, which only a user's learner reads, may still be a few labels.
    if (encoded := _encoded(stored) or _encoded(column.map(str).mask(gaps))) is None:
        level = f"any of {column[~gaps].map(str).nunique():,} values"
        yield *row(level, "count", np.where(gaps, np.nan, 1))[:-1], np.nan
    else:
        encoder, values = encoded
        if (levels := encoder.levels[0]) is not None:
            yield from (row(str(level), "count", values[:, k]) for k, level in enumerate(levels))
        elif (
            encoder.kinds[0] == "numbers"
            and not gaps.all()
            and np.isin(values[~gaps], (0, 1)).all()
        ):
            boolean = pd.api.types.infer_dtype(column[~gaps]) == "boolean"
            yield row("True" if boolean else "1", "count", values[:, 0])
        else:
            yield row(_UNITS.get(encoder.kinds[0] or "", ""), "mean", values[:, 0])
    if gaps.any():
        yield row("", "missing", gaps.astype(float))


def _encoded(column: pd.Series) -> tuple[Encoder, Array] | None:
    """Return a column as numbers or as indicators of its levels; None if it is neither."""
    try:
        encoder = Encoder.fit(frame := column.to_frame(), "display")
        return encoder, encoder.transform(frame)
    except (TypeError, ValueError):
        return None


def _numbers(values: Array, arms: list[Array], weight: Array, *, counted: bool) -> list[float]:
    """Return each arm's n, percent, mean and SD, and then the SMD.

    A number's variance is multiplied by k / (k - 1), for Kish's effective number k of values.
    """
    numbers, means, variances = [], [], []
    for rows in arms:
        own = values[rows]
        mean, variance, size = (moment[0] for moment in _moments(own[:, None], weight[rows]))
        if counted:
            numbers += [np.nansum(own), 100 * mean, np.nan, np.nan]
        else:
            variance *= size / (size - 1) if size > 1 + 1e-9 else np.nan
            numbers += [np.count_nonzero(~np.isnan(own)), np.nan, mean, np.sqrt(variance)]
        means.append(mean)
        variances.append(variance)
    return [*numbers, float(_standardised(means[1] - means[0], *variances))]
