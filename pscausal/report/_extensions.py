"""The sections that only some analyses have. `show` turns a table into HTML."""

from collections.abc import Callable

import pandas as pd

from ._contents import Contents
from ._html import folded, paragraph


def competing_event(contents: Contents, show: Callable[[pd.DataFrame], str]) -> list[str]:
    """Report the competing event beside the event."""
    risks, result = contents.risks(), contents.competing
    if risks is None or result is None:
        return []
    quantity = "time lost to" if result.estimand == "rmst" else "cumulative incidence of"
    risks = risks[["cause", *result.risk().columns]]
    return [
        paragraph(
            "Being without the event includes having had the competing event, so read the two "
            f"together. The {quantity} each cause:"
        ),
        show(risks[risks["time"] == result.times[-1]]),
        folded("At all times", show(risks)),
        paragraph("Effects on being without the competing event:"),
        show(result.effects()),
    ]


def subgroups(contents: Contents, show: Callable[[pd.DataFrame], str]) -> list[str]:
    """Report the effects within subgroups."""
    if contents.subgroups is None:
        return []
    rows = contents.subgroups.drop(columns="scale")
    return [
        paragraph(
            "Effects within baseline subgroups. The test of interaction asks whether a variable's "
            "levels have one effect. Nothing corrects for trying many subgroups."
        ),
        show(rows[rows["time"] == rows["time"].max()]),
        folded("At all times", show(rows)),
    ]
