"""The sections with forest plots: other analyses, and subgroups."""

from typing import Any

import pandas as pd

from .. import plot
from ..plot._style import condition_label
from ._html import bullets, figure, folded, paragraph
from ._refits import Comparator, has_own_learners
from ._wording import ReportContext, cells

# A few words for the plot; then whom the analysis is about, and what it assumes.
_ANALYSES = {
    "Intention to treat": (
        "assumes random assignment",
        "Everybody, by the arm assigned",
        "Nothing about who takes the treatment. It is the effect of assignment, not of treatment.",
    ),
    "Per protocol": (
        "assumes no confounding of adherence",
        "Those who took what they were assigned",
        "Given the covariates, those who adhere in one arm are like those who adhere in the other.",
    ),
    "As treated": (
        "assumes no confounding of treatment",
        "Everybody, by the treatment taken",
        "Given the covariates, the treatment taken is as good as random.",
    ),
    "Instrumental variable": (
        "assumes the exclusion restriction",
        "",
        "No defiers, and assignment does nothing for those whose treatment it does not change.",
    ),
    "Principal stratification": (
        "assumes principal ignorability",
        "",
        "No defiers, and given the covariates, strata with one arm and treatment fare alike.",
    ),
}


def _described(voice: ReportContext, name: str) -> tuple[str, str]:
    """Say whom an analysis is about, and what it assumes."""
    _, whom, assumes = _ANALYSES[name]
    whom = whom or voice.names["complier"]
    if name == "Principal stratification" and not voice.mixed:
        assumes = "Nothing about other strata, since there are none."
    if name == "Instrumental variable":
        assumes = assumes.replace("whose treatment", f"whose treatment{voice.then}")
    if voice.windowed:
        naive = " Also, that switching is too early to depend on survival."
        whom, more = {
            "Per protocol": ("Those last seen in the window on the treatment assigned", naive),
            "As treated": ("Everybody, by the treatment last seen in the window", naive),
            "Intention to treat": (whom, ""),
        }.get(name, (whom, " Also, all that the window assumes."))
        assumes += more
    if voice.conditional and name == "Intention to treat":
        whom += ", whether or not they reached the landmark"
    elif voice.conditional:
        whom = {
            "Per protocol": "Those who reached the landmark on the treatment assigned",
            "As treated": "Those who reached the landmark, by their treatment then",
        }.get(name, f"{whom} who reached the landmark")
        if name != "As treated":
            assumes += " Also, assignment does not affect who reaches the landmark."
    return whom, assumes


def forest(
    voice: ReportContext,
    rows: pd.DataFrame,
    height: float,
    caption: str,
    names: Any,
    given: str = "",
) -> str:
    """Draw effects that are on the page's scale. `given` ends the label of the axis."""

    def draw(ax: Any) -> None:
        plot.forest(rows, scale=voice.scale, ax=ax, **voice.labels)
        contrast = " minus ".join(voice.drawn_arms[::-1])
        ax.set_xlabel(f"{voice.axis}\n{contrast}, at {voice.when}{given}", parse_math=False)

    values = "; ".join(f"{name}, {text}" for name, text in zip(names, cells(rows), strict=True))
    return figure(draw, (1, 1), (8.4, height), caption, f"Forest plot. {voice.axis}: {values}.")


def analyses(voice: ReportContext) -> list[str]:
    """Set the compliers' effect beside the analyses that a reader may know better."""
    contents, compliers = voice.contents, voice.drawn_names["complier"]
    others = {name: item.result for name, item in contents.comparators.items()}
    results = {"Intention to treat": contents.intention_to_treat, **others}
    results["Principal stratification"] = voice.result
    fitted = {name: result for name, result in results.items() if result is not None}
    rows = pd.concat(
        voice.at_last(voice.effects(result.effects()))
        .head(1)
        .assign(
            analysis=name if _ANALYSES[name][1] else f"{compliers}: {name.lower()}",
            assumes=_ANALYSES[name if voice.mixed else "Intention to treat"][0],
        )
        for name, result in fitted.items()
    )
    caption = f"The analyses side by side at {voice.when}, with 95% intervals where there are any."
    opening = "These analyses ask different questions, so they need not agree."
    if voice.conditional:
        rows.loc[rows["analysis"] == "Intention to treat", "analysis"] += " (no landmark)"
        caption += " All but intention to treat are conditional on reaching the landmark."
        opening += (
            " Intention to treat covers everybody from assignment on. The others are conditional "
            "on reaching the landmark, so they leave out the events before it."
        )
    if voice.windowed and contents.comparators:
        opening += (
            " Per protocol and as treated are the naive analyses, which make no allowance for the "
            "time of a switch. People had to survive to switch, so both select on survival."
        )
    about = pd.DataFrame(
        [(name, *_described(voice, name)) for name in fitted],
        columns=["analysis", "about", "assumes"],
    )
    parts = [
        paragraph(opening),
        forest(voice, rows, 0.9 + 0.46 * len(rows), caption, rows["analysis"]),
        voice.table(
            about,
            "Whom each analysis is about, and what it assumes beyond random assignment"
            f"{voice.words.beyond_randomisation}.",
        ),
        paragraph(_how_fitted(voice), "small"),
        *troubles(voice, contents.comparators),
    ]
    split = voice.effects(voice.result.decomposition())
    whole = "Intention to treat"
    total = "rests on the models by cell, so it can differ a little from"
    if voice.conditional:
        whole = "The effect among those who reached the landmark"
        total = "is conditional on reaching the landmark, so it is not"
    explained = paragraph(
        f"Each stratum's share times its effect. The sum {total} the intention-to-treat estimate."
    )
    over_time = voice.effects(contents.intention_to_treat.effects()).drop(columns="stratum")
    return [
        *parts,
        voice.over_time(
            "Intention to treat at all times",
            voice.table(over_time, "", voice.difference, of_risk=voice.risk),
        ),
        folded(
            f"{whole}, split by stratum",
            explained + voice.table(split, "", voice.difference, of_risk=voice.risk),
        ),
    ]


def troubles(voice: ReportContext, fits: dict[str, Comparator]) -> list[str]:
    """Say which further fits failed and why, and give the others' warnings."""
    parts, remarks, warned = [], [], []
    for name, (result, own) in fits.items():
        if result is None:
            parts.append(paragraph(f"{name} could not be estimated: {voice.renamed(own[0])}"))
        elif own:
            remarks += [f"{name}: {voice.renamed(text)}" for text in own]
            warned.append(name)
    if remarks:
        parts += [
            paragraph(f"Fitted with warnings: {', '.join(warned).lower()}.", "small"),
            folded("Those warnings", bullets(remarks, "small")),
        ]
    return parts


def _how_fitted(voice: ReportContext) -> str:
    if not voice.contents.comparators and voice.timing.name:
        return (
            f"Everybody analysed was on the treatment assigned{voice.then}, so the per-protocol, "
            "as-treated and instrumental-variable analyses are the main analysis."
        )
    if not voice.contents.comparators:
        return (
            "Everybody took the treatment assigned, so the per-protocol, as-treated and "
            "instrumental-variable analyses are the intention-to-treat analysis."
        )
    unlike = has_own_learners(voice.fit) or voice.model.n_bootstrap
    name = voice.timing.name
    return (
        "Intention to treat has the models and options of the main analysis"
        f"{name and f', but no {name}'}. The per-protocol, "
        "as-treated and instrumental-variable analyses adjust for the same covariates, by "
        f"logistic and Cox models with analytic errors{', unlike the main one' if unlike else ''}."
        f"{name and f' The instrumental variable has the same {name} as the main analysis.'}"
    )


def subgroups(voice: ReportContext) -> list[str]:
    """Report the effects within subgroups."""
    if voice.contents.subgroups is None:
        return []
    rows = voice.effects(voice.contents.subgroups)
    shown = voice.at_last(rows[rows["stratum"] == "complier"])
    height = 0.9 + 0.26 * (len(shown) + shown["variable"].nunique())
    caption = (
        f"The effect among {voice.who('complier')} at {voice.when}{voice.given}, by baseline "
        "subgroup; n counts the subgroup's participants of all strata"
        f"{' who reached it' if voice.conditional else ''}."
    )
    names = [f"{row.variable} {row.level}" for row in shown.itertuples()]
    every = rows.drop(columns=["scale", "expected_size"])
    return [
        paragraph(
            "The test of interaction asks whether a variable's levels have one effect. Nothing "
            "corrects for trying many subgroups."
        ),
        forest(voice, shown, height, caption, names, condition_label(voice.timing.landmark)),
        folded(
            f"Every stratum{voice.words.at_all_times}",
            voice.table(every, "", voice.difference, of_risk=voice.risk),
        ),
    ]
