"""Open a data file by what it holds, whatever it is named."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..._utils.checks import suggestion
from ..source import Extras, Request, Source
from .archives import plain_file
from .arrow import read_arrow
from .encodings import standard_name
from .readstat import READERS, read_package
from .rfiles import read_r
from .text import read_text
from .workbooks import read_workbook


def read_columns(
    path: Path,
    wanted: Sequence[str],
    encoding: str | None = None,
    sheet: str | None = None,
    optional: Extras = (),
) -> Source:
    """Return the `wanted` columns of a file, and those of the `optional` ones that it has."""
    hints = [*wanted, *(() if callable(optional) else optional)]
    request = Request(wanted, optional, hints, encoding, sheet)
    source = _read(path, request)
    source.notes += [note for name in dict.fromkeys(wanted) for note in source.columns[name].notes]
    return source


def header_of(
    path: Path, wanted: Sequence[str] = (), encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """Return a file's column names; `wanted` helps to find them, and need not be among them."""
    return _read(path, Request((), (), wanted, encoding, sheet)).header


def _read(path: Path, request: Request) -> Source:
    if request.encoding:
        request = replace(request, encoding=standard_name(request.encoding))
    if not path.exists() or path.is_dir():
        nearby = [other.name for other in path.parent.glob("*") if other.is_file()]
        hint = suggestion(path.name, nearby) if nearby else ""
        raise ValueError(f"There is no file {path}. {hint}")
    name = str(path)
    with plain_file(path, name) as (plain, kind):
        if request.sheet is not None and kind not in ("Excel", "R"):
            raise ValueError(
                f"--sheet is for Excel and R files, and {name} is neither. Leave it out."
            )
        if kind == "text":
            return read_text(plain, request)
        if kind == "Excel":
            return read_workbook(plain, name, request)
        if kind == "R":
            return read_r(plain, name, request)
        if kind in READERS:
            return read_package(plain, name, kind, request)
        return read_arrow(plain, name, kind, request)
