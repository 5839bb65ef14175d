"""Who switched and when; and each method's assumption, estimate and diagnostics."""

from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ...plot._style import fixed, with_limits
from .._blocks import WIDTHS, Block, Bullets, Figure, Paragraph, Table
from .._text import capital, in_sentence, joined, number, p_value, ratio, sentences
from .comparison import CrossoverContext
from .contents import RANK, TWO_STAGE, WEIGHTS


def _fit(report: CrossoverContext, method: str) -> Any:
    return report.contents.fits.get(report.mains.get(method, ""))


def who_switched(report: CrossoverContext) -> list[Block]:
    """Count the progressions and the switches, and draw when they came."""
    arms = [report.plain.diagnostics_.switching.iloc[arm] for arm in (1, 0)]
    unit = f", {report.unit}" if report.unit else ""
    counted = {"progressed": "Progressed", "switched": "Switched", "events": capital(report.event)}
    medians = {"median_switch_time": "assignment", "median_wait": "progression"}
    if np.isnan(arms[0]["progressed"]):
        del counted["progressed"], medians["median_wait"]
    rows = [["Participants, n", *(f"{arm['people']:,.0f}" for arm in arms)]]
    for column, name in counted.items():
        shown = (f"{arm[column]:,.0f} ({100 * arm[column] / arm['people']:.1f})" for arm in arms)
        rows.append([f"{name}, n (%)", *shown])
    for column, start in medians.items():
        shown = ("–" if np.isnan(arm[column]) else number(arm[column]) for arm in arms)
        rows.append([f"Median time from {start} to the switch{unit}", *shown])
    header, note = ["", *report.arms[::-1]], "Medians are among those who switched."
    table = Table("Switching, by randomised arm.", header, rows, [False, True, True], note=note)

    def draw(ax: Any) -> None:
        plot.switching(report.contents.y, ax=ax, **report.drawn_by_arm)

    caption = "The chance of having switched over time, had people stayed in follow-up."
    return [table, Figure("switching", caption, caption, draw, (WIDTHS[1], 3.4))]


def _psi(row: Any) -> str:
    return with_limits(row["estimate"], row["lower"], row["upper"], 2)


def _stretch(row: Any) -> str:
    return ratio(*np.exp([-row["estimate"], -row["upper"], -row["lower"]]))


def _events_lost(fit: Any) -> str:
    seen, kept = fit.diagnostics_.switching[["events", "adjusted_events"]].sum()
    return f"Recensoring left {kept:,} of the {seen:,} events." if fit.recensor else ""


def rank_preserving(report: CrossoverContext) -> list[Block]:
    """Describe the model, its psi, and how that depends on one effect for all."""
    if (fit := _fit(report, RANK)) is None:
        return []
    (zero, one), psi = report.arms, fit.psi_.iloc[0]
    assumed = (
        f"This model assumes that {one}, compared with {zero}, stretches a person's time by one "
        "factor, whenever it is taken. That fails if it works less well after progression. It "
        "rests on the randomisation, and needs no covariates."
    )
    found = sentences(
        f"The factor was {in_sentence(_stretch(psi))}, which is ψ = {_psi(psi)}.",
        f"Its p-value is that of the log-rank test by assignment, "
        f"{p_value(report.contents.by_arm.p_value)}.",
        _events_lost(fit),
    )
    caption = (
        "The log-rank Z at each ψ, with lines at the estimate and its limits; and each arm's curve "
        f"had nobody taken {one}. Z should cross 0 once, and the two curves should coincide."
    )

    def draw(axes: Any) -> None:
        plot.z_curve(fit, ax=axes, **report.drawn_by_arm)

    figure = Figure("z-curve", caption, f"ψ is {_psi(psi)}.", draw, (WIDTHS[2], 3.0), (1, 2))
    return [Paragraph(assumed), Paragraph(found), figure, *_late_effects(report)]


def _late_effects(report: CrossoverContext) -> list[Block]:
    rows, factor = [], -report.factor if report.risk else report.factor
    for row in report.contents.late_effects:
        effect = factor * row.get("effect", np.nan)
        psi = [_psi(row), _stretch(row)] if "estimate" in row else ["no root", "–"]
        rows.append(
            [f"{row['late_effect']:.0%}", *psi, "–" if np.isnan(effect) else fixed(effect, 1)]
        )
    header = ["Effect after a switch", "ψ (95% CI)", "Factor (95% CI)", "Difference"]
    caption = f"The same model, if those who switched to {report.arms[1]} got only a part of ψ."
    note = f"The difference is in the {report.outcome}: {report.contrast}, in {report.points}."
    return [Table(caption, header, rows, [True] * 4, note=note)] if rows else []


def _variables(report: CrossoverContext, when: str) -> str:
    """Name what a model knows of people, which is assumed to be enough."""
    baseline, measured = (
        joined([report.label(name) for name in names])
        for names in (report.contents.covariates, report.contents.measured)
    )
    known = [f"the baseline values of {baseline}"] * bool(baseline)
    known += [f"the {when} values of {measured}"] * bool(measured)
    if not known:
        return (
            "It has no covariates, so it assumes that nothing bears on both switching and survival."
        )
    listed = ", and ".join(known)
    return f"It assumes that all that bears on both switching and survival is held in {listed}."


def two_stage(report: CrossoverContext) -> list[Block]:
    """Describe the method, and the effect of a switch in each arm."""
    if (fit := _fit(report, TWO_STAGE)) is None:
        return []
    start = "the switch" if fit.effect_from == "switch" else "progression"
    assumed = sentences(
        "Among those who progressed, a Weibull model compares those who switched with those who "
        f"did not. The effect that it finds is then taken out of their time after {start}.",
        _variables(report, "last"),
        "It uses nothing that was measured after progression.",
    )
    found = [
        f"In the {report.arms[int(row['arm'])]} arm, a switch stretched that time by a factor of "
        f"{in_sentence(_stretch(row))}, which is ψ = {_psi(row)}."
        for row in fit.psi_.to_dict("records")
    ]
    if len(fit.psi_) == 2 and (fit.psi_["upper"].max() < 0 or fit.psi_["lower"].min() > 0):
        found.append(
            "So a switch seems to act in the same way in either direction, which suggests that "
            "those who switched differed in ways that were not measured."
        )
    return [Paragraph(assumed), Paragraph(sentences(*found, _events_lost(fit)))]


def censoring_weights(report: CrossoverContext) -> list[Block]:
    """Describe the method, and how many people carry its weights."""
    if (fit := _fit(report, WEIGHTS)) is None:
        return []
    assumed = sentences(
        "Follow-up ends at a switch, and those who have not switched are weighted to stand for "
        "those who have, by a Cox model of switching in each arm.",
        _variables(report, "latest"),
        "It also needs some people of every kind not to switch.",
    )
    found = [
        f"In the {report.arms[row.arm]} arm at {report.when}, the {row.n_risk:,} people at risk "
        f"were worth {fixed(row.effective_size, 0)}, and their largest weight was "
        f"{fixed(row.max_weight, 1)}."
        for row in report.at_last(fit.diagnostics_.at_risk).itertuples()
        if row.n_risk
    ]
    caption = (
        "The weights of those at risk, and their effective size: the number of equally weighted "
        "people whom they are worth."
    )

    def draw(axes: Any) -> None:
        plot.weights(fit, ax=axes, **report.drawn_by_arm)

    figure = Figure("weights", caption, sentences(*found), draw, (WIDTHS[2], 3.0), (1, 2))
    return [Paragraph(assumed), Paragraph(sentences(*found)), figure]


def notes(report: CrossoverContext) -> Bullets:
    """List what the methods that use progression and visits made of them."""
    fits = (_fit(report, method) for method in (TWO_STAGE, WEIGHTS))
    said = (text for fit in fits if fit is not None for text in fit.diagnostics_.notes)
    return Bullets(list(dict.fromkeys(said)), "note")


def models(report: CrossoverContext) -> list[Block]:
    """Tabulate the Weibull models and the models of switching."""
    blocks: list[Block] = []
    subjects = {
        TWO_STAGE: f"The Weibull models of the time from progression to {report.event}.",
        WEIGHTS: "The Cox models of switching.",
    }
    for method, caption in subjects.items():
        if (fit := _fit(report, method)) is None or not len(terms := fit.diagnostics_.models):
            continue
        by_arm = [own for _, own in terms.groupby("arm")][::-1]
        names = [
            report.covariate(term).replace("psi", "ψ", term == "psi") for term in by_arm[0]["term"]
        ]
        shown = [list(map(_coefficient, own["estimate"], own["std_error"])) for own in by_arm]
        header = ["Term", *(report.arms[own["arm"].iloc[0]] for own in by_arm)]
        note = (
            "Covariates have log hazard ratios, per unit or against the commonest level. In "
            "brackets are the models' own standard errors, which take people as independent."
        )
        rows = list(zip(names, *shown, strict=True))
        blocks.append(Table(caption, header, rows, [False] + [True] * len(by_arm), note=note))
    return blocks


def _coefficient(estimate: float, error: float) -> str:
    if error == 0:
        return "–"  # the term does not vary among these people, or others explain it
    return fixed(estimate, 3) + ("" if np.isnan(error) else f" ({fixed(error, 3)})")


def at_all_times(report: CrossoverContext) -> list[Block]:
    """Give every analysis's differences, and the people on whom they rest, at each time."""
    effects = report.effects(report.contents.effects)
    at_risk = [fit.diagnostics_.at_risk for fit in report.contents.fits.values()]
    counts = pd.concat(at_risk).groupby("arm")["n_risk"]
    for arm in (1, 0):
        effects[f"At risk, {report.arms[arm]}"] = counts.get_group(arm).tolist()
    caption = (
        f"Differences in the {report.quantity} at every reporting time: {report.contrast}, in "
        f"{report.points}."
    )
    note = "The rank-preserving model's p-value is always that of the log-rank test by assignment."
    size, note = len(report.plain.times_), note * (RANK in report.mains)
    groups = {size * place: name for place, name in enumerate(report.contents.fits)}
    return [
        report.table(
            effects.drop(columns="analysis"), caption, "Difference", groups=groups, note=note
        )
    ]
