"""Effects within baseline subgroups, and tests of interaction."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from .._estimators.base import EffectEstimator
from .._formulas.strata import cell_of
from .._inference.analysis import Analysis
from .._inference.columns import SCALES, effect_columns, effect_estimates, tidy_table
from .._inference.vector import Positions, Violation
from .._limits.estimates import Estimates
from .._utils.checks import check_choice, check_number, emit, listing
from .._utils.typing import Array, Covariates
from ..exceptions import SupportWarning
from ._levels import levels_of
from ._model import analysis_of, check_size, chosen_columns

# A subgroup's stratum is estimated if it has this many people, rows in each cell, and events.
_PEOPLE, _ROWS, _EVENTS = 10, 5, 5


def subgroups(
    model: EffectEstimator, by: Covariates, *, scale: str = "difference", alpha: float = 0.05
) -> pd.DataFrame:
    """Estimate each stratum's effect within subgroups, with the nuisances of the whole fit.

    Subgroups must be defined at baseline. The estimates are multiply robust; if a column of `by`
    is not in `X`, the assumptions must hold given it too, and the outcome model does not protect
    against chance imbalance in it. Nothing corrects for trying many subgroups.

    Parameters
    ----------
    model : PrincipalSurvival, IntentionToTreat or InstrumentalVariable
        A fitted model. One with `n_bootstrap` repeats its bootstrap, once.
    by : column name, list of names, Series or data frame
        Columns of `X`, or values matched to its rows by position. A column of more than ten
        distinct numbers is cut at its tertiles, and gaps are the level ``missing``.
    scale, alpha
        As in `Result.effects`.

    Returns
    -------
    pandas.DataFrame
        Columns variable, level (as text), n_rows, stratum, time, estimate, std_error, lower,
        upper, p_value and p_interaction, which tests that the variable's levels have one effect
        at that time. Then expected_size, the stratum's people in the subgroup; events, in its two
        cells by the last time; scale; and note, which says why an estimate is missing.
    """
    analysis = analysis_of(model)
    check_choice("scale", scale, SCALES)
    check_number("alpha", alpha, 0, 1)
    frame = chosen_columns(analysis, by, "by")
    variables = [(name, levels_of(column)) for name, column in frame.items()]
    # One pass serves a bootstrap; analytic errors are cheaper a variable at a time.
    batches = [variables] if analysis.n_bootstrap else [[variable] for variable in variables]
    tables = []
    for batch in batches:
        vector = analysis.vector()
        places = [[vector.add(Violation(), mask) for mask in masks.values()] for _, masks in batch]
        check_size(analysis, vector, "Merge levels")
        estimates = analysis.estimate(vector).estimates
        for (name, masks), positions in zip(batch, places, strict=True):
            table = _variable_table(analysis, estimates, masks, positions, scale, alpha)
            tables.append(table.assign(variable=name)[["variable", *table.columns]])
    table = pd.concat(tables, ignore_index=True)
    if len(thin := table[table["note"] != ""].drop_duplicates(["variable", "level", "stratum"])):
        named = (f"{row.variable}={row.level}, {row.stratum}" for row in thin.itertuples())
        text = (
            f"{len(thin)} of the subgroups' strata have too few people or events for an estimate: "
            f"{listing(named, 4)}. Their rows give the counts and the cause. Merge small levels."
        )
        emit([SupportWarning(text)])
    return table


def _variable_table(
    analysis: Analysis,
    estimates: Estimates,
    masks: dict[str, Array],
    positions: list[Positions],
    scale: str,
    alpha: float,
) -> pd.DataFrame:
    strata, ceiling, times = positions[0].strata, analysis.estimand.ceiling, analysis.times
    counts = pd.DataFrame(
        [
            _counts(analysis, estimates, mask, stratum, share)
            for mask, at in zip(masks.values(), positions, strict=True)
            for stratum, share in zip(strata, at.shares, strict=True)
        ],
        columns=["expected_size", "events", "note"],
    )
    curves, usable = (
        np.concatenate([at.curves for at in positions]),
        (counts["note"] == "").to_numpy(),
    )
    keys = {"level": list(masks), "stratum": analysis.method.labels(strata), "time": times}
    names = ["estimate", "std_error", "lower", "upper", "p_value"]
    table = tidy_table(keys, dict.fromkeys(names, np.full(len(curves) * len(times), np.nan)))
    table.insert(1, "n_rows", table["level"].map({k: int(mask.sum()) for k, mask in masks.items()}))
    if usable.any():
        columns = effect_columns(estimates, curves[usable], ceiling, scale, alpha, band=False)
        table.loc[np.repeat(usable, len(times)), names] = pd.DataFrame(columns)[names].to_numpy()
    interaction = np.full((len(strata), len(times)), np.nan)
    for row in range(len(strata)):
        own = curves[row :: len(strata)][usable[row :: len(strata)]]
        if len(own) > 1:
            interaction[row] = _equal_effects(effect_estimates(estimates, own, ceiling, scale))
    repeated = counts.loc[counts.index.repeat(len(times))].reset_index(drop=True)
    table = table.assign(p_interaction=np.tile(interaction.ravel(), len(masks))).join(repeated)
    table.insert(table.shape[1] - 1, "scale", scale)
    return table


def _counts(
    analysis: Analysis, estimates: Estimates, mask: Array, stratum: str, entry: int
) -> tuple[float, int, str]:
    """Return a stratum's people and events in a subgroup, and a note if they are too few."""
    sample = analysis.sample
    cells = [sample.grouping.code(*np.array(cell_of(stratum, arm))) for arm in (0, 1)]
    inside = [mask & (sample.cell == code) for code in cells]
    rows = [int(own.sum()) for own in inside]
    events = int((sample.event & (sample.time <= analysis.times[-1]))[inside[0] | inside[1]].sum())
    share = max(estimates.value[entry], 0)
    people = share / np.average(mask, weights=sample.weight) * mask.sum()
    note = ""
    if min(rows) < _ROWS:
        note = f"too few rows: {rows[0]} in its cell under arm 0 and {rows[1]} under arm 1"
    elif people < _PEOPLE or share < 2 * estimates.std_error[entry]:
        note = f"too few people: about {people:.0f}, which may be none"
    elif events < _EVENTS:
        note = f"too few events: {events}"
    # The whole trial is estimated whatever its size, and has warnings of its own.
    return people, events, "" if mask.all() else note


def _equal_effects(effects: Estimates) -> Array:
    """Test at each time that (levels, times) effects are equal, by Wald's chi-square.

    Each variance is read from the limit on the side of the common effect, where the null puts it.
    """
    lower, upper = effects.interval(0.05)
    root, z, p_values = effects.root(), -ndtri(0.025), []
    for time in range(effects.value.shape[1]):
        value, low, high = effects.value[:, time], lower[:, time], upper[:, time]
        kept = np.isfinite(low) & np.isfinite(high) & (high > low)
        if kept.sum() < 2:
            p_values.append(np.nan)
            continue
        value, low, high, own = value[kept], low[kept], high[kept], root[kept, time]
        common = np.average(value, weights=1 / (high - low) ** 2)
        error = np.where(value > common, value - low, high - value) / z
        own = own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
        correlation = own @ own.T
        np.fill_diagonal(correlation, 1)
        contrast = np.diff(np.eye(len(value)), axis=0)
        covariance = contrast @ (correlation * np.outer(error, error)) @ contrast.T
        gaps = contrast @ value
        p_values.append(chdtrc(len(gaps), gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps))
    return np.array(p_values)
