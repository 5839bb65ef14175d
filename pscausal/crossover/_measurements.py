"""What the models know of a person at a time: the covariates, and the latest measurements."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.encoding import Encoder
from .._data.table import column_names, materialised, plain_values, take_rows, to_pandas
from .._data.target import as_time
from .._data.ties import snap
from .._utils.checks import check_choice, listing, named
from .._utils.typing import Array, Covariates, Target
from ._histories import Histories


class Measurements:
    """The baseline covariates, and the visits in order of person and time.

    Each value is carried forward until it is measured again, and never backward. Everybody has a
    first, empty visit before all time. Unless they are `encoded`, there is no `design`.
    """

    def __init__(
        self,
        table: Covariates,
        visits: Any,
        people: Histories,
        missing: str,
        *,
        encoded: bool = True,
    ) -> None:
        check_choice("missing", missing, ("error", "indicator"))
        self._table, self._labels = table, people.names
        found = _checked(visits, people, column_names(table))
        empty = pd.DataFrame({"person": people.person, "time": -np.inf})
        keys = pd.concat([empty, found[["person", "time"]]]).astype({"person": int, "time": float})
        keys = pd.MultiIndex.from_frame(keys).sort_values()
        self._values = found.set_index(["person", "time"]).reindex(keys).groupby("person").ffill()
        self._person, self.time = (keys.get_level_values(k).to_numpy() for k in (0, 1))
        # One sorted number for a person and a time, so that one search finds any visit.
        self._clock, rank = np.unique(self.time, return_inverse=True)
        self._key = self._person * (len(self._clock) + 1) + rank
        marks_gaps = missing == "indicator"
        self._complete = self._values.notna().all(axis=1).to_numpy() | marks_gaps
        if encoded:
            complete = self._values[self._complete]
            baseline = _encoder(table, people, missing)
            measured = Encoder.fit(complete, fill=marks_gaps)
            self._baseline = baseline.transform(table)
            self._measured = np.full((len(keys), len(measured.names)), np.nan)
            self._measured[self._complete] = measured.transform(complete)
            self.terms = [*baseline.names, *measured.names]

    def latest(self, person: Array, time: Array, *, inclusive: bool = True) -> Array:
        """Return each person's last visit up to a time, or unless `inclusive` before it."""
        rank = np.searchsorted(self._clock, time, side="right" if inclusive else "left")
        return np.searchsorted(self._key, person * (len(self._clock) + 1) + rank) - 1

    def required(self, person: Array, time: Array, when: str) -> Array:
        """Do the same, and refuse anybody who has not had every measurement by then."""
        visit = self.latest(person, time)
        if (lacking := ~self._complete[visit]).any():
            first = self._values.iloc[visit[lacking][0]]
            raise ValueError(
                f"A measurement is needed by {when}, and {named(self._labels[person[lacking]])} "
                f"had none: the first lacks {listing(first.index[first.isna()])} at time "
                f"{time[lacking][0]:g}. Values are never carried backward. Add an earlier visit, "
                "such as one at time 0; or leave that measurement out; or pass missing='indicator'."
            )
        return visit

    def design(self, visit: Array) -> Array:
        """Return the (visits, terms) numbers for a linear model."""
        return np.hstack([self._baseline[self._person[visit]], self._measured[visit]])

    def frame(self, visit: Array) -> pd.DataFrame:
        """Return the same as the user gave it, for the user's own model."""
        parts = to_pandas(take_rows(self._table, self._person[visit])), self._values.iloc[visit]
        joined = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return joined.rename(columns=str)


def check_labels(table: Covariates, y: Target) -> None:
    """Refuse visits whose people could be named either by position or by the index of `y`."""
    labelled = isinstance(y, pd.DataFrame) and not y.index.equals(pd.RangeIndex(len(y)))
    if labelled and not isinstance(table, pd.DataFrame):
        raise ValueError(
            "y has an index and X has none, so the people of visits could be labels or positions. "
            "For labels, give X that index, as in pd.DataFrame(X, index=y.index). For positions, "
            "pass y.reset_index(drop=True)."
        )


def _encoder(table: Covariates, people: Histories, missing: str) -> Encoder:
    gaps = to_pandas(table).isna()
    if missing == "error" and gaps.any(axis=None):
        raise ValueError(
            f"X has missing values in {listing(gaps.columns[gaps.any()])}, for "
            f"{people.who(gaps.any(axis=1).to_numpy())}. Pass missing='indicator', which keeps "
            "everybody; or fit imputed copies, and combine them with pscausal.pool."
        )
    return Encoder.fit(table, fill=missing == "indicator")


def _checked(visits: Any, people: Histories, covariates: list[Any]) -> pd.DataFrame:
    """Return one row for each person, by position, and time."""
    if visits is None:
        return pd.DataFrame({"person": np.empty(0, dtype=int), "time": np.empty(0)})
    visits = materialised("visits", visits)
    columns = list(getattr(visits, "columns", ()))
    measured = [name for name in columns if name not in ("person", "time")]
    if not measured or len(set(columns)) != len(measured) + 2 or not len(visits):
        raise ValueError(
            "visits must be a data frame with some rows, and with the columns person, time and one "
            f"for each measurement; its columns are {listing(columns) or 'none'}."
        )
    if shared := [name for name in measured if name in covariates]:
        raise ValueError(
            f"Both X and visits have {listing(shared)}. Rename one; or remove it from X, and give "
            "the baseline value as a visit at time 0."
        )
    visits = to_pandas(visits).reset_index(drop=True)
    person = _positions(plain_values(visits["person"]), people.names)
    visits = visits.assign(person=person, time=_times(visits["time"], person, people))
    if (infinite := np.isinf(visits[measured].select_dtypes("float")).any(axis=1)).any():
        raise ValueError(
            f"A measurement is infinite for {named(people.names[np.unique(person[infinite])])}. "
            "Correct it, or leave it missing."
        )
    by_visit = visits.groupby(["person", "time"], as_index=False)
    counts = by_visit.nunique()
    if (clash := counts[measured] > 1).any(axis=None):
        first, at = counts[clash.any(axis=1)], clash.any(axis=1).idxmax()
        raise ValueError(
            f"Two visits at one time disagree for {named(people.names[first['person'].unique()])}: "
            f"the first on {listing(clash.columns[clash.loc[at]])} at time "
            f"{first['time'].iloc[0]:g}. Keep the right value, or give each visit its own time."
        )
    return by_visit.first()


def _positions(labels: pd.Series, names: pd.Index) -> Array:
    if names.has_duplicates:
        raise ValueError(
            f"The index of X repeats {listing(names[names.duplicated()].unique(), 5)}, so a visit "
            "could be of either person. Give X one row a person, each with a label of its own."
        )
    position = names.get_indexer(pd.Index(labels))
    if (position < 0).any():
        raise ValueError(
            f"visits has rows for {named(pd.Index(labels[position < 0].unique()))} whom X does not "
            f"have. Its column person must hold the labels of X's index, such as "
            f"{listing(names[:2])}, or positions if X has no index. Set that index, or remove "
            "those visits."
        )
    return position


def _times(given: pd.Series, person: Array, people: Histories) -> Array:
    """Read the visits' times, which may be before 0, onto the clock of the histories."""
    given = plain_values(given)
    if (unknown := given.isna().to_numpy()).any():
        raise ValueError(
            f"A visit has no time for {named(people.names[np.unique(person[unknown])])}. Give it "
            "one, or remove that visit."
        )
    if given.dtype.kind == "m":
        given = given / pd.Timedelta(days=1)
    sign = np.sign(given.to_numpy()) if given.dtype.kind in "if" else 1
    time = sign * as_time("The time of visits", given.abs() if given.dtype.kind in "if" else given)
    moments = [people.time, people.switch, np.zeros(1)]
    moments += [] if people.progression is None else [people.progression]
    anchors = np.unique(np.concatenate(moments))
    time = snap(time, anchors[np.isfinite(anchors)], people.time)
    # A visit after follow-up is never read, but so many of them mean another clock.
    if (late := time > people.time[person]).mean() > 0.5:
        raise ValueError(
            f"Most visits are after the end of follow-up; the first is of "
            f"{named(people.names[person[late][:1]])}, at time {time[late][0]:g}. Give their times "
            "from assignment, in the unit of the target's."
        )
    return time
