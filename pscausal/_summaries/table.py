"""The table of `summaries`, with a note for whatever cannot be estimated."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._inference.analysis import Analysis, Estimation
from .._inference.columns import ArmContrast, effect_columns
from .._utils.typing import Array
from .measures import MEASURES, SURVIVAL, Measure
from .medians import Medians, arm_columns
from .traces import CurveEstimates, CurveGrid

_COLUMNS = ["stratum", "time", "measure", "arm0", "arm1", "estimate", "lower", "upper", "p_value"]
_FURTHER = ["note", "arm0_lower", "arm0_upper", "arm1_lower", "arm1_upper"]
_WITH_COMPETITOR = {
    "rmst_difference": "of the time without this event, that after a competing one included",
    "median_difference": "of the time by which half have had this event",
    "hazard_ratio": "the subdistribution hazard ratio",
    "event_rate_ratio": "per time without this event, that after a competing one included",
}
_Columns = dict[str, Array]


class Summaries:
    """The measures of one fit, or of its imputed copies, up to each of some `times`."""

    def __init__(self, analyses: Sequence[Analysis], times: Array, cause: int = 0) -> None:
        self._analyses, self._times, self._cause = analyses, times, cause
        self._lay_out = partial(Analysis.vector, cause=cause)

    @cached_property
    def grid(self) -> CurveGrid:
        """The steps, and the analyses on them."""
        return CurveGrid(self._analyses, self._times, self._cause)

    @cached_property
    def estimations(self) -> list[Estimation]:
        """Those of the coarse analyses."""
        return [analysis.estimate(self._lay_out(analysis)) for analysis in self.grid.coarse]

    @cached_property
    def _traces(self) -> CurveEstimates:
        return self.grid.traces(self.estimations, self._lay_out)

    @cached_property
    def _medians(self) -> Medians:
        return Medians(self.grid, self._traces, self._lay_out)

    def pairs(self, measure: Measure) -> ArmContrast:
        """Estimate a measure's values in the two arms."""
        return self._traces.pairs(measure, self._times)

    def table(self, time: float, alpha: float, known: dict[str, ArmContrast]) -> pd.DataFrame:
        """Tabulate the one time. What a result has `known`, by measure, is taken as it is."""
        first = self._analyses[0]
        strata = first.method.labels(first.method.strata(first.compliance))
        tables = []
        for name, columns in self._measures(alpha, known):
            table = pd.DataFrame(columns, columns=_COLUMNS[3:] + _FURTHER[1:], dtype=float)
            notes = ["; ".join(self._notes(name, row, time)) for _, row in table.iterrows()]
            tables.append(table.assign(stratum=strata, time=time, measure=name, note=notes))
        table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
        return table[_COLUMNS + _FURTHER]

    def _measures(
        self, alpha: float, known: dict[str, ArmContrast]
    ) -> Iterator[tuple[str, _Columns]]:
        pairs = known.get("risk_difference") or self.pairs(SURVIVAL)
        alive, lower, upper = _arms(pairs, alpha)
        risks = arm_columns(1 - alive, 1 - upper, 1 - lower)
        difference = _compared(pairs, "risk_difference", alpha)
        yield "risk_difference", difference | risks
        yield "risk_ratio", _compared(pairs, "risk_ratio", alpha) | risks
        with np.errstate(divide="ignore"):
            turned = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
            needed = {new: 1 / difference[old] for new, old in turned.items()}
        yield "number_needed", difference | needed | risks

        sample = self._analyses[0].sample
        if sample.yes_or_no or self._times[-1] == 0:
            return
        for name, measure in MEASURES.items():
            pairs = known.get(name) or self.pairs(measure)
            # The two numbers behind a hazard ratio mean nothing alone.
            offset = sample.timing.start if name == "rmst_difference" else 0.0
            arms = {} if name == "hazard_ratio" else arm_columns(*_arms(pairs, alpha) + offset)
            yield name, _compared(pairs, measure.scale, alpha) | arms
            if name == "rmst_difference":
                yield "median_difference", self._medians.columns(alpha)

    def _notes(self, name: str, row: pd.Series, time: float) -> Iterator[str]:
        analysis = self._analyses[0]
        if name == "number_needed":
            yield _needed(row["estimate"], row["lower"], row["upper"])
        elif name == "median_difference":
            yield from _unreached(row, time)
            yield from _plateaus(self._medians.midpoints[row.name])
        elif name.endswith("ratio") and not 0 < row["estimate"] < np.inf:
            yield _no_ratio(name, row["estimate"])
        elif analysis.method.is_quotient and np.isinf([row["lower"], row["upper"]]).any():
            yield "a limit is infinite: the compliers, or their events, may be none"
        elif name.endswith("ratio") and (row["lower"], row["upper"]) == (0, np.inf):
            yield "cannot be estimated: the stratum has too few people or events to limit the ratio"
        if not analysis.has_errors:
            yield "no limits: this method has them only with n_bootstrap"
        if analysis.sample.competing is not None and name in _WITH_COMPETITOR:
            yield _WITH_COMPETITOR[name]
        if (landmark := analysis.sample.timing.landmark) is not None:
            yield f"conditional on reaching the landmark at {landmark:g}"


def _compared(pairs: ArmContrast, scale: str, alpha: float) -> _Columns:
    return effect_columns(pairs, scale, alpha, band=False, quiet=True)


def _arms(pairs: ArmContrast, alpha: float) -> Array:
    arms = pairs.estimates.derive(np.positive, pairs.entries[..., 0], unit=pairs.unit[..., 0])
    return np.array([arms.value, *arms.interval(alpha, bounded=True)])


def _needed(estimate: float, lower: float, upper: float) -> str:
    """Word a number needed, whose sign is that of the risk difference (Altman 1998)."""

    def one(number: float) -> str:
        return f"{abs(number):,.1f} for one event {'more' if number > 0 else 'fewer'}"

    text = f"assign to arm 1 {one(estimate)}" if np.isfinite(estimate) else "the risks are equal"
    if lower > 0 > upper:
        text += f"; the limits run from {one(upper)}, through infinity, to {one(lower)}"
    return text


def _unreached(row: pd.Series, time: float) -> Iterator[str]:
    if arms := [str(arm) for arm in (0, 1) if np.isnan(row[f"arm{arm}"])]:
        yield f"the median is not reached by time {time:g} under arm {' or '.join(arms)}"
    elif np.isinf([row["arm0_upper"], row["arm1_upper"]]).any():
        yield f"a median's upper limit is not reached by time {time:g}"


def _plateaus(midpoints: Array) -> Iterator[str]:
    for arm in np.flatnonzero(~np.isnan(midpoints)):
        text = f"the curve under arm {arm} rests at a half, and its median is where that starts"
        yield text + (f" (R gives the midpoint, {midpoints[arm]:g})" * int(midpoints[arm] < np.inf))


def _no_ratio(name: str, estimate: float) -> str:
    if np.isnan(estimate):
        when = ", while both arms have people at risk" if name == "hazard_ratio" else ""
        return f"no ratio: it needs a risk above 0 in an arm, and none below 0{when}"
    return f"the risk under arm {int(estimate == 0)} is estimated at 0, so only one limit is of use"
