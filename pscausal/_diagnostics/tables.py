"""The tables that describe a fit."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.sample import SortedSample
from .._data.ties import snap
from .._data.times import unseen_times
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array
from ..exceptions import SupportWarning
from .evidence import Evidence
from .form import checks_table
from .learners import find_separated, selection_table, separation_table
from .timing import landmark_table, switching_table

_NAMES = (
    *("cells", "overlap", "clipped", "effective_sizes", "losses", "bootstrap_failures"),
    *("negative_complier_scores", "cross_fitted", "warnings", "checks", "separation"),
    *("switching", "landmark", "selection"),
)


def shown(table: pd.DataFrame, sample: SortedSample) -> pd.DataFrame:
    """Fit a table to be read. Programs get the same rows and columns for every kind of outcome."""
    if not sample.yes_or_no:
        return table
    idle = table.filter(["nuisance", "probability"]).isin(["censoring", "uncensored"]).any(axis=1)
    table = table[~idle].drop(columns="last_time", errors="ignore")
    return table.rename(columns={"censored": "no_event"})


class Diagnostics(Mapping[str, Any]):
    """A fit's diagnostics, by attribute or by key. Each is computed when it is first read."""

    def __init__(self, fit: CrossFit, failures: Counter[str], warnings: list[str]) -> None:
        self._fit, self._failures = fit, failures
        self.cross_fitted, self.warnings = fit.cross_fitted, warnings

    def __getitem__(self, name: str) -> Any:
        if name not in _NAMES:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{self._shown(name)}" for name in self)

    def _shown(self, name: str) -> Any:
        value = self[name]
        return shown(value, self._fit.sample) if isinstance(value, pd.DataFrame) else value

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Rows, events and the end of follow-up in each cell."""
        sample, rows = self._fit.data.sample, []
        for cell, part in sample.cells.items():
            size, events = part.stop - part.start, int(sample.event[part].sum())
            rows.append(
                (*cell, size, events, int((~sample.ended[part]).sum()), sample.time[part][-1])
            )
        columns = ["assigned", "received", "rows", "events", "censored", "last_time"]
        table = pd.DataFrame(rows, columns=columns)
        table = table[[*sample.grouping.keys, *columns[2:]]]
        if sample.competing is None:
            return table
        return table.assign(competing=table.rows - table.events - table.censored)

    @cached_property
    def overlap(self) -> pd.DataFrame:
        """The range of each fitted probability, over rows and repeats."""
        names = ["propensity", "treated under arm 0", "treated under arm 1", "uncensored"]
        chances = np.hstack(
            [[r.propensity, *r.treated, 1 / r.censoring_weight] for r in self._fit.own_predictions]
        )
        low, middle, high = np.quantile(chances, [0, 0.5, 1], axis=1)
        return pd.DataFrame(
            {"probability": names, "minimum": low, "median": middle, "maximum": high}
        )

    @cached_property
    def clipped(self) -> pd.DataFrame:
        """The number of rows whose weight the floor changed, in any repeat."""
        return pd.DataFrame(Evidence(self._fit).n_clipped().items(), columns=["nuisance", "rows"])

    @cached_property
    def negative_complier_scores(self) -> int:
        """The number of rows in which treatment is fitted as likelier under arm 0."""
        return Evidence(self._fit).n_negative

    @cached_property
    def effective_sizes(self) -> pd.DataFrame:
        """Kish's effective size of the weighted rows behind each curve; the repeats' median."""
        rows = Evidence(self._fit).effective_sizes()
        return pd.DataFrame(rows, columns=["stratum", "arm", "rows", "effective_size"])

    @cached_property
    def losses(self) -> pd.DataFrame:
        """Each model's log loss beside a constant's, on the first repeat's held-out rows."""
        rows = []
        for stage in self._fit.stages:
            for (name, where), found in stage.likelihoods.items():
                losses = (-found.mean_log(chance) for chance in (found.model, found.constant))
                place = stage.rows.grouping.rows_name(where)
                rows.append((name, place, int(found.counted.sum()), *losses))
        return pd.DataFrame(
            rows, columns=["nuisance", "fitted_on", "rows", "loss", "constant_loss"]
        )

    @cached_property
    def bootstrap_failures(self) -> pd.DataFrame:
        """The causes for which replicates failed, with their counts."""
        return pd.DataFrame(self._failures.most_common(), columns=["cause", "replicates"])

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Score tests of the default models' form, with the size of each departure."""
        return checks_table(self._fit)

    @cached_property
    def separation(self) -> pd.DataFrame:
        """The models that needed the ridge, why, and whether that was worth a warning."""
        return separation_table(find_separated(self._fit))

    @cached_property
    def switching(self) -> pd.DataFrame:
        """Who switched when, by arm and first treatment; empty without switch times."""
        return switching_table(self._fit)

    @cached_property
    def landmark(self) -> pd.DataFrame:
        """Who reached the landmark in each arm, and why the others did not; empty without one."""
        return landmark_table(self._fit)

    @cached_property
    def selection(self) -> pd.DataFrame:
        """Each candidate's held-out loss, and whether it was chosen; empty without candidates."""
        return selection_table(self._fit)


def at_risk_table(sample: SortedSample, times: Array) -> pd.DataFrame:
    """Count each cell's rows by what has become of them at each time."""
    if fault := unseen_times(times, sample):
        warnings.warn(
            f"{fault} Do not use the counts at those times.", SupportWarning, stacklevel=3
        )
    flags = {"events": sample.event, "censored": ~sample.ended}
    if sample.competing is not None:
        flags["competing"] = sample.competing
    tables = []
    for cell, rows in sample.cells.items():
        time = snap(sample.time[rows], times)
        gone = np.searchsorted(time, times, side="right")
        columns = {"time": times, "at_risk": len(time) - gone}
        columns |= {name: np.append(0, flag[rows].cumsum())[gone] for name, flag in flags.items()}
        columns["n_risk"] = len(time) - np.searchsorted(time, times)
        tables.append(
            pd.DataFrame({**dict(zip(sample.grouping.keys, cell, strict=False)), **columns})
        )
    return pd.concat(tables, ignore_index=True)
