"""What the page says of a window or a landmark: its section, its method and its assumptions."""

import pandas as pd

from ... import plot
from ..._data.timing import Timing
from ..._estimators.finished import about
from .._blocks import Block, Figure, Heading, Paragraph
from .._context import ReportContext
from .._refits import is_like_refits
from .._text import capital, cells, joined, sentences
from .comparisons import forest, troubles

_WINDOW = {
    "rows": "Participants",
    "switched_within": "Switched within the window",
    "switched_after": "Switched after it",
    "followed_through": "Followed through it, never switched",
    "unsettled": "Unsettled",
    "mean_chance": "Their mean chance of switching",
}
_LANDMARK = _WINDOW | {
    "switched_within": "Switched by the landmark",
    "followed_through": "Reached it, never switched",
    "unsettled": "Left sooner, never switched",
}


def _what_was_done(report: ReportContext) -> str:
    counts = report.model.diagnostics_.switching
    within, after = counts["switched_within"].sum(), counts["switched_after"].sum()
    switches = sentences(
        f"Among all participants, {within:,} switched by then and {after:,} later.",
        "A later switch was ignored." if after else "",
    )
    if report.conditional:
        left = report.model.diagnostics_.landmark.eval("rows - reached")
        if counts.empty:
            switches = "Without switch times, the treatment recorded was taken to be the one then."
        return (
            "We analysed those who were still in follow-up beyond a landmark at "
            f"{report.settled}, by their treatment at that time. This left out {left[1]:,} "
            f"assigned to {report.arms[1]} and {left[0]:,} assigned to {report.arms[0]}. {switches}"
        )
    text = (
        "The treatment taken was defined as the one that a participant would be on at the end of "
        f"a window from assignment to {report.settled}, had they stayed in follow-up. {switches}"
    )
    if not (unsettled := counts["unsettled"].sum()):
        return text
    text += f" Another {unsettled:,} left follow-up within the window, unswitched (the unsettled)."
    both = "counted towards both treatments, by their fitted chance of switching before its end"
    kept = "kept their first treatment, since their fitted chance of switching was 0"
    shared = counts.loc[counts["mean_chance"] > 0, "unsettled"].sum()
    if 0 < shared < unsettled:
        return f"{text} Of these, {shared:,} {both}. The rest {kept}."
    return f"{text} They {both if shared else kept}."


def done(report: ReportContext) -> list[str]:
    """Return the sentences for the methods paragraph."""
    if not (name := report.timing.name):
        return []
    assumes = [
        "that assignment does not affect who reaches it",
        "that, given the covariates, switching says nothing about the prognosis",
    ]
    if report.windowed:
        assumes = [
            "that, given the covariates, switching says nothing about the prognosis or censoring",
            "that principal ignorability covers its timing",
            *["that the switch model is right"] * report.has_switch_model,
        ]
    return [
        f"That paper takes treatment as settled at the start; the {name} is not part of it.",
        _what_was_done(report),
        f"The {name} assumes {joined(assumes)}.",
    ]


def assumed(report: ReportContext) -> list[str]:
    """List the further assumptions."""
    if report.windowed:
        return [
            "Given the covariates, and until they switch, people's chance of switching says "
            "nothing about their risk of the event or of leaving follow-up. Switching because of a "
            "worsening prognosis breaks this, and calls for a rank-preserving structural failure "
            "time model or inverse probability of censoring weights, as in pscausal crossover.",
            "Principal ignorability also covers when people switch. It fails if the treatment "
            "works, and strata that end on one treatment in one arm start it at different times.",
        ]
    if report.conditional:
        return [
            "Assignment does not affect who reaches the landmark. Equal numbers in the two arms "
            "do not prove this, since they may be different people.",
            "Given the covariates, whether people switch says nothing about their prognosis.",
        ]
    return []


def _who_switched(report: ReportContext) -> list[Block]:
    counts = report.model.diagnostics_.switching
    if report.conditional:
        counts = counts.drop(columns="mean_chance")
    values = "; ".join(
        f"assigned to {report.arms[row.assigned]} and first treated as {report.arms[row.first]}, "
        f"{row.switched_within:,} of {row.rows:,} by {report.settled} and "
        f"{row.switched_after:,} later"
        for row in counts.itertuples()
    )
    caption = sentences(
        "The chance of having switched, among all participants: one minus the Kaplan-Meier curve "
        "of the switch, which the end of follow-up censors.",
        "Curves are weighted, and counts are not." if report.fit.sample.weighted else "",
    )
    return [
        Figure(
            "switching",
            caption,
            f"Curves of the chance of having switched. Those who switched: {values}.",
            lambda ax: plot.switching(
                report.model, ax=ax, arm_labels=report.drawn_arms, time_unit=report.unit
            ),
            (6.4, 3.0 + 0.2 * len(counts)),
        ),
        report.table(
            counts.rename(columns=_LANDMARK if report.conditional else _WINDOW),
            "All participants, by what was seen of their switching. Nothing is weighted.",
        ),
    ]


def _others(report: ReportContext) -> list[Block]:
    name, fits = report.timing.name, report.contents.timings
    if not fits:
        return [Paragraph(f"The switch times up to {report.when} suggest no other {name} to try.")]

    def label(time: float) -> str:
        return f"{capital(name)} {'to' if report.windowed else 'at'} {report.moment(time)}"

    main = report.timing.settled
    results = [(main, f"{label(main)} (main analysis)", report.result)]
    labels = {time: label(time) + (" (refitted)" if time == main else "") for time in fits}
    results += [(time, labels[time], fit.result) for time, fit in fits.items() if fit.result]
    times, names, found = zip(*sorted(results, key=lambda item: item[0]), strict=True)
    # Compliers come first in every table.
    rows = pd.concat(report.at_last(report.effects(own.effects())).head(1) for own in found)
    shares = pd.concat(report.scaled(own.strata(), 100).head(1) for own in found)
    y = report.fit.randomised()[1]
    switches = [Timing(**{name: time}).histories(y).switch <= time for time in times]
    frame = pd.DataFrame(
        {
            name: names,
            "switched_by_then": [int(own.sum()) for own in switches],
            "analysed": [about(own).n_rows for own in found],
            report.heading("Share, %"): cells(shares),
            report.heading("Difference"): cells(rows),
        }
    )
    text = sentences(
        f"The other {name}s were chosen from the switch times alone, to spread over the switches. "
        "Each defines its own compliers, so the effects need not agree.",
        (
            "Each also keeps other people, and leaves another span of time for events."
            if report.conditional
            else ""
        ),
        "Do not choose among them by the result.",
        (
            "They use logistic and Cox models with analytic errors and no cross-fitting, and in a "
            f"large trial fewer time blocks. The main analysis differs, so its {name} is also "
            "refitted in that way."
            if not is_like_refits(report.fit)
            else ""
        ),
    )
    caption = (
        f"The difference in the {report.outcome} among {report.who('complier')}, by the {name}."
    )
    given = "\nconditional on reaching each landmark" if report.conditional else ""
    height = (1.1 if given else 0.9) + 0.3 * len(rows)
    return [
        Paragraph(text),
        forest(report, "timings", rows.assign(analysis=names), height, caption, names, given),
        report.table(
            frame if report.conditional else frame.drop(columns="analysed"),
            f"The share of {report.who('complier')} and their effect at {report.when}, by the "
            f"{name}. Differences are {report.contrast}, in {report.points}.",
        ),
        *troubles(report, {labels[time]: fit for time, fit in fits.items()}),
    ]


def switching(report: ReportContext) -> list[Block]:
    """Show who switched when, and how the choice of a window or a landmark matters."""
    if not report.timing.name:
        return []
    opening = Paragraph(_what_was_done(report))
    if report.model.diagnostics_.switching.empty:
        return [opening, Paragraph("Without switch times, no other landmark can be tried.")]
    return [
        opening,
        *_who_switched(report),
        Heading(f"Other {report.timing.name}s", 2),
        *_others(report),
    ]
