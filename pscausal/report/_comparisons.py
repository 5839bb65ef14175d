"""The sections with forest plots: other analyses, and subgroups."""

from typing import Any

import pandas as pd

from .. import plot
from ._html import bullets, figure, folded, paragraph
from ._refits import has_own_learners
from ._wording import Voice, cells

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


def _forest(voice: Voice, rows: pd.DataFrame, height: float, caption: str, names: Any) -> str:
    def draw(ax: Any) -> None:
        plot.forest(rows, ax=ax, **voice.labels)
        ax.set_xlabel(f"{voice.axis}\n{voice.contrast}, at {voice.when}", parse_math=False)

    values = "; ".join(f"{name}, {text}" for name, text in zip(names, cells(rows), strict=True))
    return figure(draw, (1, 1), (8.4, height), caption, f"Forest plot. {voice.axis}: {values}.")


def analyses(voice: Voice) -> list[str]:
    """Set the compliers' effect beside the analyses that a reader may know better."""
    contents, compliers = voice.contents, voice.names["complier"]
    others = {name: item.result for name, item in contents.comparators.items()}
    results = {"Intention to treat": contents.intention_to_treat, **others}
    results["Principal stratification"] = voice.result
    fitted = {name: result for name, result in results.items() if result is not None}
    rows = pd.concat(
        voice.at_last(voice.effects(result.effects()))
        .head(1)
        .assign(
            analysis=name if _ANALYSES[name][1] else f"{compliers}: {name.lower()}",
            assumes=_ANALYSES[name][0],
        )
        for name, result in fitted.items()
    )
    caption = f"The analyses side by side at {voice.when}, with 95% intervals where there are any."
    about = pd.DataFrame(
        [(name, _ANALYSES[name][1] or compliers, _ANALYSES[name][2]) for name in fitted],
        columns=["analysis", "about", "assumes"],
    )
    parts = [
        paragraph("These analyses ask different questions, so they need not agree."),
        _forest(voice, rows, 0.9 + 0.46 * len(rows), caption, rows["analysis"]),
        voice.table(
            about,
            "Whom each analysis is about, and what it assumes beyond random assignment and "
            "censoring that is independent given the covariates.",
        ),
        paragraph(_how_fitted(voice), "small"),
    ]
    remarks, warned = [], []
    for name, (result, own) in contents.comparators.items():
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
    split = voice.effects(voice.result.decomposition())
    explained = paragraph(
        "Each stratum's share times its effect. The sum rests on the models by cell, so it can "
        "differ a little from the intention-to-treat estimate."
    )
    over_time = voice.effects(contents.intention_to_treat.effects()).drop(columns="stratum")
    return [
        *parts,
        folded("Intention to treat at all times", voice.table(over_time, "", voice.difference)),
        folded(
            "Intention to treat, split by stratum",
            explained + voice.table(split, "", voice.difference),
        ),
    ]


def _how_fitted(voice: Voice) -> str:
    if not voice.contents.comparators:
        return (
            "Everybody took the treatment assigned, so the per-protocol, as-treated and "
            "instrumental-variable analyses are the intention-to-treat analysis."
        )
    unlike = has_own_learners(voice.fit) or voice.model.n_bootstrap
    return (
        "Intention to treat has the models and options of the main analysis. The per-protocol, "
        "as-treated and instrumental-variable analyses adjust for the same covariates, by "
        f"logistic and Cox models with analytic errors{', unlike the main one' if unlike else ''}."
    )


def subgroups(voice: Voice) -> list[str]:
    """Report the effects within subgroups."""
    if voice.contents.subgroups is None:
        return []
    rows = voice.effects(voice.contents.subgroups)
    shown = voice.at_last(rows[rows["stratum"] == "complier"])
    height = 0.9 + 0.26 * (len(shown) + shown["variable"].nunique())
    caption = (
        f"The effect among {voice.who('complier')} at {voice.when}, by baseline subgroup; n counts "
        "the subgroup's participants of all strata."
    )
    names = [f"{row.variable} {row.level}" for row in shown.itertuples()]
    every = rows.drop(columns=["scale", "expected_size"])
    return [
        paragraph(
            "The test of interaction asks whether a variable's levels have one effect. Nothing "
            "corrects for trying many subgroups."
        ),
        _forest(voice, shown, height, caption, names),
        folded("Every stratum, at all times", voice.table(every, "", voice.difference)),
    ]
