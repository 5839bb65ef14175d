"""The result of an analysis, as tidy tables."""

import html
import itertools
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import check_choice, check_number
from .._utils.typing import Array
from ..exceptions import InferenceWarning
from .estimates import Bootstrap, Estimates
from .vector import Positions

SCALES = ("difference", "risk_ratio", "survival_ratio")
NO_ERRORS = (
    "Singly robust methods have no valid analytic standard errors, so errors, intervals and "
    "p-values are missing. The bootstrap gives them: set n_bootstrap, for example to 500."
)


@dataclass(frozen=True)
class Description:
    """What a result is of. `errors` names their source, and is empty if there are none."""

    times: Array
    estimand: str
    method: str
    n_rows: int
    design: str
    errors: str

    @property
    def ceiling(self) -> Array:
        """The value of a curve without events."""
        return self.times if self.estimand == "rmst" else np.ones(len(self.times))


def effect_columns(
    estimates: Estimates, curves: Array, ceiling: Array, scale: str, alpha: float, *, band: bool
) -> dict[str, Array]:
    """Compute the effect columns for (families, 2, times) entries of `estimates`."""
    check_choice("scale", scale, SCALES)
    arms = curves[:, 1], curves[:, 0]
    if scale == "difference":
        differences = estimates.derive(np.subtract, *arms, unit=ceiling)
        columns = _columns(differences, alpha, band=band, stacklevel=4)
        # No difference is larger than the ceiling; a raw estimate that is stays inside its limits.
        reach = np.maximum(np.resize(ceiling, len(columns["lower"])), np.abs(columns["estimate"]))
        return columns | {
            side: np.clip(columns[side], -reach, reach) for side in ("lower", "upper")
        }

    def ratio(one: Array, zero: Array) -> Array:
        return (ceiling - one) / (ceiling - zero) if scale == "risk_ratio" else one / zero

    logs = estimates.derive(lambda one, zero: np.log(ratio(one, zero)), *arms)
    columns = _columns(logs, alpha, band=band, stacklevel=4)
    with np.errstate(over="ignore"):
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.exp(columns[name])
    columns["std_error"] = columns["std_error"] * columns["estimate"]
    if undefined := int((~np.isfinite(logs.value)).sum()):
        warnings.warn(
            f"{undefined} of {logs.value.size} values of the {scale} are 0, infinite or missing, "
            "without an interval, because a risk or a survival probability is not above 0 there. "
            "Use scale='difference', or other times.",
            InferenceWarning,
            stacklevel=3,
        )
    elif isinstance(logs, Bootstrap) and (lost := np.isinf(logs.replicates).sum(axis=0).max()):
        warnings.warn(
            f"The {scale} is 0 or infinite in up to {lost} of {len(logs.replicates)} replicates. "
            "They count in the percentile intervals, but not in std_error or bands. Use "
            "scale='difference', or times with more events.",
            InferenceWarning,
            stacklevel=3,
        )
    return columns


def _columns(
    estimates: Estimates,
    alpha: float,
    *,
    band: bool = False,
    bounded: bool = False,
    stacklevel: int = 3,
) -> dict[str, Array]:
    alpha = check_number("alpha", alpha, 0, 1)
    if isinstance(estimates, Bootstrap):
        count, needed = len(estimates.replicates), np.ceil(2 / alpha - 1 - 1e-9)
        if count < needed:
            warnings.warn(
                f"alpha={alpha:g} needs at least {needed:,.0f} bootstrap replicates, and there are "
                f"{count:,}. The limits are only their range, which is too narrow. Raise "
                "n_bootstrap, or alpha.",
                InferenceWarning,
                stacklevel=stacklevel,
            )
    lower, upper = estimates.interval(alpha, band=band, bounded=bounded)
    columns = {
        "estimate": estimates.value,
        "std_error": estimates.std_error,
        "lower": lower,
        "upper": upper,
    }
    if not bounded:
        columns["p_value"] = estimates.p_value()
    return {name: values.ravel() for name, values in columns.items()}


def _table(keys: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
    labels = zip(*itertools.product(*keys.values()), strict=True)
    return pd.DataFrame(dict(zip(keys, labels, strict=True)) | columns)


class Result:
    """Estimates by stratum, with their uncertainty. The estimators make it; users do not.

    Every method returns a new, tidy DataFrame. After a bootstrap, the same columns hold the
    bootstrap's standard errors and percentile intervals.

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
        self.times, self.estimand = about.times.copy(), about.estimand
        self.notes = tuple(notes) if about.errors else (NO_ERRORS, *notes)

    def survival(self, alpha: float = 0.05, band: bool = False) -> pd.DataFrame:
        """Return each stratum's curve under each arm.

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
        curves = self._estimates.derive(np.positive, self._index.curves, unit=self._about.ceiling)
        keys = {"stratum": self._index.strata, "arm": (0, 1), "time": self._about.times}
        return _table(keys, _columns(curves, alpha, band=band, bounded=True))

    def effects(
        self, scale: str = "difference", alpha: float = 0.05, band: bool = False
    ) -> pd.DataFrame:
        """Return the effect of assignment, arm 1 against arm 0, in each stratum.

        Parameters
        ----------
        scale : {"difference", "risk_ratio", "survival_ratio"}, default="difference"
            How to compare the reported curves. For restricted means, the risk is the time lost.
            A ratio's limits are found on the log scale, and its std_error is the ratio times
            the standard error of its log.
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
        curves, ceiling = self._index.curves, self._about.ceiling
        columns = effect_columns(self._estimates, curves, ceiling, scale, alpha, band=band)
        return _table({"stratum": self._index.strata, "time": self._about.times}, columns)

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
        columns = _columns(
            self._estimates.derive(np.positive, self._index.shares), alpha, bounded=True
        )
        columns["expected_size"] = columns["estimate"] * self._about.n_rows
        return _table({"stratum": self._index.strata}, columns)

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
        strata, shares, curves = self._index
        shares = np.broadcast_to(shares[:, None], curves[:, 0].shape)
        factors = np.stack([shares, curves[:, 1], curves[:, 0]], axis=1)

        def total(*terms: Array) -> Array:
            parts = [terms[k] * (terms[k + 1] - terms[k + 2]) for k in range(0, len(terms), 3)]
            return np.sum(parts, axis=0)

        sums = dict(zip(strata, factors, strict=True)) | {"all": np.concatenate(factors)}
        tables = []
        for name, entries in sums.items():
            estimates = self._estimates.derive(total, *entries, unit=self._about.ceiling)
            keys = {"stratum": [name], "time": self._about.times}
            tables.append(_table(keys, _columns(estimates, alpha)))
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
            warnings.warn(NO_ERRORS, InferenceWarning, stacklevel=2)
        strata, _, curves = self._index

        def effects(chosen: list[int]) -> Estimates:
            arms = curves[chosen, 1], curves[chosen, 0]
            return self._estimates.derive(np.subtract, *arms, unit=self._about.ceiling)

        families = {f"no effect: {stratum}": effects([k]) for k, stratum in enumerate(strata)}
        if len(strata) > 1:
            one, other = (curves[side] for side in np.triu_indices(len(strata), 1))
            families["equal effects across strata"] = self._estimates.derive(
                lambda a1, a0, b1, b0: (a1 - a0) - (b1 - b0),
                *(side[:, arm] for side in (one, other) for arm in (1, 0)),
                unit=self._about.ceiling,
            )
            unmoved = [k for k, stratum in enumerate(strata) if stratum.endswith("_taker")]
            families["exclusion restriction"] = effects(unmoved)
        rows = [(name, *family.test()) for name, family in families.items()]
        return pd.DataFrame(rows, columns=["hypothesis", "statistic", "p_value"])

    def _sections(self) -> tuple[str, dict[str, pd.DataFrame]]:
        about = self._about
        quantity = "restricted mean survival time" if about.estimand == "rmst" else "survival"
        errors = f"; errors from {about.errors}" if about.errors else ""
        heading = (
            f"Effect of assignment on {quantity} ({about.method.replace('_', ' ')})\n"
            f"{about.n_rows:,} rows; {about.design}{errors}"
        )
        strata, effects = self.strata(), self.effects()
        strata["expected_size"] = strata["expected_size"].map("{:,.0f}".format)
        effects["time"] = effects["time"].map("{:g}".format)
        effects["p_value"] = effects["p_value"].map(
            lambda p: "<0.0001" if p < 1e-4 else "NaN" if np.isnan(p) else f"{p:.4f}"
        )
        title = "Effects, arm 1 minus arm 0, with 95% pointwise intervals"
        return heading, {"Strata": strata, title: effects}

    def summary(self) -> str:
        """Return the strata, the effects and the notes as text.

        Returns
        -------
        str
            The same text as the ``repr``. Notebooks show it as HTML tables.
        """
        heading, tables = self._sections()
        parts = [heading]
        for title, table in tables.items():
            parts.append(f"{title}\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
        if self.notes:
            notes = (
                textwrap.fill(n, 96, initial_indent="- ", subsequent_indent="  ")
                for n in self.notes
            )
            parts.append("\n".join(["Notes", *notes]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        heading, tables = self._sections()
        parts = [f"<p>{html.escape(line)}</p>" for line in heading.splitlines()]
        for title, table in tables.items():
            parts.append(f"<p><b>{title}</b></p>")
            parts.append(table.to_html(index=False, float_format="{:.4f}".format))
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self.notes])
