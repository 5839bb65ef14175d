"""A report's names and its one scale, which every section uses."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._inference.result import Result
from ..plot._style import ARROWS, STRATUM_NAMES, decimals_for, fixed, plain, stratum_names
from ._blocks import Table
from ._text import cells, joined, table_of

# The characters of an arm's or a stratum's name, and of a covariate's, that fit in a figure.
_ROOM, _COVARIATE_ROOM = 23, 40
_CODE_NAMES = re.compile(
    r"\b(?:(?P<stratum>(?:always|never)_taker)\b|arm (?P<arm>[01])(?![\w'])"
    r"|cell \(assigned=(?P<assigned>[01]), received=(?P<received>[01])\))"
)


@dataclass(frozen=True)
class ReportOptions:
    """What the report says that the model does not know; see `write_report`.

    A command also gives the text of its `options`, the SHA-256 of its `inputs` by name, and
    what to `reword` the library's advice with.
    """

    title: str
    arm_labels: Sequence[str]
    stratum_labels: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    time_unit: str | None = None
    flow: pd.DataFrame | None = None
    event_name: str | None = None
    event_is: str | None = None
    labels: Mapping[Any, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    options: str = ""
    inputs: Mapping[str, str] = field(default_factory=dict)
    reword: Callable[[str], str] = str


class ReportTerms:
    """Puts results in a report's terms: the user's names, percent, and risk or survival.

    `last` is the last reporting time, and `columns` are the covariates' names. The report is of
    restricted `means`, or else of risks if the event is `rare` or has a name.
    """

    def __init__(
        self,
        options: ReportOptions,
        last: float,
        columns: Sequence[object],
        *,
        means: bool,
        rare: bool,
        has_errors: bool,
    ) -> None:
        self.options, self.last, self._columns = options, last, list(map(str, columns))
        self.means, self.has_errors = means, has_errors
        self.arms = [str(options.arm_labels[arm]) for arm in (0, 1)]
        self.names, self.unit = stratum_names(options.stratum_labels), options.time_unit
        # Figures have no room for a long name, so they use the usual one.
        self.drawn_arms = self.arms if max(map(len, self.arms)) <= _ROOM else ["Arm 0", "Arm 1"]
        self.drawn_names = {
            key: name if len(name) <= _ROOM else STRATUM_NAMES[key]
            for key, name in self.names.items()
        }
        self.event = options.event_name or "the event"
        self.when = self.moment(last)

        # An event with a name reads well only as a risk: not "free of finding a job".
        named = options.event_name or options.event_is == "good"
        self.risk = not self.means and bool(named or rare)
        self.chance = "chance" if options.event_is == "good" else "risk"
        self.factor = 1 if self.means else 100
        self.points = (self.unit or "units of time") if self.means else "percentage points"
        self.scale = "risk_difference" if self.risk else "difference"
        if self.means:
            self.quantity, by = "mean event-free time", "up to"
        elif self.risk:
            self.quantity, by = f"{self.chance} of {self.event}", "by"
        else:
            self.quantity, by = "chance of being event-free", "at"
        # What is compared, such as "risk of death by 180 days".
        self.outcome = f"{self.quantity} {by} {self.when}"
        self.contrast = f"{self.arms[1]} minus {self.arms[0]}"

    @property
    def drawn(self) -> dict[str, Any]:
        """The options that give a plot the report's names."""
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

    def moment(self, time: float) -> str:
        """Name a time, to follow "at"."""
        if time == 1 and self.unit in ("hours", "days", "weeks", "months", "years"):
            return f"1 {self.unit[:-1]}"
        return f"{time:g} {self.unit}" if self.unit else f"time {time:g}"

    def who(self, stratum: str) -> str:
        """Name a stratum inside a sentence."""
        name = self.names[stratum]
        return name.lower() if name == STRATUM_NAMES[stratum] else f"the “{name}” group"

    def label(self, column: object) -> str:
        """Name a column as the user does."""
        return {str(k): v for k, v in self.options.labels.items()}.get(str(column), str(column))

    def covariate(self, name: object, *, drawn: bool = False) -> str:
        """Name a column, or one of its levels such as ``sex=F``, for a table or a figure."""
        name, columns = str(name), self._columns
        owners = (own for own in columns if f"{name}=".startswith((f"{own}=", f"{own} missing=")))
        column = max(owners, key=len, default=name)
        label = self.label(column)
        label = column if drawn and len(label) > _COVARIATE_ROOM else label
        return label if name == column else f"{label}: {name[len(column) + 1 :]}"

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

        return _CODE_NAMES.sub(name, self.options.reword(text))

    def scaled(self, rows: pd.DataFrame, factor: float | None = None) -> pd.DataFrame:
        """Multiply estimates and limits, by default into the report's unit."""
        factor = factor or self.factor
        lower, upper = ("lower", "upper") if factor > 0 else ("upper", "lower")
        pairs = {"estimate": "estimate", "lower": lower, "upper": upper}
        return rows.assign(**{new: factor * rows[old] for new, old in pairs.items()})

    def effects(self, differences: pd.DataFrame) -> pd.DataFrame:
        """Put differences in survival on the report's scale."""
        return self.scaled(differences, -self.factor if self.risk else self.factor)

    def curves(self, result: Result) -> pd.DataFrame:
        """Return a result's curves on the report's scale."""
        return self.scaled(result.risk() if self.risk else result.survival())

    def at_last(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Keep the last reporting time."""
        return rows[rows["time"] == rows["time"].max()]

    def heading(self, name: str) -> str:
        """Head a column of estimates."""
        return f"{name} (95% CI)" if self.has_errors else name

    def direction(self, value: float) -> str:
        """Say which way a difference goes."""
        return (("lower", "higher"), ("shorter", "longer"))[self.means][int(value > 0)]

    def signed(self, value: float, digits: int, unit: str = "") -> str:
        """Write a difference as its size and its direction, such as "2.0 lower"."""
        size = " ".join(filter(None, [fixed(abs(value), digits), unit]))
        return f"{size} {self.direction(value)}" if abs(value) > 1e-12 else size

    def spoken(self, row: pd.Series) -> str:
        """Write an effect on the report's scale, always as that of arm 1, to follow "was"."""
        estimate, lower, upper = row[["estimate", "lower", "upper"]]
        digits = decimals_for(estimate, lower, upper)
        size = self.signed(estimate, digits, self.points) if abs(estimate) > 1e-12 else "the same"
        if np.isnan(lower):
            return f"{size} with {self.arms[1]}"
        limits = f"{self.signed(lower, digits)} to {self.signed(upper, digits)}"
        if lower * upper > 0:
            near, far = sorted((lower, upper), key=abs)
            limits = f"{fixed(abs(near), digits)} to {self.signed(far, digits)}"
        return f"{size} with {self.arms[1]} (95% CI {limits})"

    def favoured(self, value: float) -> int:
        """Return the arm that a difference favours, where the event is known to be good or bad."""
        return int(((value < 0) == self.risk) == (self.options.event_is == "bad"))

    def mark_direction(self, ax: Any) -> None:
        """Reword what a plot says of the two sides of an axis of effects."""
        for text in ax.texts:
            if (side := text.get_gid()) in ARROWS:
                value = -1 if side == "left" else 1
                meaning = f"{self.direction(value)} with {self.drawn_arms[1]}"
                if self.options.event_is:
                    meaning = f"favours {self.drawn_arms[self.favoured(value)]}"
                text.set_text(ARROWS[side].format(plain(meaning)))

    def table(
        self, frame: pd.DataFrame, caption: str, estimate: str = "Estimate", **more: Any
    ) -> Table:
        """Write a frame with the user's names, and with estimates and limits in one column."""
        names: dict[str, Any] = {"stratum": self.names, "variable": self.label}
        names |= dict.fromkeys(("arm", "assigned", "received", "first"), dict(enumerate(self.arms)))
        names |= dict.fromkeys(("rows", "fitted_on", "probability"), self._renamed_if_text)
        names["covariate"] = self.covariate
        frame = frame.assign(**{k: frame[k].map(v) for k, v in names.items() if k in frame})
        if "estimate" in frame:
            frame = frame.assign(estimate=cells(frame))
            frame = frame.drop(columns=["std_error", "lower", "upper"], errors="ignore")
        if "p_value" in frame and frame["p_value"].isna().all():
            frame = frame.drop(columns="p_value")
        if "note" in frame and not frame["note"].any():
            frame = frame.drop(columns="note")
        time = f"Time ({self.unit})" if self.unit else "Time"
        headings = {"estimate": self.heading(estimate), "time": time} | more.pop("headings", {})
        return table_of(frame, caption, headings, **more)

    def _renamed_if_text(self, value: object) -> object:
        return self.renamed(value) if isinstance(value, str) else value
