"""The result of an analysis, as tidy tables and as text."""

import html
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from .._data.timing import Timing
from .._data.words import Words, words_for
from .._formulas.estimands import Estimand
from .._intervals.estimates import Estimates
from .._utils.checks import check_choice
from .._utils.typing import Array
from ..exceptions import InferenceWarning
from .columns import (
    SCALES,
    ArmContrast,
    contributions,
    effect_columns,
    estimate_columns,
    hypotheses,
    tidy_table,
)
from .vector import Positions

NO_ERRORS = (
    "Singly robust methods have no valid analytic standard errors with a learner of your own or "
    "inference='influence', so errors, intervals and p-values are missing. The bootstrap gives "
    "them: set n_bootstrap, for example to 500."
)


@dataclass(frozen=True)
class Description:
    """What a result is of. `errors` names their source, and is empty if there are none.

    `counted` names the event, if it has a competitor. `traits` is what else two results must
    share to be of one analysis. `yes_or_no` is for such an outcome, at its one time.
    """

    estimand: Estimand
    method: str
    n_rows: int
    design: str
    errors: str
    counted: str
    n_clusters: int
    traits: dict[str, object]
    timing: Timing
    pooled: bool = False
    yes_or_no: bool = False
    why_no_errors: ClassVar[str] = NO_ERRORS

    @property
    def times(self) -> Array:
        """The reporting times."""
        return self.estimand.times

    @property
    def words(self) -> Words:
        """The phrases for this kind of outcome."""
        return words_for(yes_or_no=self.yes_or_no)

    @property
    def quantity(self) -> str:
        """What the curves are."""
        if self.counted:
            return f"{self.estimand.without} {self.counted}"
        return self.words.quantity if self.yes_or_no else self.estimand.quantity

    @property
    def condition(self) -> str:
        """What the curves are conditional on, to follow their name."""
        landmark = self.timing.landmark
        return "" if landmark is None else f", conditional on reaching the landmark at {landmark:g}"

    @property
    def heading(self) -> list[str]:
        """Two lines that say what was estimated, and from what."""
        errors = f"; errors from {self.errors}" if self.errors else ""
        method, timing = self.method.replace("_", " "), self.timing
        receipt = f" at time {timing.settled:g} ({timing.name})" if timing.name else ""
        return [
            f"Effect of assignment on {self.quantity}{self.condition} ({method})",
            f"{self.n_rows:,} rows; {self.design}{receipt}{errors}",
        ]


class Result:
    """Estimates by stratum, with their uncertainty. The estimators make it; users do not.

    Every method returns a new, tidy DataFrame. Limits need not be symmetric about an estimate,
    and a p-value is the level at which they reach no effect.

    Attributes
    ----------
    times : numpy.ndarray
        The reporting times.
    estimand : {"survival", "rmst"}
        What the curves are: survival probabilities, or restricted mean survival times.
    notes : tuple of str
        What a reader of these numbers should know, the fit's warnings included.
    """

    def __init__(
        self, estimates: Estimates, index: Positions, about: Description, notes: Sequence[str]
    ) -> None:
        self._estimates, self._index, self._about = estimates, index, about
        self.times, self.estimand = about.times.copy(), about.estimand.name
        self.notes = tuple(notes) if about.errors else (about.why_no_errors, *notes)

    def survival(self, alpha: float = 0.05, band: bool = False) -> pd.DataFrame:
        """Return each stratum's curve under each arm.

        With a competing event it is 1 less the cumulative incidence: "without the event".

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.
        band : bool, default=False
            Whether the limits of each curve hold at all reporting times at once.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, arm, time, estimate, std_error, lower, upper.
        """
        estimand = self._about.estimand
        curves = self._estimates.derive(np.positive, self._index.curves, unit=estimand.ceiling)
        keys = {"stratum": self._index.strata, "arm": (0, 1), "time": self._about.times}
        table = tidy_table(keys, estimate_columns(curves, alpha, band=band, bounded=True))
        table[["estimate", "lower", "upper"]] += estimand.offset
        return table

    def risk(self, alpha: float = 0.05, band: bool = False) -> pd.DataFrame:
        """Return each stratum's cumulative incidence, or for restricted means the time lost.

        Parameters
        ----------
        alpha, band
            As in `survival`.

        Returns
        -------
        pandas.DataFrame
            The columns of `survival`, of whose curves these are the complements.
        """
        table, estimand = self.survival(alpha, band), self._about.estimand
        ceiling = np.resize(estimand.ceiling + estimand.offset, len(table))
        turned = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
        return table.assign(**{new: ceiling - table[old] for new, old in turned.items()})

    def effects(
        self, scale: str = "difference", alpha: float = 0.05, band: bool = False
    ) -> pd.DataFrame:
        """Return the effect of assignment, arm 1 against arm 0, in each stratum.

        Parameters
        ----------
        scale : str, default="difference"
            How to compare the reported curves: "difference", "risk_difference" (the same with its
            sign turned), "risk_ratio" or "survival_ratio". For restricted means, the risk is the
            time lost. A ratio's std_error is the ratio times the standard error of its log.
        alpha : float, default=0.05
            One minus the confidence level.
        band : bool, default=False
            Whether each stratum's limits hold at all reporting times at once. The p-values
            stay pointwise.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, time, estimate, std_error, lower, upper, p_value.
        """
        columns = effect_columns(self._contrast(scale), scale, alpha, band=band)
        return tidy_table({"stratum": self._index.strata, "time": self._about.times}, columns)

    def _contrast(self, scale: str = "difference") -> ArmContrast:
        if scale == "hazard_ratio":
            raise ValueError(
                "A hazard ratio needs the curves at all times, which a result does not hold. Use "
                "model.summaries(), sensitivity.grid(model, scale='hazard_ratio'), or pool(models)."
            )
        check_choice("scale", scale, SCALES)
        curves = self._index.curves
        unit = np.broadcast_to(self._about.estimand.ceiling, curves.shape)
        return ArmContrast(self._estimates, curves, unit, offset=self._about.estimand.offset)

    def strata(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each stratum's share of the population.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, estimate, std_error, lower, upper, expected_size.
        """
        columns = estimate_columns(
            self._estimates.derive(np.positive, self._index.shares), alpha, bounded=True
        )
        columns["expected_size"] = columns["estimate"] * self._about.n_rows
        return tidy_table({"stratum": self._index.strata}, columns)

    def decomposition(self, alpha: float = 0.05) -> pd.DataFrame:
        """Split the intention-to-treat effect into each stratum's share × effect.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, time, estimate, std_error, lower, upper, p_value. The rows of the
            stratum ``all`` are the sum of the others.
        """
        totals = contributions(self._estimates, self._index, self._about.estimand.ceiling)
        tables = []
        for name, estimates in totals.items():
            keys = {"stratum": [name], "time": self._about.times}
            tables.append(tidy_table(keys, estimate_columns(estimates, alpha)))
        return pd.concat(tables, ignore_index=True)

    def tests(self) -> pd.DataFrame:
        """Test hypotheses about the effects at all reporting times at once.

        The hypotheses are: no effect, in each stratum; equal effects across strata; and no
        effect among always- and never-takers, which is the exclusion restriction if principal
        ignorability holds. The statistic is the largest absolute z-value, and the p-value
        allows for the correlation between times and strata.

        Returns
        -------
        pandas.DataFrame
            Columns hypothesis, statistic, p_value.
        """
        if not self._about.errors:
            warnings.warn(self._about.why_no_errors, InferenceWarning, stacklevel=2)
        families = hypotheses(self._estimates, self._index, self._about.estimand.ceiling)
        rows = [(name, *family.test()) for name, family in families.items()]
        return pd.DataFrame(rows, columns=["hypothesis", "statistic", "p_value"])

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that printing shows, by title."""
        strata, effects = self.strata(), self.effects()
        strata["expected_size"] = strata["expected_size"].map("{:,.0f}".format)
        effects["time"] = effects["time"].map("{:g}".format)
        effects["p_value"] = effects["p_value"].map(
            lambda p: "<0.0001" if p < 1e-4 else "NaN" if np.isnan(p) else f"{p:.4f}"
        )
        title = "Effects, arm 1 minus arm 0, with 95% pointwise intervals"
        return {"Strata": strata, title: effects}

    def summary(self) -> str:
        """Return the strata, the effects and the notes as text.

        Returns
        -------
        str
            The same text as the ``repr``. Notebooks show it as HTML tables.
        """
        parts = ["\n".join(self._about.heading)]
        for title, table in self._tables().items():
            parts.append(f"{title}\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
        if self.notes:
            bullet = textwrap.TextWrapper(96, initial_indent="- ", subsequent_indent="  ")
            parts.append("\n".join(["Notes", *map(bullet.fill, self.notes)]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(line)}</p>" for line in self._about.heading]
        for title, table in self._tables().items():
            parts.append(f"<p><b>{title}</b></p>")
            parts.append(table.to_html(index=False, float_format="{:.4f}".format))
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self.notes])
