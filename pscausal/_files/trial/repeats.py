"""Rows that are not each a different person, as their values show: visits, and stacked copies."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ..._utils.typing import Array
from ..values.columns import Column
from ..values.identifiers import FEWEST_PEOPLE, repeats_warning

# The chance of a pattern under which it is believed; small, since many columns are tried.
_CHANCE = 1e-7
# Where only the arm shows it, people outnumber a trial's clinics, and their own rows many times.
_MANY_PEOPLE, _PEOPLE_PER_ROW = 30, 8
# The share of repeated rows that may name another arm, by a slip.
_SLIPS = 0.02
# A value in more of the repeated rows than this is no person's, but a dose of 0 or the like.
_LARGEST_SHARE = 0.25
# With this share of the repeats in one arm, a column describes that arm, as its therapists do.
_ONE_ARM = 0.9
# These rows rule out nearly every column, if this share of their repeats name another arm.
_SAMPLE, _SAMPLE_SLIPS = 20_000, 0.2
# More imputations than this are not made.
_MOST_COPIES = 200
# So many covariates tell people apart, if any do.
_MOST_COVARIATES = 10


def repeated_people(
    columns: Sequence[Column], values: Mapping[str, Array], header: Sequence[str]
) -> list[str]:
    """Warn of the column with the most values, of those whose values behave as people do."""
    suspects = [column for column in columns if _follows_arm(column, values["assigned"])]
    for column in sorted(suspects, key=lambda column: -len(column.counts)):
        rows = ~column.gaps
        person = pd.factorize(column.codes[rows])[0]
        count = person.max() + 1
        grouped = "clusters" in values and count <= len(np.unique(values["clusters"]))
        many = count >= max(_MANY_PEOPLE, _PEOPLE_PER_ROW * len(person) / count)
        if (many and not grouped) or _are_visits(
            person, values["time"][rows], values["event"][rows] > 0
        ):
            text = repeats_warning(column.take(rows), header, " Each value keeps to one arm.")
            clusters = f" If they are groups of people, pass --clusters {column.name}."
            return [text + clusters * ("clusters" not in values)]
    return []


def _follows_arm(column: Column, arm: Array) -> bool:
    """Say whether many values repeat in both arms, and each keeps to its arm beyond chance."""
    start = pd.factorize(column.cells.iloc[:_SAMPLE])[0] + 1
    rows, ones = np.bincount(start)[1:], np.bincount(start, arm[:_SAMPLE])[1:]
    # The commonest value may be a word for a gap.
    slips, repeats = (np.sort(n)[:-1].sum() for n in (np.minimum(ones, rows - ones), rows - 1))
    if slips > max(FEWEST_PEOPLE, _SAMPLE_SLIPS * repeats):
        return False
    if np.count_nonzero(column.counts[:-1]) < FEWEST_PEOPLE or column.counts[:-1].max() == 1:
        return False
    again = ~column.absent[:-1] & (column.counts[:-1] > 1)
    rows, ones = column.counts[:-1][again], np.bincount(column.codes + 1, arm)[1:][again]
    slips, repeats = np.minimum(ones, rows - ones).sum(), (rows - 1).sum()
    if not repeats or slips > _SLIPS * repeats or rows.max() > _LARGEST_SHARE * rows.sum():
        return False
    larger = max(ones.sum(), (rows - ones).sum()) / rows.sum()
    return bool(larger ** (repeats - slips) < _CHANCE and larger < _ONE_ARM)


def _are_visits(person: Array, time: Array, event: Array) -> bool:
    """Tell a person's rows from a clinic's: they share an event, it ends them, or no times tie."""
    sizes = np.bincount(person)
    last, first = np.full(len(sizes), -np.inf), np.full(len(sizes), np.inf)
    np.maximum.at(last, person, time)
    np.minimum.at(first, person, time)
    shared = np.unique(time[event & (sizes[person] > 1)])
    if (first == last).all() and len(shared) >= FEWEST_PEOPLE:
        return True
    ended = np.unique(person[event & (time > first[person])])
    if (time == last[person])[event].all() and np.prod(1 / sizes[ended]) < _CHANCE:
        return True
    times = pd.factorize(time)[0]
    counts = np.bincount(times)
    tie = (counts * (counts - 1.0)).sum() / (len(time) * (len(time) - 1.0))
    expected = tie * (sizes * (sizes - 1.0) / 2).sum()
    return bool(expected > -np.log(_CHANCE) and pd.Index(person * len(counts) + times).is_unique)


def stacked_copies(
    values: Mapping[str, Array], covariates: Sequence[Array], columns: Sequence[Column]
) -> list[str]:
    """Warn where most rows come a multiple of some number of times, as in stacked imputations."""
    outcomes = [values[role] for role in ("time", "assigned", "received", "event")]
    kinds = np.zeros(len(values["time"]), dtype=np.int64)
    # Imputed covariates differ between copies, but outcomes of few values cannot tell rows apart.
    for part in (outcomes, covariates[:_MOST_COVARIATES]):
        for cells in part:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            kinds = pd.factorize(kinds * len(distinct) + codes)[0]
            if kinds.max(initial=0) >= 0.75 * len(kinds):  # half the rows or more are alone
                return []
        if copies := _copies(kinds, values["event"] > 0):
            break
    else:
        return []
    numbering = [column.name for column in columns if _numbers_copies(column, copies, kinds)]
    if "clusters" in values and not numbering:  # members of a cluster may well be alike
        return []
    return [
        f"Most rows come {copies} times, with the same arm, treatment and outcome. Each is "
        "analysed as a different person, which makes the errors too small. If the file stacks "
        f"imputations, keep one with --where {(numbering or ['COLUMN'])[0]}=VALUE; to combine "
        "imputations, use pscausal.pool in Python."
    ]


def _copies(kinds: Array, event: Array) -> int:
    """Return the number that divides the counts of equal rows most beyond chance, or 0."""
    counts = np.bincount(kinds)
    sizes, n_kinds = np.unique(counts, return_counts=True)
    copies = np.arange(2, _MOST_COPIES + 1)
    hits = (sizes % copies[:, None] == 0) @ n_kinds
    chances = np.where(hits >= FEWEST_PEOPLE, bdtrc(hits - 1, len(counts), 1 / copies), 1)
    # In a large file, several chances round to 0.
    best = np.lexsort((-hits * np.log(copies), chances))[0]
    copied = (counts % copies[best] == 0)[kinds]
    # A group that is censored on one day is alike too, but its events are not.
    most = all(copied[rows].sum() >= rows.sum() / 2 for rows in (event, ~event))
    return int(copies[best]) if chances[best] < _CHANCE and most else 0


def _numbers_copies(column: Column, copies: int, kinds: Array) -> bool:
    """Say whether a column's values each have their share of most kinds of row."""
    if column.cells.iloc[:_SAMPLE].nunique() > copies or np.count_nonzero(column.counts) != copies:
        return False
    own = np.bincount(kinds[column.codes == column.codes[-1]], minlength=kinds.max() + 1)
    # Not all: an imputed covariate may make a copy a kind of its own.
    return bool((own * copies == np.bincount(kinds))[kinds].mean() > 0.7)
