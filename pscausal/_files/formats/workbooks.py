"""Read Excel and OpenDocument workbooks, through calamine."""

from pathlib import Path

import pandas as pd

from ..source import EMPTY, HEADER_DEPTH, Request, Source, StoredColumn, find_header, names_in, tidy
from .storage import opening

_NO_PASSWORD = "Save it again, without a password, or as CSV."


def read_workbook(path: Path, name: str, request: Request) -> Source:
    """Return the columns asked for, from the sheet that has them."""
    with opening(name, "Excel", _NO_PASSWORD), path.open("rb") as file:
        sheets = pd.read_excel(
            file, engine="calamine", sheet_name=None, header=None, dtype=object, na_filter=False
        )
    found = {
        key: find_header(cells.to_numpy()[:HEADER_DEPTH], request.hints)
        for key, cells in sheets.items()
    }
    chosen = request.table({key: match for key, (match, _) in found.items()}, "sheet")
    cells, top = sheets[chosen], found[chosen][1]
    if cells.empty:
        raise ValueError(EMPTY)
    header = cells.iloc[top].tolist()
    places = request.places(header)
    cells = cells.set_axis(cells.index + 1).iloc[top + 1 :]
    cells = cells.loc[[any(map(tidy, row)) for row in cells.to_numpy()]]
    return Source(
        {typed: StoredColumn(cells.iloc[:, j]) for typed, j in places.items()},
        notes=[f"The data are those of the sheet {chosen!r}."] if len(sheets) > 1 else [],
        header=names_in(header),
    )
