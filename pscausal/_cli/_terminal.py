"""What a run prints."""

import os
import sys
from collections.abc import Sequence

import pandas as pd

from ..report._contents import Contents

# A run's output fits one screen, and its closing lines take these.
_MOST_LINES, _CLOSING = 45, 4
# So many warnings are printed however long the rest is.
_FEWEST_WARNINGS = 3


class Terminal:
    """Prints, and counts its lines. Unless `verbose`, warnings that do not fit are only counted."""

    def __init__(self, *, verbose: bool) -> None:
        self.verbose, self._n_lines = verbose, 0

    def say(self, text: str) -> None:
        """Print results."""
        self._n_lines += text.count("\n") + 1
        try:
            print(text, flush=True)
        except BrokenPipeError:  # as after `| head`; the files are still wanted
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def warn(self, text: str) -> None:
        """Print a warning."""
        self._n_lines += text.count("\n") + 1
        print(f"pscausal: warning: {text}", file=sys.stderr)

    def warn_of(self, texts: Sequence[str]) -> None:
        """Print the warnings that the report holds too."""
        room = max(_MOST_LINES - _CLOSING - self._n_lines, _FEWEST_WARNINGS)
        shown = texts if self.verbose or len(texts) <= room + 1 else texts[:room]
        for text in shown:
            self.warn(text)
        if rest := len(texts) - len(shown):
            self.warn(f"{rest} more warnings are in the report, and --verbose prints them.")

    def flow(self, counts: pd.DataFrame, arms: Sequence[str]) -> None:
        """Print the rows at each step. Unless verbose, leave out the steps that hold nobody."""
        counts = counts if self.verbose else counts[counts["total"] > 0]
        names = {f"arm {arm}": name for arm, name in enumerate(arms)}
        self.say("\n" + counts.to_string(index=False, header=[names.get(k, k) for k in counts]))


def all_tables(contents: Contents, unit: str | None) -> str:
    """Return the tables of the CSV files, on their scale."""
    result = contents.fit.model.result_
    tables = {
        "Intention to treat: the effect on everybody, arm 1 minus arm 0": (
            contents.intention_to_treat.effects().drop(columns="stratum")
        )
    }
    if contents.competing is not None:
        title = "The competing event: effects on being without it, arm 1 minus arm 0"
        tables[title] = contents.competing.effects()
    if (table := contents.subgroups) is not None:
        last = table[table["time"] == result.times[-1]]
        tables["Subgroups" if len(result.times) == 1 else "Subgroups at the last time"] = last.loc[
            :, :"p_interaction"
        ].drop(columns=["std_error", "p_value"])
    parts = [f"Times are in {unit}."] if unit else []
    parts.append("Below, as in the CSV files, an effect above 0 means fewer events in arm 1.")
    parts += [result.summary(), *(f"{title}\n{as_text(rows)}" for title, rows in tables.items())]
    return "\n\n".join(parts)


def as_text(table: pd.DataFrame) -> str:
    """Write a table of effects."""
    shown = table.assign(time=table["time"].map("{:g}".format))
    for name in {"p_value", "p_interaction"} & set(table):
        shown[name] = table[name].map(lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}")
    return shown.to_string(index=False, float_format="{:.4f}".format)
