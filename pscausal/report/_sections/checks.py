"""The section on whether the models can be trusted."""

from typing import Any

import pandas as pd

from ... import plot
from .._blocks import Block, Bullets, Figure, Folded, Heading, Paragraph
from .._context import ReportContext
from .._text import sentences

# As many rows as fit on a printed page, and the SMD that is commonly taken as balance.
_MOST_PLOTTED, _BALANCED = 40, 0.2
_NOTABLE = 0.01
_DETAILS = {
    "overlap": "The range of each fitted probability.",
    "clipped": "The participants whose probability was raised to the least allowed.",
    "effective_sizes": "The effective number of participants behind each estimate.",
    "losses": "Each model's log loss, beside that of a constant.",
}


def model_checks(report: ReportContext) -> list[Block]:
    """Show balance, overlap, tests of form, and the notes that are not warnings."""
    diagnostics = report.model.diagnostics_
    blocks = [Heading("Balance and overlap", 2), *_balance(report), *_overlap(report)]
    blocks += [*_form(report), *_selection(report)]
    if notes := [note for note in report.result.notes if note not in diagnostics.warnings]:
        blocks += [Heading("Notes on the fit", 2), Bullets(list(map(report.renamed, notes)))]
    if len(diagnostics.separation):
        blocks.append(Folded(report.table(diagnostics.separation, "Models that needed a ridge.")))
    return blocks


def _balance(report: ReportContext) -> list[Block]:
    smd, count = report.contents.balance, len(report.model.strata_)
    if smd.empty:
        return [Paragraph("There are no covariates, so there is no balance to check.")]
    worst = smd.groupby("covariate")["weighted"].max().sort_values(ascending=False)
    shown = smd[smd["covariate"].isin(worst.index[:_MOST_PLOTTED])]
    shown = shown.assign(covariate=[report.covariate(k, drawn=True) for k in shown["covariate"]])
    summary = (
        f"After weighting, the standardised mean difference (SMD) is above {_BALANCED} for "
        f"{(worst > _BALANCED).sum()} of {len(worst)} covariates and levels; the largest is "
        f"{worst.iloc[0]:.2f} ({report.covariate(worst.index[0])})."
    )
    caption = sentences(
        "Balance between the two observed groups that hold each stratum.",
        f"These are the {_MOST_PLOTTED} least balanced." if len(worst) > _MOST_PLOTTED else "",
    )
    return [
        Paragraph(
            "Each stratum is seen in one group of each arm. If the principal model is right, "
            f"weighting makes the two alike. {summary}"
        ),
        Figure(
            "balance",
            caption,
            f"Love plot. {summary}",
            lambda ax: plot.balance(shown, ax=ax, stratum_labels=report.drawn_names),
            (3.3 + 1.9 * count, max(2.2, 1 + 0.17 * min(len(worst), _MOST_PLOTTED))),
            (1, count),
            {"sharex": True, "sharey": True},
        ),
        Folded(report.table(smd, "Every SMD, before and after weighting.")),
    ]


def _overlap(report: ReportContext) -> list[Block]:
    tables = [Folded(report.table(report.diagnostic(k), text)) for k, text in _DETAILS.items()]
    if report.contents.balance.empty:
        return [*tables]

    def draw(ax: Any) -> None:
        labels = report.drawn_names, report.drawn_arms
        plot.overlap(report.model, ax=ax, stratum_labels=labels[0], arm_labels=labels[1])

    count = len(report.model.strata_)
    ranges = "; ".join(
        f"{row.probability}, {row.minimum:.2f} to {row.maximum:.2f}"
        for row in report.diagnostic("overlap").itertuples()
    )
    figure = Figure(
        "overlap",
        "The fitted scores in each observed group. Groups that barely overlap force the models to "
        "extrapolate.",
        f"Distributions of the fitted scores. Fitted probabilities range: {ranges}.",
        draw,
        (4.2 + 1.6 * count, 2.6),
        (1, count + 1),
        {"sharey": True},
    )
    return [figure, *tables]


def _form(report: ReportContext) -> list[Block]:
    checks = report.model.diagnostics_.checks.dropna(subset="p_value")
    if checks.empty:
        return []
    checks, rows = checks.assign(check=checks["check"].str.replace("_", " ")), []
    for name, own in checks.groupby("nuisance", sort=False):
        least = own.loc[own["p_value"].idxmin()]
        what = least["check"], report.covariate(least["covariate"]), report.renamed(least["rows"])
        p_value = min(1.0, len(own) * least.p_value)
        rows.append((name, len(own), ", ".join(filter(None, what)), p_value, least.departure))
    frame = pd.DataFrame(
        rows, columns=["nuisance", "tests", "strongest_evidence", "p_value", "departure"]
    )
    note = sentences(
        "Each model's smallest p-value is multiplied by its number of tests. The departure is the "
        "root mean square change in the linear predictor; below 0.1 it hardly matters.",
        (
            "The event is tested in a logistic model with the same columns."
            if report.yes_or_no
            else ""
        ),
    )
    notable = checks[checks["p_value"] < _NOTABLE]
    caption = f"Of {len(checks)} score tests, those with an uncorrected p-value below {_NOTABLE}."
    return [
        Heading("Form of the models", 2),
        report.table(frame, "Score tests of the models' form.", note=note),
        *([Folded(report.table(notable, caption))] if len(notable) else []),
    ]


def _selection(report: ReportContext) -> list[Block]:
    table = report.diagnostic("selection")
    if table.empty:
        return []
    counts = table.pivot_table("chosen", ["nuisance", "rows"], "candidate", "sum", sort=False)
    counts = counts.map(lambda count: "" if pd.isna(count) else f"{count:.0f}")
    # A candidate may be named as a column is.
    counts = counts.add_prefix("chose ").reset_index().rename_axis(columns=None)
    return [
        Heading("Choice of learners", 2),
        report.table(counts, "In how many folds each model chose each of its candidates."),
        Folded(report.table(table, "Each candidate's held-out loss.")),
    ]
