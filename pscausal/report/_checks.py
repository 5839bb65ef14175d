"""The section on whether the models can be trusted."""

import pandas as pd

from .. import plot
from ._html import bullets, figure, folded, paragraph, subheading
from ._wording import ReportContext

# As many rows as fit on a printed page, and the SMD that is commonly taken as balance.
_MOST_PLOTTED, _BALANCED = 40, 0.2


def _balance(voice: ReportContext) -> list[str]:
    smd, count = voice.contents.balance, len(voice.model.strata_)
    if smd.empty:
        return [paragraph("There are no covariates, so there is no balance to check.")]
    worst = smd.groupby("covariate")["weighted"].max().sort_values(ascending=False)
    shown = smd[smd["covariate"].isin(worst.index[:_MOST_PLOTTED])]
    summary = (
        f"After weighting, the standardised mean difference (SMD) is above {_BALANCED} for "
        f"{(worst > _BALANCED).sum()} of {len(worst)} covariates and levels; the largest is "
        f"{worst.iloc[0]:.2f} ({worst.index[0]})."
    )
    caption = "Balance between the two observed groups that hold each stratum."
    if len(worst) > _MOST_PLOTTED:
        caption += f" These are the {_MOST_PLOTTED} least balanced."
    return [
        paragraph(
            "Each stratum is seen in one group of each arm. If the principal model is right, "
            f"weighting makes the two alike. {summary}"
        ),
        figure(
            lambda ax: plot.balance(shown, ax=ax, stratum_labels=voice.drawn_names),
            (1, count),
            (3.3 + 1.9 * count, max(2.2, 1 + 0.17 * min(len(worst), _MOST_PLOTTED))),
            caption,
            f"Love plot. {summary}",
            sharex=True,
            sharey=True,
        ),
        folded("All SMDs", voice.table(smd)),
    ]


def _overlap(voice: ReportContext) -> list[str]:
    count = len(voice.model.strata_)
    ranges = "; ".join(
        f"{row.probability}, {row.minimum:.2f} to {row.maximum:.2f}"
        for row in voice.diagnostic("overlap").itertuples()
    )
    tables = map(voice.diagnostic, ("overlap", "clipped", "effective_sizes", "losses"))
    details = folded(
        "Overlap, clipped rows, effective sizes and model losses", "".join(map(voice.table, tables))
    )
    if voice.contents.balance.empty:
        return [details]
    labels = voice.drawn_names, voice.drawn_arms
    return [
        figure(
            lambda ax: plot.overlap(
                voice.model, ax=ax, stratum_labels=labels[0], arm_labels=labels[1]
            ),
            (1, count + 1),
            (4.2 + 1.6 * count, 2.6),
            "The fitted scores in each observed group. Groups that barely overlap force the "
            "models to extrapolate.",
            f"Distributions of the fitted scores. Fitted probabilities range: {ranges}.",
            sharey=True,
        ),
        details,
    ]


def _form(voice: ReportContext) -> list[str]:
    checks = voice.model.diagnostics_.checks.dropna(subset="p_value")
    if checks.empty:
        return []
    checks = checks.assign(
        check=checks["check"].str.replace("_", " "), rows=checks["rows"].map(voice.renamed)
    )
    rows = []
    for name, own in checks.groupby("nuisance", sort=False):
        least = own.loc[own["p_value"].idxmin()]
        what = ", ".join(str(least[k]) for k in ("check", "covariate", "rows") if least[k] != "")
        rows.append((name, len(own), what, min(1.0, len(own) * least.p_value), least.departure))
    columns = ["nuisance", "tests", "strongest_evidence", "p_value", "departure"]
    caption = (
        f"{voice.words.form_tested} Each model's smallest p-value is "
        "multiplied by its number of tests. The departure is the root mean square change in the "
        f"{voice.words.form_scale}; below 0.1 it hardly matters."
    )
    return [
        subheading("Form of the models"),
        voice.table(pd.DataFrame(rows, columns=columns), caption),
        folded("All tests, unadjusted", voice.table(checks)),
    ]


def _selection(voice: ReportContext) -> list[str]:
    table = voice.diagnostic("selection")
    if table.empty:
        return []
    counts = table.pivot_table("chosen", ["nuisance", "rows"], "candidate", "sum", sort=False)
    counts = counts.map(lambda count: "" if pd.isna(count) else f"{count:.0f}")
    # A candidate may be named as a column is.
    counts = counts.add_prefix("chose ").reset_index().rename_axis(columns=None)
    caption = "In how many folds each model chose each of its candidates."
    return [
        subheading("Choice of learners"),
        voice.table(counts, caption),
        folded("Each candidate's held-out loss", voice.table(table)),
    ]


def model_checks(voice: ReportContext) -> list[str]:
    """Show balance, overlap, tests of form, and the notes that are not warnings."""
    diagnostics = voice.model.diagnostics_
    parts = [subheading("Balance and overlap"), *_balance(voice), *_overlap(voice), *_form(voice)]
    parts += _selection(voice)
    if notes := [note for note in voice.result.notes if note not in diagnostics.warnings]:
        parts += [subheading("Notes on the fit"), bullets(map(voice.renamed, notes))]
    if len(diagnostics.separation):
        parts.append(folded("Models that needed a ridge", voice.table(diagnostics.separation)))
    return parts
