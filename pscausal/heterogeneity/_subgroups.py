"""Effects within baseline subgroups, and tests of interaction. They are not in the paper.

In a subgroup A, a stratum's curve is sum_A N / sum_A D, where N and D are the terms of Theorem 2
for the whole fit. So a subgroup only multiplies each row by 0 or 1, and nothing is refitted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, ndtri

from .._diagnostics.evidence import Evidence, thin_curve_warnings
from .._estimators.base import EffectEstimator
from .._estimators.finished import AT_USER, FinishedFit, Question, finished
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import ArmContrast, effect_columns, effect_estimates, tidy_table
from .._inference.vector import EstimateVector, Positions, Violation
from .._intervals.binomial import BinomialInterval, EffectiveSizes
from .._intervals.estimates import Covariance, Estimates, IntervalMethod, compacted, unit_rows
from .._summaries.curves import EffectScale
from .._utils.checks import check_number, emit, listing
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning, SupportWarning
from ._levels import check_size, chosen_columns, levels_of, merged_warnings, past_follow_up, too_few
from ._own_predictions import own_prediction_warnings

# Each level costs as much as the whole fit's errors, and a forest of more cannot be read.
_MOST_LEVELS = 100
_NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]
# No count of events can tell a larger log ratio from an infinite one.
_LARGEST_LOG = 16.0
# Each round narrows the search for the common effect eightfold.
_POINTS, _ROUNDS = 17, 4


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
        As in `Result.effects`; or the scale "hazard_ratio", that of `summaries` up to each time.

    Returns
    -------
    pandas.DataFrame
        Columns variable, level (as text), n_rows, stratum, time, estimate, std_error, lower,
        upper, p_value and p_interaction, which tests that the variable's levels have one effect
        at that time. Then expected_size, the stratum's people in the subgroup; events, in its two
        cells by the last time; scale; and note, which says why an estimate is missing.
    """
    fit = finished(model, EffectEstimator)
    check_number("alpha", alpha, 0, 1)
    emit(own_prediction_warnings(fit, by, "by"))
    return subgroups_question(fit, by, scale, alpha).answer()


def subgroups_question(
    fit: FinishedFit[Any], by: Covariates, scale: str = "difference", alpha: float = 0.05
) -> Question[pd.DataFrame]:
    """Ask for the table of `subgroups`, with a vector for each variable."""
    analysis, effect_scale = fit.analysis, EffectScale(fit.analysis, scale)
    vectors, variables = [], []
    for name, column in chosen_columns(analysis, by, "by").items():
        masks, vector = levels_of(column, _MOST_LEVELS), effect_scale.analysis.vector()
        entries = {
            label: (vector.add(Violation(), mask), vector.add_mean(mask))
            for label, mask in masks.items()
        }
        check_size(analysis, vector, "Merge levels")
        vectors.append(vector)
        variables.append((name, masks, entries))

    def read(estimations: Iterator[Estimation]) -> pd.DataFrame:
        tables, found = [], []
        for (name, masks, entries), estimation in zip(variables, estimations, strict=True):
            levels = {
                label: _Subgroup(analysis, estimation.estimates, mask, *entries[label])
                for label, mask in masks.items()
            }
            contrasts = effect_scale.contrasts(estimation, partial(_lay_out, masks))
            table = _variable_table(analysis, contrasts(slice(None)), levels, scale, alpha)
            table.insert(0, "variable", name)
            tables.append(table)
            sizes = cache(partial(analysis.effective_sizes, estimation))
            for label, level in levels.items():
                found += [(f"{name}={label}", warning) for warning in level.warnings(sizes)]
        table = pd.concat(tables, ignore_index=True)
        thin = _thin_warnings(table, analysis.sample.words.or_earlier)
        emit([*thin, *merged_warnings(found, fit.warnings)], AT_USER)
        return table

    return Question(effect_scale.analysis, vectors, read)


def _lay_out(masks: dict[str, Array], analysis: Analysis) -> EstimateVector:
    vector = analysis.vector()
    for mask in masks.values():
        vector.add(Violation(), mask)
    return vector


def _thin_warnings(table: pd.DataFrame, or_earlier: str) -> Iterator[PscausalWarning]:
    if len(thin := table[table["note"] != ""].drop_duplicates(["variable", "level", "stratum"])):
        named = (f"{row.variable}={row.level}, {row.stratum}" for row in thin.itertuples())
        causes = " or ".join(thin["note"].str.partition(":")[0].unique())
        yield SupportWarning(
            f"{len(thin)} of the subgroups' strata lack estimates ({causes}): {listing(named, 4)}. "
            f"Their rows give the counts and the cause. Merge small levels{or_earlier}."
        )


class _Subgroup:
    """A subgroup, whose curves are `at` some entries and whose part of the trial is entry `size`.

    `shares` holds each stratum's share of it, with that one's error. `notes`, (strata, times), says
    why there is no estimate.
    """

    def __init__(
        self, analysis: Analysis, estimates: Estimates, mask: Array, at: Positions, size: int
    ) -> None:
        self.analysis, self.at, self.n_rows = analysis, at, mask.sum()
        self.evidence, times = Evidence(analysis.fit, mask), analysis.times
        normal = replace(estimates, interval_method=IntervalMethod())
        shares = normal.derive(np.divide, at.shares, np.full(len(at.shares), size))
        self.shares = list(zip(shares.value, shares.std_error, strict=True))
        self.notes = np.full((len(at.strata), len(times)), "", dtype=object)
        # The whole trial is estimated whatever its size, and has warnings of its own.
        for row, stratum in enumerate(() if mask.all() else at.strata):
            few = too_few(self.evidence, stratum, times[-1], self.shares[row])
            self.notes[row] = few or past_follow_up(self.evidence, stratum, times)

    def warnings(self, sizes: Callable[[], EffectiveSizes]) -> Iterator[PscausalWarning]:
        """Check the strata that have an estimate as the whole fit is checked."""
        shown = (self.notes == "").any(axis=1)
        curves = {self.at.strata[row]: self.at.curves[row] for row in np.flatnonzero(shown)}
        if curves:
            yield from self.evidence.overlap_warnings()
            share = self.shares[0] if shown[0] else None
            yield from self.evidence.size_warnings(curves, share)
        if self.analysis.sample.cluster is not None:
            yield from thin_curve_warnings(self.analysis, self.evidence, sizes(), curves)


def _variable_table(
    analysis: Analysis,
    contrast: ArmContrast,
    by_label: dict[str, _Subgroup],
    scale: str,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate one variable's subgroups, from their (levels × strata, 2, times) contrast."""
    levels = list(by_label.values())
    strata, times = levels[0].at.strata, analysis.times
    # By level, stratum and time.
    notes = np.array([level.notes for level in levels])
    usable, numbers = notes == "", {name: np.full(notes.shape, np.nan) for name in _NUMBERS}
    if usable.any():
        shown = contrast.take(*np.nonzero(usable.reshape(-1, len(times))))
        found = effect_columns(shown, scale, alpha, band=False)
        for name in _NUMBERS:
            numbers[name][usable] = found[name]
    interaction = np.empty(notes.shape[1:])
    for row, time in np.ndindex(interaction.shape):
        own = np.flatnonzero(usable[:, row, time]) * len(strata) + row
        interaction[row, time] = _p_interaction(contrast.take(own, time), scale)
    n_rows = np.array([level.n_rows for level in levels])[:, None, None]
    shares = np.array([level.shares for level in levels])[..., :1]
    events = [[[level.evidence.n_events(g, times[-1])] for g in strata] for level in levels]
    columns = {
        "n_rows": n_rows,
        **numbers,
        "p_interaction": interaction,
        "expected_size": np.maximum(shares, 0) * n_rows,
        "events": np.array(events),
        "scale": np.array(scale, dtype=object),
        "note": notes,
    }
    table = tidy_table(
        {"level": by_label, "stratum": analysis.method.labels(strata), "time": times},
        {name: np.broadcast_to(values, notes.shape).ravel() for name, values in columns.items()},
    )
    table.insert(1, "n_rows", table.pop("n_rows"))
    return table


def _p_interaction(contrast: ArmContrast, scale: str) -> float:
    """Test that the levels have one effect, given their (levels, 2) entries at one time.

    This is Wald's test, d' V^-1 d for the differences d between the levels' effects, against
    chi-square on one degree fewer than there are levels.
    """
    estimates, curves, unit, sizes, offset = contrast
    ceiling = 1.0 if scale == "hazard_ratio" else float(unit.max(initial=0))
    curves = curves[~np.isnan(estimates.std_error[curves]).any(axis=1)]
    origin, sign = (ceiling, -1) if scale == "risk_ratio" else (-offset, 1)
    if ratio := scale.endswith("ratio"):
        curves = curves[(estimates.value[curves] != origin).any(axis=1)]  # 0/0 fits any ratio
    if len(curves) < 2:
        return np.nan
    compared = contrast._replace(entries=curves, unit=np.full(curves.shape, ceiling))
    effects = effect_estimates(compared, scale)
    lower, upper = effects.interval(0.05)
    # The log of a curve within an error of 0 has no normal error, even where it has a value.
    faint = ratio & (np.abs(estimates.value - origin) < estimates.std_error)[curves].any()
    if np.isfinite([effects.value, lower, upper]).all() and (lower < upper).all() and not faint:
        return _wald(effects, lower, upper)

    # A level without events has no error to weigh it by, but its counts still bound its effect.
    assert sizes is not None
    entries = curves.ravel()
    counted = Estimates(
        estimates.value[entries],
        estimates.unit[entries],
        Covariance([compacted(estimates.root()[entries])]),
        estimates.seed,
        BinomialInterval(sizes().take(entries)),
    )
    zero, one = np.tile(np.arange(len(entries)).reshape(-1, 2).T[:, None], (_POINTS, 1))

    def gaps(common: Array) -> Estimates:
        def gap(a: Array, b: Array) -> Array:
            if ratio:
                return sign * (expit(-common) * (a - origin) - expit(common) * (b - origin))
            return a - b - common

        return counted.derive(gap, one, zero, unit=ceiling)

    least = _least_chi_square(gaps, _LARGEST_LOG if ratio else ceiling)
    return float(chdtrc(len(curves) - 1, least))


def _correlation(root: Array) -> Array:
    directions = unit_rows(root)
    return np.where(np.eye(root.shape[-2]), 1, directions @ directions.swapaxes(-1, -2))


def _wald(effects: Estimates, lower: Array, upper: Array) -> float:
    """Read each variance from the limit on the side of the common effect, as the null has it."""
    value = effects.value
    common = np.average(value, weights=1 / (upper - lower) ** 2)
    error = np.where(value > common, value - lower, upper - value) / -ndtri(0.025)
    steps = np.diff(np.eye(len(value)), axis=0)
    covariance = steps @ (_correlation(effects.root()) * np.outer(error, error)) @ steps.T
    gaps = steps @ value
    return float(chdtrc(len(gaps), gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps))


def _least_chi_square(gaps: Callable[[Array], Estimates], reach: float) -> float:
    """Find the common effect within `reach` at which the levels' own tests reject least."""
    centre = 0.0
    for _ in range(_ROUNDS):
        common = centre + reach * np.linspace(-1, 1, _POINTS)
        found = gaps(common[:, None])
        z = np.sign(found.value) * found.statistic
        weights = np.linalg.pinv(_correlation(found.root()), hermitian=True)
        squares = np.einsum("pj,pjk,pk->p", z, weights, z)
        centre, reach = common[squares.argmin()], common[1] - common[0]
    return float(squares.min())
