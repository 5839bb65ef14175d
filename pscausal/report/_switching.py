"""What the page says of a window or a landmark: its section, its method and its assumptions."""

import pandas as pd

from .. import plot
from .._data.timing import Timing
from .._estimators.finished import about
from ._comparisons import forest, troubles
from ._html import figure, paragraph, subheading
from ._refits import is_like_refits
from ._wording import ReportContext, capital, cells, joined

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


def _what_was_done(voice: ReportContext) -> str:
    counts = voice.model.diagnostics_.switching
    within, after = counts["switched_within"].sum(), counts["switched_after"].sum()
    switches = f"Among all participants, {within:,} switched by then and {after:,} later"
    switches += "; a later switch was ignored." if after else "."
    if voice.conditional:
        left = voice.model.diagnostics_.landmark.eval("rows - reached")
        if counts.empty:
            switches = "Without switch times, the treatment recorded was taken to be the one then."
        return (
            "We analysed those who were still in follow-up beyond a landmark at "
            f"{voice.settled}, by their treatment at that time. This left out {left[1]:,} assigned "
            f"to {voice.arms[1]} and {left[0]:,} assigned to {voice.arms[0]}. {switches}"
        )
    text = (
        "The treatment taken was defined as the one that a participant would be on at the end of "
        f"a window from assignment to {voice.settled}, had they stayed in follow-up. {switches}"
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


def done(voice: ReportContext) -> list[str]:
    """Return the sentences for the methods paragraph."""
    if not (name := voice.timing.name):
        return []
    assumes = [
        "that assignment does not affect who reaches it",
        "that, given the covariates, switching says nothing about the prognosis",
    ]
    if voice.windowed:
        assumes = [
            "that, given the covariates, switching says nothing about the prognosis or censoring",
            "that principal ignorability covers its timing",
            *["that the switch model is right"] * voice.has_switch_model,
        ]
    return [
        f"That paper takes treatment as settled at the start; the {name} is not part of it.",
        _what_was_done(voice),
        f"The {name} assumes {joined(assumes)}.",
    ]


def assumed(voice: ReportContext) -> list[str]:
    """List the further assumptions."""
    if voice.windowed:
        return [
            "Given the covariates, and until they switch, people's chance of switching says "
            "nothing about their risk of the event or of leaving follow-up. Switching because of a "
            "worsening prognosis breaks this, and calls for a rank-preserving structural failure "
            "time model or inverse probability of censoring weights.",
            "Principal ignorability also covers when people switch. It fails if the treatment "
            "works, and strata that end on one treatment in one arm start it at different times.",
        ]
    if voice.conditional:
        return [
            "Assignment does not affect who reaches the landmark. Equal numbers in the two arms "
            "do not prove this, since they may be different people.",
            "Given the covariates, whether people switch says nothing about their prognosis.",
        ]
    return []


def _who_switched(voice: ReportContext) -> list[str]:
    counts = voice.model.diagnostics_.switching
    if voice.conditional:
        counts = counts.drop(columns="mean_chance")
    values = "; ".join(
        f"assigned to {voice.arms[row.assigned]} and first treated as {voice.arms[row.first]}, "
        f"{row.switched_within:,} of {row.rows:,} by {voice.settled} and "
        f"{row.switched_after:,} later"
        for row in counts.itertuples()
    )
    weighted = " Curves are weighted, and counts are not." if voice.fit.sample.weighted else ""
    return [
        figure(
            lambda ax: plot.switching(
                voice.model, ax=ax, arm_labels=voice.drawn_arms, time_unit=voice.unit
            ),
            (1, 1),
            (6.4, 3.0 + 0.2 * len(counts)),
            "The chance of having switched, among all participants: one minus the Kaplan-Meier "
            f"curve of the switch, which the end of follow-up censors.{weighted}",
            f"Curves of the chance of having switched. Those who switched: {values}.",
        ),
        voice.table(
            counts.rename(columns=_LANDMARK if voice.conditional else _WINDOW),
            "All participants, by what was seen of their switching. Nothing is weighted.",
        ),
    ]


def _others(voice: ReportContext) -> list[str]:
    name, fits = voice.timing.name, voice.contents.timings
    if not fits:
        return [paragraph(f"The switch times up to {voice.when} suggest no other {name} to try.")]

    def label(time: float) -> str:
        return f"{capital(name)} {'to' if voice.windowed else 'at'} {voice.moment(time)}"

    main = voice.timing.settled
    results = [(main, f"{label(main)} (main analysis)", voice.result)]
    labels = {time: label(time) + " (refitted)" * (time == main) for time in fits}
    results += [(time, labels[time], fit.result) for time, fit in fits.items() if fit.result]
    times, names, found = zip(*sorted(results, key=lambda item: item[0]), strict=True)
    # Compliers come first in every table.
    rows = pd.concat(voice.at_last(voice.effects(own.effects())).head(1) for own in found)
    shares = pd.concat(voice.scaled(own.strata(), 100).head(1) for own in found)
    y = voice.fit.randomised()[1]
    switches = [Timing(**{name: time}).histories(y).switch <= time for time in times]
    frame = pd.DataFrame(
        {
            name: names,
            "switched_by_then": [int(own.sum()) for own in switches],
            "analysed": [about(own).n_rows for own in found],
            voice.heading("Share, %"): cells(shares),
            voice.heading(voice.difference): cells(rows),
            "fewer_events_with": list(map(voice.fewer, rows["estimate"])),
        }
    )
    meaning = "Each defines its own compliers"
    if voice.conditional:
        meaning += ", keeps other people and leaves another span of time for events"
    text = (
        f"The other {name}s were chosen from the switch times alone, to spread over the switches. "
        f"{meaning}, so the effects need not agree. Do not choose among them by the result."
    )
    if not is_like_refits(voice.fit):
        text += (
            " They use logistic and Cox models with analytic errors and no cross-fitting, and in a "
            "large trial fewer time blocks. The main analysis differs, so its "
            f"{name} is also refitted in that way."
        )
    what = f"effect at {voice.when} among {voice.who('complier')}, by the {name}"
    given = "\nconditional on reaching each landmark" if voice.conditional else ""
    height = (1.1 if given else 0.9) + 0.3 * len(rows)
    return [
        paragraph(text),
        forest(voice, rows.assign(analysis=names), height, f"The {what}.", names, given),
        voice.table(
            frame if voice.conditional else frame.drop(columns="analysed"),
            f"The share of {voice.who('complier')} and their effect at {voice.when}, by the "
            f"{name}. Differences are {voice.contrast}, in {voice.points}.",
        ),
        *troubles(voice, {labels[time]: fit for time, fit in fits.items()}),
    ]


def switching(voice: ReportContext) -> list[str]:
    """Show who switched when, and how the choice of a window or a landmark matters."""
    if not voice.timing.name:
        return []
    opening = paragraph(_what_was_done(voice))
    if voice.model.diagnostics_.switching.empty:
        return [opening, paragraph("Without switch times, no other landmark can be tried.")]
    return [
        opening,
        *_who_switched(voice),
        subheading(f"Other {voice.timing.name}s"),
        *_others(voice),
    ]
