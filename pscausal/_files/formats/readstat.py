"""Read SAS, Stata and SPSS files, through pyreadstat."""

import mmap
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from ..._utils.typing import Array
from ..source import Request, Source, StoredColumn, names_in
from .encodings import assumed
from .storage import DAY, dates, declared_missing, in_days, not_understood, opening, stored, widened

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
            r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM[A-Z]*"
            r"|[A-Z]{3}DFDT|(E|B|IS)8601(D[TNZX]|LX)",
            1,
            "1960-01-01",
        ),
        (
            r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|JULIAN|MONYY"
            r"|YYMON|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|MINGUO|NENGO|H(EB)?DATE|PDJUL[GI]"
            r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|(YY)?WEEK[UVW]"
            r"|YEAR|QTRR?|MONNAME|MONTH|DOWNAME|WEEKDAY|JULDAY|DAY",
            DAY,
            "1960-01-01",
        ),
        (r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|NLTIM(E|AP)|(E|B|IS)8601(T[MZX]|LZ)", 1, None),
    ),
    "Stata": ((r"%-?t?d.*", DAY, "1960-01-01"), (r"%-?t[cC].*", 1e-3, "1960-01-01")),
    "SPSS": (
        (r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1, "1582-10-14"),
        (r"[DM]?TIME", 1, None),
    ),
}
_STATA_PERIODS = {"w": ("week", 52), "m": ("month", 12), "q": ("quarter", 4), "h": ("half-year", 2)}
# Stata's %tC counts leap seconds. One came just before each of these Januaries and Julys.
_LEAPS = {
    "01": (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    "07": (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}
# ReadStat decodes with iconv, which spells these otherwise than Python.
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

    def load(*names: str) -> tuple[pd.DataFrame, Any]:
        used = list(dict.fromkeys(header[places[typed]] for typed in names))
        return _read(path, name, kind, request, source, usecols=used)

    together = None
    with suppress(ValueError):  # read one by one, so that the fault of one stops no other
        together = load(*places)

    def read(typed: str) -> StoredColumn:
        frame, meta = together or load(typed)
        own = header[places[typed]]
        column = _column(frame[own], meta, kind.split()[0])
        return replace(column, variable_label=meta.column_names_to_labels.get(own) or "")

    source.columns = request.columns(places, read)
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


def _column(cells: pd.Series, meta: Any, package: str) -> StoredColumn:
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
    notes = declared_missing(name, values, missing)
    values[missing] = np.nan
    if is_text:
        return stored(values, "text", labels, notes)
    if timed := _timed(values, meta.original_variable_types.get(name) or "", package, name):
        return replace(timed, notes=(*notes, *timed.notes))
    return stored(widened(values) if storage == "float" else values, "number", labels, notes)


def _timed(values: Array, form: str, package: str, name: str) -> StoredColumn | None:
    """Return dates or durations, if the display format says that the numbers are such."""
    if package != "Stata":
        form = form.upper().rstrip("0123456789.")
    elif period := re.match(r"%-?t([wmqh])", form):
        word, per_year = _STATA_PERIODS[period[1]]
        note = f"{name} is stored by the {word}, and each was read as its first day."
        return stored(_period_starts(values, per_year, name), "date", notes=[note])
    elif re.match(r"%-?tb", form):
        raise not_understood(name, f"the business calendar {form}", ", as with dofb() in Stata")
    elif re.match(r"%-?tC", form):
        values = _without_leap_seconds(values)
    for pattern, unit, origin in _CLOCKS[package]:
        if re.fullmatch(pattern, form):
            if origin is None:
                return in_days(values, "seconds", name)
            return stored(dates(values * unit, origin, name), "date")
    return None


def _without_leap_seconds(milliseconds: Array) -> Array:
    """Make every day as long as any other, so that equal follow-up stays equal."""
    months = sorted(f"{year}-{month}" for month, years in _LEAPS.items() for year in years)
    after = (np.array(months, "datetime64[ms]") - np.datetime64("1960-01-01")).astype(float)
    return milliseconds - 1000 * np.searchsorted(
        after + 1000 * np.arange(len(after)), milliseconds, side="right"
    )


def _period_starts(values: Array, per_year: int, name: str) -> Array:
    """Return the first days of Stata's weeks, months, quarters or half-years since 1960."""
    years, part = np.divmod(np.floor(values), per_year)
    months, days = (0, 7 * part) if per_year == 52 else (part * 12 / per_year, 0)
    starts = np.datetime64("1960-01") + (12 * years + months).astype("timedelta64[M]")
    since = (starts.astype("datetime64[D]") - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    return dates((since + days) * DAY, "1960-01-01", name)
