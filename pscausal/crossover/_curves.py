"""From the life tables of a trial and of its resamples to results and summaries with limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data.ties import snap_to_rows
from .._estimators.summaries import risk_measures, summary_table, time_measures
from .._formulas.theorems import EVERYBODY
from .._inference.columns import ArmContrast
from .._inference.result import Description, Result
from .._inference.vector import Positions
from .._intervals.estimates import (
    Covariance,
    Estimates,
    IntervalMethod,
    PercentileInterval,
    Resamples,
)
from .._summaries.measures import MEASURES, Measure, restricted_mean
from .._summaries.medians import arm_columns
from .._utils.typing import Array
from ._life_table import LifeTable


@dataclass(frozen=True)
class Unswitched(Description):
    """What an adjusted result is of."""

    why_no_errors: ClassVar[str] = (
        "There are no errors or limits. They come from a bootstrap, which needs n_bootstrap, such "
        "as 200, and nine tenths of its replicates to succeed."
    )

    @property
    def heading(self) -> list[str]:
        """Two lines that say what was estimated, and from what."""
        errors = f"; errors from {self.errors}" if self.errors else ""
        return [
            f"Effect on {self.quantity} had nobody switched ({self.method})",
            f"{self.n_rows:,} people; {self.design}{errors}",
        ]


class _OneTest(Result):
    """A result whose effects are all 0 or none, so that they share one p-value."""

    def __init__(self, *result: Any, p_value: float) -> None:
        super().__init__(*result)
        self._p_value = p_value

    def effects(
        self, scale: str = "difference", alpha: float = 0.05, band: bool = False
    ) -> pd.DataFrame:
        return super().effects(scale, alpha, band).assign(p_value=self._p_value)

    def decomposition(self, alpha: float = 0.05) -> pd.DataFrame:
        return super().decomposition(alpha).assign(p_value=self._p_value)

    def tests(self) -> pd.DataFrame:
        test = {"hypothesis": f"no effect: {EVERYBODY}", "statistic": -ndtri(self._p_value / 2)}
        return pd.DataFrame([test | {"p_value": self._p_value}])


@dataclass(frozen=True)
class Curves:
    """The trial's life `table`, and those of its `replicates`.

    A method under which one test serves for every effect gives that test's `p_value`.
    """

    table: LifeTable
    replicates: Sequence[LifeTable]
    seed: int
    p_value: float | None = None

    def _estimates(
        self, read: Callable[[LifeTable], Array], times: Array, unit: Array
    ) -> Estimates:
        """Estimate (2, times) values, which are missing past the end of an arm's follow-up."""
        known = times <= self.table.known_until[:, None]
        value, *drawn = (np.where(known, read(t), np.nan) for t in (self.table, *self.replicates))
        # The last entry is the share of the one stratum, everybody.
        return with_limits(
            np.append(value, 1.0), [np.append(v, 1.0) for v in drawn], np.append(unit, 1), self.seed
        )

    def _read_at(self, times: Array) -> Array:
        return snap_to_rows(times, np.append(self.table.times, self.table.last))

    def result(self, about: Unswitched, notes: Sequence[str]) -> Result:
        """Estimate the curves, or the restricted means, that `about` describes."""
        estimand = about.estimand
        times = self._read_at(estimand.times)

        def read(table: LifeTable) -> Array:
            if estimand.name == "survival":
                return table.at(times)
            return np.array([restricted_mean(*table.until(time)).value for time in times]).T

        estimates = self._estimates(read, times, np.tile(estimand.ceiling, 2))
        entries = np.arange(2 * len(times)).reshape(1, 2, -1)
        index = Positions((EVERYBODY,), np.array([entries.size]), entries)
        if self.p_value is None:
            return Result(estimates, index, about, notes)
        return _OneTest(estimates, index, about, notes, p_value=self.p_value)

    def summaries(self, shown: float, alpha: float) -> pd.DataFrame:
        """Return the table of an estimator's `summaries`."""
        times = self._read_at(np.array([shown]))
        entries = np.arange(2).reshape(1, 2, 1)

        def contrast(read: Callable[[LifeTable], Array], unit: Array | float) -> ArmContrast:
            units = np.broadcast_to(unit, 2)
            return ArmContrast(self._estimates(read, times, units), entries, units[entries])

        def measured(measure: Measure) -> ArmContrast:
            return contrast(
                lambda table: measure.function(*table.until(times[0])).value[:, None],
                measure.function(*self.table.until(times[0])).unit,
            )

        measures = risk_measures(contrast(lambda table: table.at(times), 1.0), alpha)
        if times[0] > 0:
            with np.errstate(divide="ignore", invalid="ignore"):
                contrasts = {name: measured(measure) for name, measure in MEASURES.items()}
            measures |= time_measures(contrasts, self._medians(times[0], alpha), alpha)
        table = summary_table([EVERYBODY], measures, shown, self._remarks)
        return table if self.p_value is None else table.assign(p_value=self.p_value)

    def _remarks(self, name: str, row: pd.Series) -> Iterator[str]:
        if not self.replicates:
            yield "no limits: they come from a bootstrap"

    def _medians(self, time: float, alpha: float) -> dict[str, Array]:
        """Return the medians' columns. One that is not reached is only known to be later."""
        value = self.table.medians(time)
        value[np.isinf(value)] = np.nan
        columns: dict[str, Any] = {"estimate": np.diff(value)}
        for arm, curve in enumerate(self.table.survival):
            rests = np.isclose(curve[self.table.times == value[arm]], 0.5, rtol=1e-12, atol=0).any()
            passes = np.append(self.table.times[curve < 0.5 - 1e-12], np.inf)[0]
            columns[f"midpoint{arm}"] = (value[arm] + passes) / 2 if rests else np.nan
        lower, upper, p_value = np.full(3, np.nan), np.full(3, np.nan), np.nan
        if self.replicates:
            most = np.array([table.medians(time) for table in self.replicates])
            least = np.minimum(most, [np.minimum(table.last, time) for table in self.replicates])
            # The two arms, and then arm 1 less arm 0.
            low = np.sort(np.c_[least, least[:, 1] - most[:, 0]], axis=0)
            high = np.sort(np.c_[most, most[:, 1] - least[:, 0]], axis=0)
            rank = max(int((len(low) + 1) * alpha / 2 + 1e-9), 1)
            lower, upper = low[rank - 1], high[-rank]
            across = min((low[:, 2] <= 0).sum(), (high[:, 2] >= 0).sum())
            p_value = min(2 * (1 + across) / (1 + len(low)), 1) if any(value >= 0) else np.nan
        columns |= {"lower": lower[2:], "upper": upper[2:], "p_value": p_value}
        found = columns | arm_columns(value[None], lower[None, :2], upper[None, :2])
        return {name: np.atleast_1d(values) for name, values in found.items()}


def with_limits(value: Array, drawn: Sequence[Array], unit: Array, seed: int) -> Estimates:
    """Join estimates to their replicates. Without any, errors and limits are missing."""
    if not drawn:
        unknown = Covariance([np.full((len(value), 1), np.nan)])
        return Estimates(value, unit, unknown, seed, IntervalMethod())
    return Estimates(value, unit, Resamples(np.array(drawn)), seed, PercentileInterval())
