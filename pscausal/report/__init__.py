"""A finished report of a fitted model: a web page, a Word file or LaTeX, and its tables."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._data.table import column_names
from .._estimators.finished import finished
from .._estimators.principal_survival import PrincipalSurvival
from .._utils.checks import check_choice, suggestion
from .._utils.clock import ticking
from .._utils.typing import Covariates
from ..crossover._base import CrossoverEstimator
from ..heterogeneity._levels import chosen_columns
from ..plot._style import time_label
from ._contents import gather
from ._context import ReportContext
from ._output import check_formats, write_files
from ._terms import ReportOptions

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
    event_name: str | None = None,
    event_is: str | None = None,
    labels: Mapping[Any, str] | None = None,
) -> Path:
    """Write the whole analysis as a web page that needs no network, a Word file, or LaTeX.

    A short main part opens with the finding. Then come the participants, the plain comparison of
    the randomised arms, the adjusted effects, other analyses side by side, and the methods. An
    appendix has every warning, the estimand, the sensitivity analysis and the model checks.

    With a window or a landmark it also shows who switched when, and the compliers' effect under a
    few others. It fits those other analyses. A bootstrapped model repeats its bootstrap twice, and
    intention to treat has two of its own. Existing files are replaced only once all the new ones
    are complete.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model. The report on crossover comes only from ``pscausal crossover``.
    path : str or path-like
        The file to write; its folder is made if need be. The suffix ``.docx`` gives Word, which
        needs the extra ``files``, ``.tex`` gives LaTeX, and any other gives HTML. With the first
        two, each figure is also written to ``figures/`` beside it, as SVG and PDF. Unless the
        file is called ``report``, the figures' names start with its own.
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
        intention_to_treat.csv, summaries.csv, worst_case.csv and baseline.csv beside it; with a
        competing event also risk.csv, and with `subgroups` also subgroups.csv. If one of those two
        is there from an earlier analysis, it is left, with a warning. Text that a spreadsheet would
        run as a formula gets a leading ``'``.
    subgroups : column name, list of names, Series or data frame, optional
        Baseline subgroups to report, as `by` of `heterogeneity.subgroups`.
    time_unit : str, optional
        The unit of time, such as "months", for axes and sentences. Nothing is converted.
    flow : pandas.DataFrame, optional
        The rows at each step from the file to the analysis, shown as it is: a column ``step``,
        and columns of counts such as ``arm 0``, ``arm 1`` and ``total``.
    event_name : str, optional
        A name that can follow "the risk of", such as "death" or "finding a job".
    event_is : {"bad", "good"}, optional
        Whether fewer events are the benefit. Without it, the report calls neither arm the better.
    labels : dict, optional
        Names for the columns of `X` and of `subgroups`, such as ``{"sbp": "Systolic pressure"}``.

    Returns
    -------
    pathlib.Path
        The report's path.
    """
    if isinstance(model, CrossoverEstimator):
        raise TypeError(
            "write_report takes a PrincipalSurvival. The report on crossover fits all its methods "
            "itself: save the data to a file, and run the command pscausal crossover."
        )
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file, as in {path / 'report.html'}.")
    time_label(time_unit)  # which refuses a bad one now, and not after the analyses
    if not isinstance(flow, pd.DataFrame | None):
        raise TypeError(f"flow must be a pandas DataFrame, not {type(flow).__name__}. Convert it.")
    notes = [notes] if isinstance(notes, str) else notes
    check_formats([path.name])
    _check_names(model, subgroups, event_name, event_is, labels := labels or {})
    names = event_name, event_is, labels
    options = ReportOptions(title, arm_labels, stratum_labels or {}, notes, time_unit, flow, *names)
    with ticking("Report") as step:
        contents = gather(model, subgroups, tables=tables, step=step)
        step("drawing")
        write_files(ReportContext(contents, options), path.parent, [path.name], tables=tables)
    contents.warn()
    return path


def _check_names(
    model: PrincipalSurvival,
    subgroups: Covariates | None,
    event_name: object,
    event_is: object,
    labels: Mapping[Any, str],
) -> None:
    check_choice("event_is", event_is, (None, "bad", "good"))
    if event_name is not None and not (isinstance(event_name, str) and event_name.strip()):
        raise ValueError(f"event_name must be a name, such as 'death'; got {event_name!r}.")
    if not isinstance(labels, Mapping):
        raise TypeError("labels must be a dict by column, such as {'sbp': 'Systolic pressure'}.")
    analysis = finished(model, PrincipalSurvival).analysis
    columns = column_names(analysis.fit.data.table)
    if subgroups is not None:
        columns += list(chosen_columns(analysis, subgroups, "by"))
    for column, text in labels.items():
        if column not in columns:
            raise ValueError(
                f"labels names {column!r}, which is no column of X or of subgroups. "
                f"{suggestion(column, columns)}"
            )
        if not (isinstance(text, str) and text.strip()):
            raise ValueError(f"labels[{column!r}] must be some text; got {text!r}.")
    names = [labels.get(column, str(column)) for column in dict.fromkeys(columns)]
    if twice := [text for text in labels.values() if names.count(text) > 1]:
        raise ValueError(f"labels would give two columns the name {twice[0]!r}. Tell them apart.")
