"""The page's names and its one scale, which every section speaks through."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.tables import shown
from .._estimators.finished import about
from .._inference.result import Result
from ..plot._style import STRATUM_NAMES, decimals_for, fixed, stratum_names, with_limits
from ._contents import Contents
from ._html import folded, table

_ROOM = 23
_CODE_NAMES = re.compile(
    r"\b(?:(?P<stratum>(?:always|never)_taker)\b|arm (?P<arm>[01])(?![\w'])"
    r"|cell \(assigned=(?P<assigned>[01]), received=(?P<received>[01])\))"
)


@dataclass(frozen=True)
class ReportOptions:
    """What the page says that the model does not know; see `write_report`.

    A command also gives the text of its `options`, the SHA-256 of its `inputs` by name, and
    what to `reword` the library's advice with.
    """

    title: str
    arm_labels: Sequence[str]
    stratum_labels: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    time_unit: str | None = None
    flow: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    options: str = ""
    inputs: Mapping[str, str] = field(default_factory=dict)
    reword: Callable[[str], str] = str


class ReportContext:
    """Turns results into the page's terms: the user's labels, percent, and risk or survival."""

    def __init__(self, contents: Contents, wording: ReportOptions) -> None:
        self.contents, self.wording, self.fit = contents, wording, contents.fit
        self.model, self.result = self.fit.model, self.fit.model.result_
        self.about = about(self.result)
        self.yes_or_no, self.words = self.about.yes_or_no, self.about.words
        self.arms = [str(wording.arm_labels[arm]) for arm in (0, 1)]
        self.names, self.unit = stratum_names(wording.stratum_labels), wording.time_unit
        # Figures have no room for a long name, so they use the usual one.
        self.drawn_arms = self.arms if max(map(len, self.arms)) <= _ROOM else ["Arm 0", "Arm 1"]
        self.drawn_names = {
            key: name if len(name) <= _ROOM else STRATUM_NAMES[key]
            for key, name in self.names.items()
        }
        self.last = float(self.result.times[-1])
        self.when = self.moment(self.last)
        self.timing = self.about.timing
        self.settled = self.moment(self.timing.settled)
        self.windowed = self.timing.window is not None
        self.conditional = self.timing.landmark is not None
        self.has_switch_model = "switch" in self.fit.analysis.sufficient[0]
        # These follow a treatment and a quantity, and are empty where they do not apply.
        self.then = f" at {self.settled}" if self.timing.name else ""
        self.given = ", conditional on reaching the landmark" if self.conditional else ""
        self.means = self.result.estimand == "rmst"
        self.mixed = len(self.model.strata_) > 1
        self.has_errors = bool(self.about.errors)
        self.risk = not self.means and (
            contents.xi_scale == "risk" or contents.competing is not None or self.yes_or_no
        )
        self.factor = 1 if self.means else 100
        self.points = (self.unit or "units of time") if self.means else "percentage points"
        self.measure = "RMST" if self.means else "Risk" if self.risk else "Survival"
        self.difference = f"{self.measure} difference"
        self.scale = "risk_difference" if self.risk else "difference"
        self.axis = f"{self.difference} ({self.points})"
        self.contrast = f"{self.arms[1]} minus {self.arms[0]}"
        if self.means:
            self.quantity = "mean time without the event"
        else:
            self.quantity = "risk of the event" if self.risk else "chance of being event-free"
        self.by = f"{'up to' if self.means else 'by' if self.risk else 'at'} {self.when}"

    @property
    def labels(self) -> dict[str, Any]:
        """The options that make a plot speak like the page."""
        return {
            "stratum_labels": self.drawn_names,
            "arm_labels": self.drawn_arms,
            "time_unit": self.unit,
        }

    @property
    def key(self) -> str:
        """Explain the names that figures use in place of long ones."""
        drawn = [*self.drawn_arms, *self.drawn_names.values()]
        pairs = zip(drawn, [*self.arms, *self.names.values()], strict=True)
        meanings = [f"“{short}” stands for “{name}”" for short, name in pairs if short != name]
        return f"In figures, {joined(meanings)}." if meanings else ""

    def diagnostic(self, name: str) -> pd.DataFrame:
        """Return a table of the fit's diagnostics, without what its outcome has no use for."""
        return shown(self.model.diagnostics_[name], self.fit.sample)

    def over_time(self, summary: str, content: str) -> str:
        """Fold away a table of all times, unless the outcome has only one."""
        return "" if self.yes_or_no else folded(summary, content)

    def moment(self, time: float) -> str:
        """Name a time, to follow "at"."""
        if time == 1 and self.unit in ("hours", "days", "weeks", "months", "years"):
            return f"1 {self.unit[:-1]}"
        return f"{time:g} {self.unit}" if self.unit else f"time {time:g}"

    def who(self, stratum: str) -> str:
        """Name a stratum inside a sentence."""
        name = self.names[stratum]
        return name.lower() if name == STRATUM_NAMES[stratum] else f"the “{name}” group"

    def renamed(self, text: str) -> str:
        """Replace the code names of strata, cells and arms in one of the library's messages."""

        def name(found: re.Match[str]) -> str:
            if found["stratum"]:
                return self.names[found["stratum"]]
            if found["arm"]:
                own = self.arms[int(found["arm"])]
                return found[0] if own.lower() == found[0] else f"{found[0]} ({own})"
            assigned, received = (self.arms[int(found[k])] for k in ("assigned", "received"))
            return f"the group assigned to {assigned} and treated as {received}"

        return _CODE_NAMES.sub(name, self.wording.reword(text))

    def scaled(self, rows: pd.DataFrame, factor: float | None = None) -> pd.DataFrame:
        """Multiply estimates and limits, by default into the page's unit."""
        factor = factor or self.factor
        lower, upper = ("lower", "upper") if factor > 0 else ("upper", "lower")
        pairs = {"estimate": "estimate", "lower": lower, "upper": upper}
        return rows.assign(**{new: factor * rows[old] for new, old in pairs.items()})

    def effects(self, differences: pd.DataFrame) -> pd.DataFrame:
        """Put differences in survival on the page's scale."""
        return self.scaled(differences, -self.factor if self.risk else self.factor)

    def curves(self, result: Result) -> pd.DataFrame:
        """Return a result's curves on the page's scale."""
        return self.scaled(result.risk() if self.risk else result.survival())

    def at_last(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Keep the last reporting time."""
        return rows[rows["time"] == rows["time"].max()]

    def heading(self, name: str) -> str:
        """Head a column of estimates."""
        return f"{name} (95% CI)" if self.has_errors else name

    def fewer(self, value: float, *, of_risk: bool | None = None) -> str:
        """Name the arm with fewer events, given a difference; by default on the page's scale."""
        if not abs(value) > 1e-12:
            return "–" if np.isnan(value) else "neither"
        return self.arms[int((value < 0) == (self.risk if of_risk is None else of_risk))]

    def favouring(self, value: float) -> str:
        """Say that, to follow a difference in a sentence."""
        if not abs(value) > 1e-12:
            return ""
        return f", with fewer events under {self.fewer(value)}"

    def spoken(self, row: pd.Series) -> str:
        """Write an effect, already on the page's scale, for a sentence."""
        digits = decimals_for(row["estimate"], row["lower"], row["upper"])
        estimate, lower, upper = (fixed(row[k], digits) for k in ("estimate", "lower", "upper"))
        limits = "" if np.isnan(row["lower"]) else f" (95% CI {lower} to {upper})"
        return f"{estimate} {self.points}{limits}{self.favouring(row['estimate'])}"

    def table(
        self,
        frame: pd.DataFrame,
        caption: str = "",
        estimate: str = "Estimate",
        *,
        of_risk: bool | None = None,
    ) -> str:
        """Show a table with the user's names, and with estimates and limits in one column.

        With `of_risk`, as in `fewer`, estimates are differences, and the arm with fewer events
        follows each.
        """
        arms = dict(enumerate(self.arms))
        labels = {"stratum": self.names, "arm": arms, "assigned": arms, "received": arms}
        labels["first"] = arms
        frame = frame.assign(**{k: frame[k].map(v) for k, v in labels.items() if k in frame})
        if "estimate" in frame:
            arm = [self.fewer(value, of_risk=of_risk) for value in frame["estimate"]]
            frame = frame.assign(estimate=cells(frame))
            if of_risk is not None:
                frame.insert(list(frame).index("estimate") + 1, "fewer_events_with", arm)
            frame = frame.drop(columns=["std_error", "lower", "upper"], errors="ignore")
        if "p_value" in frame and frame["p_value"].isna().all():
            frame = frame.drop(columns="p_value")
        time = f"Time ({self.unit})" if self.unit else "Time"
        return table(frame, caption, {"estimate": self.heading(estimate), "time": time})


def cells(rows: pd.DataFrame, like: pd.DataFrame | None = None) -> list[str]:
    """Write each row's estimate with its limits, to the digits that suit the rows `like`."""
    like = rows if like is None else like
    digits = map(decimals_for, like["estimate"], like["lower"], like["upper"])
    values = rows[["estimate", "lower", "upper"]].itertuples(index=False)
    return [
        "–" if np.isnan(estimate) else with_limits(estimate, lower, upper, count)
        for (estimate, lower, upper), count in zip(values, digits, strict=True)
    ]


def joined(items: Sequence[str], word: str = "and") -> str:
    """List items in a sentence."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capital(text: str) -> str:
    """Begin a sentence, leaving the rest of a label as it is."""
    return text[:1].upper() + text[1:]
