"""The subgroups that a user's columns define, and whether each can support an estimate."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import column_positions, materialised, plain_values, to_pandas
from .._data.target import check_length
from .._diagnostics.evidence import Evidence
from .._inference.analysis import Analysis
from .._inference.sizes import HANDFUL
from .._inference.vector import EstimateVector
from .._intervals.estimates import COMPACT
from .._utils.checks import gist, listing
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning

# Influence values are held for all rows once there are too many entries for their covariance.
_MOST_VALUES = 400_000_000
# Codes and scores seldom have more distinct numbers than this. Any other column is cut at tertiles.
_FEW_NUMBERS = 10
# Fewer people of a stratum than this are too few, however many others share their cells.
_PEOPLE = 10


def chosen_columns(analysis: Analysis, wanted: Covariates, owner: str) -> pd.DataFrame:
    """Return columns of X, or the user's own matched by position, in the order of the sample."""
    data = analysis.fit.data
    wanted = materialised(owner, wanted)
    if are_names(wanted):
        positions = column_positions(data.table, wanted, owner)
        frame = to_pandas(data.table).iloc[:, list(positions)]
    else:
        check_length(owner, wanted.shape[0], data.n_given)
        if len(wanted.shape) == 1:
            wanted = (
                wanted.to_frame() if hasattr(wanted, "to_frame") else pd.DataFrame({owner: wanted})
            )
        frame = to_pandas(wanted).iloc[analysis.sample.position]
    if not frame.shape[1]:
        raise ValueError(f"{owner} is empty. Name at least one column of X.")
    return frame.reset_index(drop=True)


def are_names(wanted: Covariates) -> bool:
    """Tell the names or positions of columns of X from the user's own values."""
    return not hasattr(wanted, "shape") or isinstance(wanted, pd.Index | np.generic)


def check_size(analysis: Analysis, vector: EstimateVector, remedy: str) -> None:
    """Refuse more estimates than the memory would hold."""
    size = len(vector) * len(analysis.sample)
    if size > _MOST_VALUES * (1 if len(vector) > COMPACT else 4):
        raise ValueError(
            f"That is {len(vector):,} estimates on {len(analysis.sample):,} rows, too many to hold "
            f"at once. {remedy}, or fit at fewer times."
        )


def is_cut(stored: pd.Series) -> bool:
    """Say whether a column's subgroups are its tertiles."""
    if isinstance(stored.dtype, pd.CategoricalDtype):
        return False
    column = plain_values(stored)
    return column.dtype.kind in "iufmM" and column.nunique() > _FEW_NUMBERS


def levels_of(stored: pd.Series, most: int | None = None) -> dict[str, Array]:
    """Map each level's label to the mask of its rows. Gaps are the level ``missing``."""
    column, declared = plain_values(stored), isinstance(stored.dtype, pd.CategoricalDtype)
    gaps = column.isna().to_numpy()
    if is_cut(stored):
        masks = _tertiles(column)
    else:
        order = list(stored.cat.categories) if declared else _sorted(pd.factorize(column)[1])
        if most is not None and column.nunique() > most:
            raise ValueError(
                f"Column {stored.name!r} has {column.nunique():,} levels, and the limit for "
                f"subgroups is {most}. Merge them, or leave the column out."
            )
        if declared:
            codes = stored.cat.codes.to_numpy()
        else:
            codes, seen = pd.factorize(column)
            place = {level: code for code, level in enumerate(order)}
            codes = np.array([*(place[level] for level in seen), -1])[codes]
        masks = {}
        for code, level in enumerate(order):
            masks[_label(level) if _label(level) not in masks else repr(level)] = codes == code
    masks["(missing)" if "missing" in masks else "missing"] = gaps
    return {label: mask for label, mask in masks.items() if mask.any()}


def _sorted(values: Iterable[Any]) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=repr)


def _label(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _tertiles(column: pd.Series) -> dict[str, Array]:
    # By whole ranks: at an exact third, rounding would decide what a quantile is.
    ordered = column.dropna().sort_values()
    cuts = ordered.iloc[[(k * len(ordered) - 1) // 3 for k in (1, 2)]].drop_duplicates().tolist()
    if cuts[-1] == column.max():  # most rows have the largest value
        cuts = sorted({*cuts[:-1], column[column < cuts[-1]].max()})
    shown = [f"{cut:.4g}" if isinstance(cut, float) else str(cut) for cut in cuts]
    if len(set(shown)) < len(shown):
        shown = list(map(_label, cuts))
    labels = [
        f"≤ {shown[0]}",
        *(f"{a} to {b}" for a, b in itertools.pairwise(shown)),
        f"> {shown[-1]}",
    ]
    code = sum((column > cut).fillna(False).to_numpy(dtype=int) for cut in cuts)
    return {label: (code == k) & column.notna().to_numpy() for k, label in enumerate(labels)}


def too_few(
    evidence: Evidence, stratum: str, last: float, share: tuple[float, float] | None = None
) -> str:
    """Say what a stratum has too few of, if anything, given its share with that one's error."""
    cells, copies = evidence.cells_of(stratum), evidence.fit.sample.copies
    for noun, count, least in (
        ("rows", evidence.n_rows, HANDFUL * copies),
        ("clusters", evidence.n_clusters, HANDFUL),
    ):
        zero, one = map(count, cells)
        if min(zero, one) < least:
            return f"too few {noun}: {zero} in its cell under arm 0 and {one} under arm 1"
    if share is not None:
        people = max(share[0], 0) * sum(map(evidence.n_rows, evidence.rows))
        if people < _PEOPLE * copies or share[0] < 2 * share[1]:
            return f"too few people: about {people:.0f}, which may be none"
    events = evidence.n_events(stratum, last)
    return f"too few events: {events}" if events < HANDFUL * copies else ""


def past_follow_up(evidence: Evidence, stratum: str, times: Array) -> Array:
    """Return a note for each time, which is empty unless a cell's follow-up has ended by then."""
    end, arm = min((evidence.horizon(c), arm) for arm, c in enumerate(evidence.cells_of(stratum)))
    note = f"past follow-up: it ends at {end:g} in its cell under arm {arm}"
    return np.where(times > end, note, "").astype(object)


def merged_warnings(
    found: Iterable[tuple[str, PscausalWarning]], known: Iterable[str]
) -> Iterator[PscausalWarning]:
    """Make one warning of those that named subgroups share, unless it is `known` already."""
    said, alike = set(map(gist, known)), dict[str, list[tuple[str, PscausalWarning]]]()
    for name, warning in found:
        if gist(str(warning)) not in said:
            # Each kind of warning opens in a way of its own.
            alike.setdefault(gist(str(warning))[:11], []).append((name, warning))
    for (name, warning), *others in alike.values():
        rest = f", and likewise in {listing((name for name, _ in others), 4)}" if others else ""
        yield type(warning)(f"In the subgroup {name!r}{rest}: {warning}")
