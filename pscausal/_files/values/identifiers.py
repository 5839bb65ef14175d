"""One row per person: check it, doubt it, and match two files by it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from ..source import Remarks, folded
from .columns import Column

_PERSON = re.compile(
    r"(u|unique|study|trial)?(subj(ect)?|pat(ient)?|pt|participant|person|case|record|"
    r"respondent|individual|rand(om)?|screen(ing)?)(id(entifier)?|no|nr|num(ber)?|code|key)?"
    r"|(p|s|u|study|trial|unique|child|mother|client|user)?id(no|nr|num(ber)?|code)?|mrn"
    r"|id(subj(ect)?|pat(ient)?|participant|person)"
)
_OCCASION = re.compile(r"param(cd)?|a?visit(n|num)?|endpoint|etype|redcapeventname|timepoint|wave")
# These name the day of a step as often as the number given at it.
_STEP = re.compile(r"rand(om)?|screen(ing)?")
# With fewer distinct values, "patient" or "STUDYID" is a flag or a constant.
FEWEST_PEOPLE = 10


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def may_show_repeats(name: str) -> bool:
    """Say whether a name is that of a person's identifier, or of CDISC's endpoint."""
    return bool(_PERSON.fullmatch(_squeezed(name))) or folded(name) == "paramcd"


def _ids(column: Column) -> pd.Series:
    """Return the identifiers, NaN where blank. Letter case counts in them."""
    cells = column.cells
    if column.holds_numbers:
        return cells
    texts = cells.astype(str).str.strip()
    # A workbook may hold 7 and 7.0.
    texts = texts.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return texts.mask(cells.isna() | (texts == ""))


def names_of(column: Column) -> pd.Index:
    """Return each row's identifier as text."""
    return pd.Index(_ids(column).astype(str).str.removesuffix(".0" * column.holds_numbers))


def people_of(column: Column) -> Array:
    """Number each row's person from 0; -1 where the identifier is blank."""
    return pd.factorize(_ids(column))[0]


def _repeats(column: Column) -> tuple[str, int]:
    """Show a repeated identifier, if there is one, and count the distinct ones."""
    ids = _ids(column)
    again = (ids.duplicated() & ids.notna()).to_numpy()
    count = int(ids.count() - again.sum())
    if not again.any():
        return "", count
    first, second = np.flatnonzero(ids == ids.iloc[again.argmax()])[:2]
    return (
        f"{ids.count():,} rows have {count:,} values of {column.name}: {_shown(ids.iloc[first])} "
        f"is on {column.place(first)} and on {column.place(second)}.",
        count,
    )


def _shown(value: object) -> str:
    return repr(str(value).removesuffix(".0") if isinstance(value, float) else str(value)[:40])


def occasion_column(header: Sequence[str]) -> str:
    """Name the column of endpoints or visits, for advice."""
    names = sorted(
        (n for n in header if _OCCASION.fullmatch(_squeezed(n))),
        key=lambda n: folded(n) != "paramcd",
    )
    return names[0] if names else "COLUMN"


def _keep_one(header: Sequence[str]) -> str:
    return f"one endpoint or visit with --where {occasion_column(header)}=VALUE"


def check_unique(column: Column, header: Sequence[str], *, blanks: bool = False) -> None:
    """Refuse a repeated identifier, and unless `blanks` a blank one."""
    if not blanks:
        check_not_blank(column)
    if example := _repeats(column)[0]:
        raise ValueError(
            f"{example} Each person needs one row: keep {_keep_one(header)}. (pscausal crossover "
            "reads a row for each visit, given --visit-time.)"
        )


def check_not_blank(column: Column) -> None:
    """Refuse a row without an identifier."""
    if (blank := _ids(column).isna().to_numpy()).any():
        raise ValueError(
            f"--id {column.name} is blank in {blank.sum():,} rows, first on "
            f"{column.place(blank.argmax())}. Give every row an identifier."
        )


def doubt_unique(columns: Sequence[Column], header: Sequence[str]) -> list[str]:
    """Warn where a column that is named like an identifier repeats, or endpoints are pooled."""
    # CDISC's SUBJID may repeat across sites, which USUBJID never does.
    for column in [c for c in columns if folded(c.name) == "usubjid"] or columns:
        if folded(column.name) == "paramcd":
            if len(values := column.commonest(~column.absent)) > 1:
                return [_doubt(f"{column.name} has {column.shown(values)}.", header)]
            continue
        example, count = _repeats(column if column.holds_numbers else column.take(~column.gaps))
        if example and count >= FEWEST_PEOPLE and not _is_day_of_step(column):
            return [_doubt(example, header)]
    return []


def _is_day_of_step(column: Column) -> bool:
    return bool(_STEP.fullmatch(_squeezed(column.name))) and column.holds_dates


def repeats_warning(column: Column, header: Sequence[str], sign: str) -> str:
    """Show a value that repeats, with the `sign` that it is a person's."""
    return _doubt(_repeats(column)[0] + sign, header)


def _doubt(evidence: str, header: Sequence[str]) -> str:
    return (
        f"{evidence} Each row is analysed as a different person. If people repeat, keep "
        f"{_keep_one(header)}; --id COLUMN checks it."
    )


def comparable(own: Column, other: Column, remarks: Remarks) -> list[pd.Series]:
    """Return two files' identifiers in one form. 001 is 1, unless a file has both."""
    ids = [_ids(own), _ids(other)]
    if own.holds_numbers and other.holds_numbers:
        return ids
    mixed = own.holds_numbers or other.holds_numbers
    plain = [
        pd.to_numeric(values, errors="coerce")
        if mixed
        else values.str.replace(r"^0+(\d+)$", r"\1", regex=True)
        for values in ids
    ]
    if any(
        p.nunique() != values[p.notna()].nunique() for p, values in zip(plain, ids, strict=True)
    ):
        if mixed:
            raise ValueError(
                f"--id {own.name} is numbers in one file, and in the other is text whose "
                "values differ only as 01 does from 1. Store it as text in both."
            )
        return ids
    rows = match(*plain)
    found = np.flatnonzero(rows >= 0)
    left, right = ids[0].iloc[found], ids[1].iloc[rows[found]]
    if mixed:
        padded = (right if own.holds_numbers else left).str.match(r"0\d").to_numpy(dtype=bool)
    else:
        padded = left.to_numpy() != right.to_numpy()
    if padded.any():
        first = padded.argmax()
        remarks.notes.append(
            f"{own.name} was matched without its leading zeros in {padded.sum():,} rows, as "
            f"{_shown(left.iloc[first])} with {_shown(right.iloc[first])}."
        )
    return plain


def match(own: pd.Series, other: pd.Series) -> Array:
    """Return, for each of `own`'s rows, the first row of `other` with its identifier, or -1."""
    first = np.flatnonzero(~other.duplicated() & other.notna())
    return np.append(first, -1)[pd.Index(other.iloc[first]).get_indexer(own)]


def example_of(column: Column, row: int | np.integer) -> str:
    """Quote one row's identifier, with its place."""
    return f"{_shown(column.cells.iloc[row])} on {column.place(row)}"
