"""The table of an estimator's `summaries`, with a note for whatever cannot be estimated."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd

from .._data.ties import snap, snap_to_rows
from .._data.times import check_after_landmark, reporting_times, unseen_times
from .._diagnostics.evidence import estimate_warnings
from .._inference.analysis import Analysis
from .._inference.columns import ArmContrast, effect_columns
from .._inference.result import Result
from .._summaries.curves import CurveEstimates
from .._summaries.measures import MEASURES, SURVIVAL
from .._summaries.medians import Medians, arm_columns
from .._utils.checks import check_number
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..exceptions import PscausalWarning

_COLUMNS = ["stratum", "time", "measure", "arm0", "arm1", "estimate", "lower", "upper", "p_value"]
_FURTHER = ["note", "arm0_lower", "arm0_upper", "arm1_lower", "arm1_upper"]
_WITH_COMPETITOR = {
    "rmst_difference": "of the time without this event, that after a competing one included",
    "median_difference": "of the time by which half have had this event",
    "hazard_ratio": "the subdistribution hazard ratio",
    "event_rate_ratio": "per time without this event, that after a competing one included",
}
_Columns = dict[str, Array]


def summarise(
    analyses: Sequence[Analysis],
    result: Result | None,
    time: float | None,
    alpha: float,
    cause: int = 0,
) -> tuple[pd.DataFrame, list[PscausalWarning]]:
    """Return the table for one fit or its imputed copies, and any warnings about a late time.

    What the `result` of this `cause` has is taken from it, so that the two agree to the last digit.
    """
    first = analyses[0]
    check_number("alpha", alpha, 0, 1)
    check_one_time(time)
    shown = first.times[-1:] if time is None else reporting_times(time, first.sample)
    check_after_landmark(shown, first.sample)
    if fault := unseen_times(shown, first.sample):
        raise ValueError(fault)
    read, known = snap(shown, first.times), {}
    if result is not None and read[0] in first.times:
        column = np.searchsorted(first.times, read)[0]
        name = "rmst_difference" if result.estimand == "rmst" else "risk_difference"
        known[name] = result._contrast().take(slice(None), slice(column, column + 1))
    else:
        read = snap_to_rows(shown, first.sample.time)
    # A yes-or-no outcome may need nothing beyond the result.
    curves, found = cache(partial(CurveEstimates.from_fits, analyses, read, cause)), []
    with one_blas_thread():
        risks = known.get("risk_difference") or curves().contrast(SURVIVAL)
        measures = risk_measures(risks, alpha)
        if not first.sample.yes_or_no and read[0] > 0:
            contrasts = {k: known.get(k) or curves().contrast(MEASURES[k]) for k in MEASURES}
            medians = Medians(curves()).columns(alpha)
            measures |= time_measures(contrasts, medians, alpha, curves().grid.fine.start)
        if read[0] > first.times[-1]:
            analysis, estimation = curves().grid.analyses[0], curves().estimations[0]
            found = estimate_warnings(analysis, estimation)
    strata = first.method.labels(first.method.strata(first.compliance))
    return summary_table(strata, measures, float(shown[0]), partial(_of_analysis, first)), found


def check_one_time(time: float | None) -> None:
    """Refuse several times."""
    if time is not None and np.ndim(time) != 0:
        raise ValueError(f"time must be one number; got {time!r}. Ask once for each time.")


def risk_measures(survival: ArmContrast, alpha: float) -> dict[str, _Columns]:
    """Compare the risks at the time. The number needed is 1 over their difference."""
    alive, lower, upper = _arms(survival, alpha)
    risks = arm_columns(1 - alive, 1 - upper, 1 - lower)
    difference = _compared(survival, "risk_difference", alpha)
    with np.errstate(divide="ignore"):
        turned = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
        needed = {new: 1 / difference[old] for new, old in turned.items()}
    return {
        "risk_difference": difference | risks,
        "risk_ratio": _compared(survival, "risk_ratio", alpha) | risks,
        "number_needed": difference | needed | risks,
    }


def time_measures(
    contrasts: Mapping[str, ArmContrast], medians: _Columns, alpha: float, start: float = 0.0
) -> dict[str, _Columns]:
    """Compare the whole curves from their `start`, given a contrast for each of `MEASURES`."""
    measures = {}
    for name, contrast in contrasts.items():
        measures[name] = _compared(contrast, MEASURES[name].scale, alpha)
        if name == "rmst_difference":
            measures[name] |= arm_columns(*_arms(contrast, alpha) + start)
            measures["median_difference"] = medians
        elif name != "hazard_ratio":  # whose two numbers mean nothing alone
            measures[name] |= arm_columns(*_arms(contrast, alpha))
    return measures


def _compared(contrast: ArmContrast, scale: str, alpha: float) -> _Columns:
    return effect_columns(contrast, scale, alpha, band=False, quiet=True)


def _arms(contrast: ArmContrast, alpha: float) -> Array:
    arms = contrast.estimates.derive(
        np.positive, contrast.entries[..., 0], unit=contrast.unit[..., 0]
    )
    return np.array([arms.value, *arms.interval(alpha, bounded=True)])


def summary_table(
    strata: Sequence[str],
    measures: dict[str, _Columns],
    time: float,
    remarks: Callable[[str, pd.Series], Iterable[str]],
) -> pd.DataFrame:
    """Lay out a row for each stratum and measure. Its note ends with the caller's `remarks`."""
    tables = []
    for name, columns in measures.items():
        table = pd.DataFrame(columns, dtype=float)
        rows = (row for _, row in table.iterrows())
        notes = ["; ".join([*_notes(name, row, time), *remarks(name, row)]) for row in rows]
        tables.append(table.assign(stratum=strata, time=time, measure=name, note=notes))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)[_COLUMNS + _FURTHER]


def _notes(name: str, row: pd.Series, time: float) -> Iterator[str]:
    if name == "number_needed":
        yield _needed(row["estimate"], row["lower"], row["upper"])
    elif name == "median_difference":
        yield from _unreached(row, time)
        yield from _plateaus(row[["midpoint0", "midpoint1"]].to_numpy())
    elif name.endswith("ratio") and not 0 < row["estimate"] < np.inf:
        yield _no_ratio(name, row["estimate"])


def _of_analysis(analysis: Analysis, name: str, row: pd.Series) -> Iterator[str]:
    ratio = name.endswith("ratio") and 0 < row["estimate"] < np.inf
    if ratio or name in ("risk_difference", "rmst_difference"):
        if analysis.method.is_quotient and np.isinf([row["lower"], row["upper"]]).any():
            yield "a limit is infinite: the compliers, or their events, may be none"
        elif ratio and (row["lower"], row["upper"]) == (0, np.inf):
            yield "cannot be estimated: the stratum has too few people or events to limit the ratio"
    if not analysis.has_errors:
        yield "no limits: this method has them only with n_bootstrap"
    if analysis.sample.competing is not None and name in _WITH_COMPETITOR:
        yield _WITH_COMPETITOR[name]
    if (landmark := analysis.sample.timing.landmark) is not None:
        yield f"conditional on reaching the landmark at {landmark:g}"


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
