"""The phrases that differ between times to an event and a yes-or-no outcome."""

from typing import NamedTuple


class Words(NamedTuple):
    """Each is a part of a sentence, and is empty where there is nothing to say."""

    title: str
    # The quantity, as a heading names it and as an axis does.
    quantity: str
    axis: str
    # In remedies and notes.
    or_earlier: str
    until_first_event: str
    name_switch_times: str


TIMED = Words(
    title="Principal survival causal effects",
    quantity="survival",
    axis="Survival",
    or_earlier=", or report earlier times",
    until_first_event="until somebody does, its curves have",
    name_switch_times="name the column of their times",
)

YES_OR_NO = Words(
    title="Principal causal effects",
    quantity="the chance of being without the event",
    axis="Without the event",
    or_earlier="",
    until_first_event="its estimates have",
    name_switch_times="check that no event could come before a switch",
)


def words_for(*, yes_or_no: bool) -> Words:
    """Choose the phrases."""
    return YES_OR_NO if yes_or_no else TIMED
