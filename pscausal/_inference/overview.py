"""A result in words: its heading, and its main tables as text or HTML."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.timing import Timing
from .._data.words import Words, words_for
from .._formulas.estimands import Estimand
from .._utils.typing import Array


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


@dataclass(frozen=True)
class Overview:
    """What printing a result shows."""

    about: Description
    strata: pd.DataFrame
    effects: pd.DataFrame
    notes: tuple[str, ...]

    def _tables(self) -> dict[str, pd.DataFrame]:
        sizes = self.strata["expected_size"].map("{:,.0f}".format)
        effects = self.effects.assign(
            time=self.effects["time"].map("{:g}".format),
            p_value=self.effects["p_value"].map(
                lambda p: "<0.0001" if p < 1e-4 else "NaN" if np.isnan(p) else f"{p:.4f}"
            ),
        )
        title = "Effects, arm 1 minus arm 0, with 95% pointwise intervals"
        return {"Strata": self.strata.assign(expected_size=sizes), title: effects}

    def text(self) -> str:
        """Return plain text."""
        parts = ["\n".join(self.about.heading)]
        for title, table in self._tables().items():
            parts.append(f"{title}\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
        if self.notes:
            notes = (
                textwrap.fill(n, 96, initial_indent="- ", subsequent_indent="  ")
                for n in self.notes
            )
            parts.append("\n".join(["Notes", *notes]))
        return "\n\n".join(parts)

    def html(self) -> str:
        """Return HTML for a notebook."""
        parts = [f"<p>{html.escape(line)}</p>" for line in self.about.heading]
        for title, table in self._tables().items():
            parts.append(f"<p><b>{title}</b></p>")
            parts.append(table.to_html(index=False, float_format="{:.4f}".format))
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self.notes])
