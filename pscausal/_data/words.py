"""The phrases that differ between times to an event and a yes-or-no outcome."""

from typing import NamedTuple


class Words(NamedTuple):
    """Each is a part of a sentence, and is empty where there is nothing to say."""

    title: str
    # The quantity, as a heading names it, as an axis does, and as a sensitivity ratio is of it.
    quantity: str
    axis: str
    ratio_of: str
    # Beside counts.
    counts_cover: str
    cells: str
    # In remedies and notes.
    or_earlier: str
    until_first_event: str
    name_switch_times: str
    # In the report.
    variable: str
    fewer: str
    at_all_times: str
    tests: str
    beyond_randomisation: str
    competitor: str
    ratio_over_time: str
    form_tested: str
    form_scale: str
    leaving: str
    outcome_model: str
    kept_in_range: str
    each_estimate: str
    all_models: str


TIMED = Words(
    title="Principal survival causal effects",
    quantity="survival",
    axis="Survival",
    ratio_of="event-free survival",
    counts_cover=", and cover all of follow-up",
    cells="The observed cells, with the end of their follow-up",
    or_earlier=", or report earlier times",
    until_first_event="until somebody does, its curves have",
    name_switch_times="name the column of their times",
    variable="Time {origin}to the event{unit}.",
    fewer="fewer or later events",
    at_all_times=", at all times",
    tests="Tests over all reporting times at once, by the largest absolute z-value.",
    beyond_randomisation=" and censoring that is independent given the covariates",
    competitor=", and is not treated as censoring",
    ratio_over_time="; the ratio moves there steadily, on a log scale, from 1 at {start}",
    form_tested="Score tests of the logistic and Cox models' form.",
    form_scale="log odds or log hazard",
    leaving=(
        "Given the covariates, the arm and the treatment taken, leaving follow-up says nothing "
        "about the risk of the event."
    ),
    outcome_model="time-to-event model",
    kept_in_range="Survival curves were kept non-increasing and between 0 and 1.",
    each_estimate="curve",
    all_models="all four",
)

YES_OR_NO = Words(
    title="Principal causal effects",
    quantity="the chance of being without the event",
    axis="Without the event",
    ratio_of="chance of no event",
    counts_cover="",
    cells="The observed cells",
    or_earlier="",
    until_first_event="its estimates have",
    name_switch_times="check that no event could come before a switch",
    variable="Whether the event had happened by {when}: yes or no.",
    fewer="fewer events",
    at_all_times="",
    tests="Tests, by the largest absolute z-value where they cover several strata.",
    beyond_randomisation="",
    competitor="",
    ratio_over_time="",
    form_tested=(
        "Score tests of the models' form; for the event, in a logistic model with the same columns."
    ),
    form_scale="log odds",
    leaving="The outcome is known for everybody, and nobody was left out because of it.",
    outcome_model="outcome model",
    kept_in_range="Risks were kept between 0 and 1.",
    each_estimate="risk",
    all_models="all three",
)


def words_for(*, yes_or_no: bool) -> Words:
    """Choose the phrases."""
    return YES_OR_NO if yes_or_no else TIMED
