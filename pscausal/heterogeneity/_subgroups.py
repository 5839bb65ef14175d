"""Effects within baseline subgroups, and tests of interaction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.evidence import Evidence, thin_curve_warnings
from .._estimators.base import EffectEstimator
from .._estimators.finished import AT_USER, FinishedFit, Question, finished
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import ArmContrast, effect_columns, tidy_table
from .._inference.vector import EstimateVector, Positions, Violation
from .._intervals.binomial import EffectiveSizes
from .._intervals.estimates import Estimates, IntervalMethod
from .._summaries.curves import EffectScale
from .._utils.checks import check_number, emit, listing
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning, SupportWarning
from ._checks import merged, past_follow_up, too_few
from ._columns import check_size, chosen_columns
from ._interaction import p_interaction
from ._levels import levels_of

# Each level costs as much as the whole fit's errors, and a forest of more cannot be read.
_MOST_LEVELS = 100
_NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]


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
    return subgroups_question(fit, by, scale, alpha).answer()


def subgroups_question(
    fit: FinishedFit[Any], by: Covariates, scale: str = "difference", alpha: float = 0.05
) -> Question[pd.DataFrame]:
    """Ask for the table of `subgroups`, with a vector for each variable."""
    analysis, vectors, variables = fit.analysis, [], []
    compared = EffectScale(analysis, scale)
    for name, column in chosen_columns(analysis, by, "by").items():
        vectors.append(vector := compared.analysis.vector())
        masks = levels_of(column, _MOST_LEVELS)
        variables.append(
            (name, [_Level.from_mask(analysis, vector, *item) for item in masks.items()])
        )
        check_size(analysis, vector, "Merge levels")

    def read(estimations: Iterator[Estimation]) -> pd.DataFrame:
        tables, found = [], []
        for (name, levels), estimation in zip(variables, estimations, strict=True):
            estimates, sizes = (
                estimation.estimates,
                cache(partial(analysis.effective_sizes, estimation)),
            )
            read_pairs = compared.contrasts(estimation, partial(_lay_out, levels))
            pairs = read_pairs(np.arange(len(levels) * len(levels[0].at.strata)))
            table = _variable_table(analysis, estimates, pairs, levels, scale, alpha)
            tables.append(table.assign(variable=name)[["variable", *table.columns]])
            for level in levels:
                found += [(f"{name}={level.label}", w) for w in level.warnings(estimates, sizes)]
        table = pd.concat(tables, ignore_index=True)
        thin = _thin_warnings(table, analysis.sample.words.or_earlier)
        emit([*thin, *merged(found, fit.warnings)], AT_USER)
        return table

    return Question(compared.analysis, vectors, read)


def _lay_out(levels: list["_Level"], analysis: Analysis) -> EstimateVector:
    vector = analysis.vector()
    for level in levels:
        vector.add(Violation(), level.mask)
    return vector


def _thin_warnings(table: pd.DataFrame, or_earlier: str) -> Iterator[PscausalWarning]:
    if len(thin := table[table["note"] != ""].drop_duplicates(["variable", "level", "stratum"])):
        named = (f"{row.variable}={row.level}, {row.stratum}" for row in thin.itertuples())
        causes = " or ".join(thin["note"].str.partition(":")[0].unique())
        yield SupportWarning(
            f"{len(thin)} of the subgroups' strata lack estimates ({causes}): {listing(named, 4)}. "
            f"Their rows give the counts and the cause. Merge small levels{or_earlier}."
        )


@dataclass(frozen=True)
class _Level:
    """A subgroup with its entries in the vector; `size` is that of its part of the trial."""

    analysis: Analysis
    label: str
    mask: Array
    evidence: Evidence
    at: Positions
    size: int

    @classmethod
    def from_mask(
        cls, analysis: Analysis, vector: EstimateVector, label: str, mask: Array
    ) -> "_Level":
        at, size = vector.add(Violation(), mask), vector.add_mean(mask)
        return cls(analysis, label, mask, Evidence(analysis.fit, mask), at, size)

    def shares(self, estimates: Estimates) -> list[tuple[float, float]]:
        """Return each stratum's share of the subgroup, and its error."""
        size = np.full(len(self.at.shares), self.size)
        found = replace(estimates, interval_method=IntervalMethod()).derive(
            np.divide, self.at.shares, size
        )
        return list(zip(found.value, found.std_error, strict=True))

    def notes(self, estimates: Estimates) -> Array:
        """Say why there is no estimate, by stratum and time."""
        times, strata = self.analysis.times, self.at.strata
        notes = np.full((len(strata), len(times)), "", dtype=object)
        # The whole trial is estimated whatever its size, and has warnings of its own.
        for row, share in enumerate(() if self.mask.all() else self.shares(estimates)):
            few = too_few(self.evidence, strata[row], times[-1], share)
            notes[row] = few or past_follow_up(self.evidence, strata[row], times)
        return notes

    def warnings(
        self, estimates: Estimates, sizes: Callable[[], EffectiveSizes]
    ) -> Iterator[PscausalWarning]:
        """Check the strata that have an estimate as the whole fit is checked."""
        shown = (self.notes(estimates) == "").any(axis=1)
        curves = {self.at.strata[row]: self.at.curves[row] for row in np.flatnonzero(shown)}
        if curves:
            yield from self.evidence.overlap_warnings()
            share = self.shares(estimates)[0] if shown[0] else None
            yield from self.evidence.size_warnings(curves, share)
        if self.analysis.sample.cluster is not None:
            yield from thin_curve_warnings(self.analysis, self.evidence, sizes(), curves)


def _variable_table(
    analysis: Analysis,
    estimates: Estimates,
    pairs: ArmContrast,
    levels: list[_Level],
    scale: str,
    alpha: float,
) -> pd.DataFrame:
    strata, times = levels[0].at.strata, analysis.times
    # By level, stratum and time.
    notes = np.array([level.notes(estimates) for level in levels])
    usable, numbers = notes == "", {name: np.full(notes.shape, np.nan) for name in _NUMBERS}
    if usable.any():
        shown = pairs.take(*np.nonzero(usable.reshape(-1, len(times))))
        found = effect_columns(shown, scale, alpha, band=False)
        for name in _NUMBERS:
            numbers[name][usable] = found[name]
    interaction = np.empty(notes.shape[1:])
    for row, time in np.ndindex(interaction.shape):
        own = np.flatnonzero(usable[:, row, time]) * len(strata) + row
        interaction[row, time] = p_interaction(pairs.take(own, time), scale)
    n_rows = np.array([level.mask.sum() for level in levels])[:, None, None]
    shares = np.array([level.shares(estimates) for level in levels])[..., :1]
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
    labels = [level.label for level in levels]
    table = tidy_table(
        {"level": labels, "stratum": analysis.method.labels(strata), "time": times},
        {name: np.broadcast_to(values, notes.shape).ravel() for name, values in columns.items()},
    )
    table.insert(1, "n_rows", table.pop("n_rows"))
    return table
