"""A finished report of a fitted model: one self-contained HTML page, and its tables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from .._estimators.principal_survival import PrincipalSurvival
from .._utils.clock import ticking
from .._utils.typing import Covariates
from ..plot._style import time_label
from ._contents import gather
from ._output import write_contents
from ._wording import ReportOptions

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
    subgroups: Covariates | None = None,
    time_unit: str | None = None,
    flow: pd.DataFrame | None = None,
) -> Path:
    """Write the whole analysis as one HTML page that needs no network.

    The page opens with the finding. Then come the participants, the estimand, curves with numbers
    at risk, effects, other analyses side by side, sensitivity, model checks, every warning, and
    a methods paragraph. A yes-or-no outcome has points in place of curves.

    With a window or a landmark it also shows who switched when, and the compliers' effect under a
    few others. It fits those other analyses. A bootstrapped model repeats its bootstrap twice, and
    intention to treat has two of its own. Existing files are replaced only once all the new ones
    are complete.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    path : str or path-like
        The page to write. Its folder is made if need be.
    title : str, default="Principal survival causal effects"
        The heading. For a yes-or-no outcome the default is "Principal causal effects".
    arm_labels : pair of str, default=("Arm 0", "Arm 1")
        The names of arms 0 and 1.
    stratum_labels : dict, optional
        Names for the strata, such as ``{"never_taker": "Always 81 mg"}``.
    notes : list of str, optional
        Lines about the data, such as their source and the rows left out.
    tables : bool, default=False
        Whether to write effects.csv, survival.csv, strata.csv, balance.csv, sensitivity.csv,
        intention_to_treat.csv, summaries.csv and worst_case.csv beside the page; with a competing
        event also risk.csv, and with `subgroups` also subgroups.csv. If one of those two is there
        from an earlier analysis, it is left, with a warning. Text that a spreadsheet would run as a
        formula gets a leading ``'``.
    subgroups : column name, list of names, Series or data frame, optional
        Baseline subgroups to report, as `by` of `heterogeneity.subgroups`.
    time_unit : str, optional
        The unit of time, such as "months", for axes and sentences. Nothing is converted.
    flow : pandas.DataFrame, optional
        The rows at each step from the file to the analysis, shown as it is: a column ``step``,
        and columns of counts such as ``arm 0``, ``arm 1`` and ``total``.

    Returns
    -------
    pathlib.Path
        The page's path.
    """
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the page, as in {path / 'report.html'}.")
    time_label(time_unit)  # which refuses a bad one now, and not after the analyses
    if not isinstance(flow, pd.DataFrame | None):
        raise TypeError(f"flow must be a pandas DataFrame, not {type(flow).__name__}. Convert it.")
    notes = [notes] if isinstance(notes, str) else notes
    wording = ReportOptions(title, arm_labels, stratum_labels or {}, notes, time_unit, flow)
    with ticking("Report") as step:
        contents = gather(model, subgroups, tables=tables, step=step)
        step("drawing")
        write_contents(contents, wording, path, tables=tables)
    contents.warn()
    return path
