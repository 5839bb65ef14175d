"""The page's answer in a few lines of plain text, for a terminal."""

import textwrap

import pandas as pd

from ._contents import Contents
from ._finding import finding, is_urgent, late_receipt
from ._summaries import compared, ratio_of, row_of
from ._wording import ReportContext, ReportOptions, capital, cells

_WIDTH = 100
# Not every console has these.
_PLAIN = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "∞": "inf"})


def digest(contents: Contents, wording: ReportOptions) -> str:
    """Return the finding with what qualifies it, and a table of the effects at the last time."""
    voice = ReportContext(contents, wording)
    results = voice.result, contents.intention_to_treat
    rows = pd.concat(voice.at_last(voice.effects(result.effects())) for result in results)
    shares = [*map("{:.0%}".format, voice.result.strata()["estimate"]), ""]
    columns = [
        ["", *(voice.names[stratum] for stratum in rows["stratum"][:-1]), "Intention to treat"],
        ["Share", *shares],
        [voice.heading("Difference"), *cells(rows)],
        ["Fewer events with", *map(voice.fewer, rows["estimate"])],
    ]
    measure, name = ratio_of(voice)
    ratios = [row_of(voice, stratum, measure) for stratum in rows["stratum"]]
    if all(ratios):
        columns.append([voice.heading(capital(name)), *map(compared, ratios)])
    columns = [[text.translate(_PLAIN) for text in column] for column in columns]
    padded = ([text.ljust(max(map(len, column))) for text in column] for column in columns)
    table = ["   ".join(line).rstrip() for line in zip(*padded, strict=True)]
    title = f"{voice.difference} {voice.by}, {voice.contrast}, in {voice.points}:"
    if all(ratios) and not voice.yes_or_no:
        table.append(f"Each {name} is up to {voice.when}.")
    tests = voice.result.tests() if voice.has_errors else None
    caution = ["", _filled(late_receipt(voice, tests))] if is_urgent(tests) else []
    found = _filled(" ".join(finding(voice)))
    return "\n".join([found, *caution, "", title, *table])


def _filled(text: str) -> str:
    return textwrap.fill(text.translate(_PLAIN), _WIDTH, break_on_hyphens=False)
