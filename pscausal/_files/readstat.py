"""Read SAS, Stata and SPSS files, through pyreadstat."""

import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from .._utils.typing import Array
from .encodings import assumed
from .failures import opening
from .source import Request, Source, StoredColumn, names_in
from .values import DAY, dates, declared_missing, durations, stored, widened

READERS = {
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
}
# By package: a display format, the seconds in its unit, and its origin, which a duration lacks.
# pyreadstat's own conversion knows only some widths of some of these.
_CLOCKS = {
    "SAS": (
        (
            r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
            r"|(E|B|IS)8601(D[TNZX]|LX)",
            1,
            "1960-01-01",
        ),
        (
            r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|JULIAN|MONYY"
            r"|YYMON|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO"
            r"|YEAR|QTRR?|MONNAME|MONTH|DOWNAME|WEEKDAY|JULDAY|DAY",
            DAY,
            "1960-01-01",
        ),
        (r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(E|B|IS)8601(T[MZX]|LZ)", 1, None),
    ),
    "Stata": ((r"%-?t?d.*", DAY, "1960-01-01"), (r"%-?t[cC].*", 1e-3, "1960-01-01")),
    "SPSS": (
        (r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1, "1582-10-14"),
        (r"[DM]?TIME", 1, None),
    ),
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}


def read_package(path: Path, name: str, kind: str, request: Request) -> Source:
    """Return the columns asked for, without deleted rows."""
    if kind == "SAS transport":
        _check_transport(path, name)
    source = Source({})
    header = _read(path, name, kind, request, source, metadataonly=True)[1].column_names
    source.header = names_in(header)
    if not (places := request.places(header)):
        return source
    used = [header[j] for j in sorted(set(places.values()))]
    frame, meta = _read(path, name, kind, request, source, usecols=used)
    for typed, j in places.items():
        source.columns[typed] = _column(frame[header[j]], meta, kind.split()[0], source.notes)
    return source


def _read(
    path: Path, name: str, kind: str, request: Request, source: Source, **options: Any
) -> tuple[pd.DataFrame, Any]:
    read = getattr(pyreadstat, READERS[kind])
    options["disable_datetime_conversion"] = True
    if kind == "SPSS":
        options["user_missing"] = True  # masked here, so that they can be counted
    if request.encoding:
        if kind == "SPSS portable":
            raise ValueError("--encoding cannot be applied to an SPSS portable file. Leave it out.")
        options["encoding"] = _ICONV_NAMES.get(request.encoding, request.encoding.replace("_", "-"))
    try:
        with opening(name, kind):
            return read(str(path), **options)
    except ValueError as error:
        cause = error.__cause__
        if not (isinstance(cause, UnicodeError) or re.search("encoding|character set", str(cause))):
            raise
        if kind != "SAS transport" or request.encoding:
            raise ValueError(
                f"The text in {name} is not in the encoding that was declared for it. Name the "
                "right one with --encoding, such as cp1252 or utf-8."
            ) from error
    # Transport files declare no encoding.
    if assumed("cp1252") not in source.notes:
        source.notes.append(assumed("cp1252"))
    with opening(name, kind):
        return read(str(path), encoding="cp1252", **options)


def _check_transport(path: Path, name: str) -> None:
    """Refuse what would be read without complaint as fewer rows, or as rows of nonsense."""
    if path.stat().st_size % 80:
        raise ValueError(
            f"{name} is cut short or damaged: a SAS transport file is made of whole records of "
            "80 bytes. Copy or export it again."
        )
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        member = b"HEADER RECORD*******MEMB"
        if data.find(member) != data.rfind(member):
            raise ValueError(f"{name} holds several data sets. Export the one to analyse alone.")


def _column(cells: pd.Series, meta: Any, package: str, notes: list[str]) -> StoredColumn:
    name = str(cells.name)
    storage = meta.readstat_variable_types[name]
    is_text = storage == "string"
    values = cells.to_numpy(dtype=object if is_text else float, na_value=np.nan, copy=True)
    # Among numbers, a label under a letter belongs to one of the missing values .a to .z.
    labels = {
        code: label
        for code, label in meta.variable_value_labels.get(name, {}).items()
        if isinstance(code, str) == is_text and code == code
    }
    missing = np.zeros(len(values), dtype=bool)
    for span in meta.missing_ranges.get(name, ()):
        low, high = span["lo"], span["hi"]
        missing |= values == low if is_text else (values >= low) & (values <= high)
        labels = {code: label for code, label in labels.items() if not low <= code <= high}
    notes += declared_missing(name, values, missing)
    values[missing] = np.nan
    if is_text:
        return stored(values, "text", labels)
    form = meta.original_variable_types.get(name) or ""
    if package != "Stata":
        form = form.upper().rstrip("0123456789.")
    elif period := re.match(r"%-?t([wmqh])", form):
        return stored(_period_starts(values, _STATA_PERIODS[period[1]], name), "date")
    for pattern, unit, origin in _CLOCKS[package]:
        if re.fullmatch(pattern, form):
            if origin is not None:
                return stored(dates(values * unit, origin, name), "date")
            notes.append(f"{name} is stored as a time in seconds, and was read in days.")
            return stored(durations(values, name), "duration")
    return stored(widened(values) if storage == "float" else values, "number", labels)


def _period_starts(values: Array, per_year: int, name: str) -> Array:
    """Return the first days of Stata's weeks, months, quarters or half-years since 1960."""
    years, part = np.divmod(np.floor(values), per_year)
    months, days = (0, 7 * part) if per_year == 52 else (part * 12 / per_year, 0)
    starts = np.datetime64("1960-01") + (12 * years + months).astype("timedelta64[M]")
    since = (starts.astype("datetime64[D]") - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    return dates((since + days) * DAY, "1960-01-01", name)
