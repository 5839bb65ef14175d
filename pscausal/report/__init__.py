"""A finished report of a fitted model: one self-contained HTML page, and its tables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._estimators.principal_survival import PrincipalSurvival
from ._contents import gather
from ._output import csv_text, write_together
from ._page import render

__all__ = ["write_report"]


def write_report(
    model: PrincipalSurvival,
    path: str | os.PathLike[str],
    *,
    title: str = "Principal survival causal effects",
    arm_labels: Sequence[str] = ("Arm 0", "Arm 1"),
    stratum_labels: Mapping[str, str] | None = None,
    notes: Sequence[str] = (),
    tables: bool = False,
) -> Path:
    """Write the whole analysis as one HTML page that needs no network.

    The page holds the design, the strata and their profiles, balance, curves and effects with
    bands, intention to treat and its decomposition, sensitivity with tipping points, every
    warning, the assumptions, and the settings. It fits the intention-to-treat analysis, and a
    bootstrapped model repeats its bootstrap twice for the sensitivity analysis. Existing files
    are replaced only once all the new ones are complete.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    path : str or path-like
        The page to write. Its folder is made if need be.
    title : str, default="Principal survival causal effects"
        The heading.
    arm_labels : pair of str, default=("Arm 0", "Arm 1")
        The names of arms 0 and 1.
    stratum_labels : dict, optional
        Names for the strata, such as ``{"never_taker": "Always 81 mg"}``.
    notes : list of str, optional
        Lines about the data, such as their source and the rows left out.
    tables : bool, default=False
        Whether to write effects.csv, survival.csv, strata.csv, balance.csv and sensitivity.csv
        beside the page. Text that a spreadsheet would run as a formula gets a leading ``'``.

    Returns
    -------
    pathlib.Path
        The page's path.
    """
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the page, as in {path / 'report.html'}.")
    contents = gather(model)
    notes = [notes] if isinstance(notes, str) else notes
    files = {path.name: render(contents, title, arm_labels, stratum_labels or {}, notes)}
    if tables:
        files |= {f"{name}.csv": csv_text(table) for name, table in contents.tables().items()}
    write_together(path.parent, files)
    return path
