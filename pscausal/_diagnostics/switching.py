"""What a window or a landmark did: its tables and its notes."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.target import has_competing, switch_times
from .._data.trial import is_learner
from .._nuisances.crossfit import CrossFit
from ..learners._adapters.vetting import takes_weights

_SWITCHING = ["assigned", "first", "rows", "switched_within", "switched_after"]
_SWITCHING += ["followed_through", "unsettled", "mean_chance"]
_LANDMARK = ["assigned", "rows", "reached", "events", "competing", "censored"]


def switching_table(fit: CrossFit) -> pd.DataFrame:
    """Count everybody randomised by what was seen of their switching."""
    everybody, timing, parts, rows = fit.data.randomised, fit.sample.timing, fit.rows, []
    if everybody is None or switch_times(everybody.y) is None:
        return pd.DataFrame(columns=_SWITCHING)
    first, switch, end = timing.histories(everybody.y)
    never = np.isinf(switch)
    left = end < timing.settled if timing.landmark is None else end <= timing.settled
    kinds = (
        switch <= timing.settled,
        ~never & (switch > timing.settled),
        never & ~left,
        never & left,
    )
    for arm, treatment in itertools.product((0, 1), repeat=2):
        if (own := (everybody.y["assigned"] == arm) & (first == treatment)).any():
            counts, total = [int((own & kind).sum()) for kind in kinds], 0.0
            if parts.share is not None:
                moved = parts.second & (parts.assigned == arm) & (parts.received != treatment)
                total = parts.share[moved].sum()
            chance = total / counts[-1] if counts[-1] and timing.landmark is None else np.nan
            rows.append((arm, treatment, sum(counts), *counts, chance))
    return pd.DataFrame(rows, columns=_SWITCHING)


def landmark_table(fit: CrossFit) -> pd.DataFrame:
    """Count everybody randomised by how their follow-up stood at the landmark."""
    everybody, timing = fit.data.randomised, fit.sample.timing
    if everybody is None or timing.landmark is None:
        return pd.DataFrame(columns=_LANDMARK)
    y = everybody.y
    left = timing.histories(y).end <= timing.landmark
    other = y["competing"] if has_competing(y) else np.zeros(len(y), dtype=bool)
    kinds = left | ~left, ~left, left & y["event"], left & other, left & ~y["event"] & ~other
    counts = [np.bincount(y["assigned"][kind], minlength=2) for kind in kinds]
    return pd.DataFrame(dict(zip(_LANDMARK, [(0, 1), *counts], strict=True)))


def timing_notes(fit: CrossFit) -> Iterator[str]:
    """Say what a window or a landmark did."""
    timing = fit.sample.timing
    if timing.landmark is not None:
        words = {"events": "had the event", "competing": "had the competing event"}
        words["censored"] = "were censored"
        arms = [
            f"{row['rows'] - row['reached']:,} of {row['rows']:,} in arm {row['assigned']}"
            + (f" ({why})" if why else "")
            for row in landmark_table(fit).to_dict("records")
            for why in [", ".join(f"{row[k]:,} {text}" for k, text in words.items() if row[k])]
        ]
        yield (
            f"These results are conditional on reaching the landmark, time {timing.landmark:g}, "
            f"which assignment must not affect. It leaves out {' and '.join(arms)}."
        )
    if timing.name and len(table := switching_table(fit)):
        within, after = table[["switched_within", "switched_after"]].sum()
        text = (
            f"Receipt is the treatment at time {timing.settled:g}: {within:,} switched by then, "
            f"and {after:,} later, which counts as no switch."
        )
        if unsettled := table["unsettled"][table["mean_chance"] > 0].sum():
            text += (
                f" {unsettled:,} left follow-up sooner, when they might still have switched. They "
                "count towards both treatments, by their fitted chance of that."
            )
        yield text
    for name, learner in fit.spec.learners.items() if fit.rows.second is not None else ():
        split = name not in ("switch", "competing") and not fit.rows.takes_whole(name)
        if split and is_learner(learner) and not takes_weights(learner):
            yield (
                f"The {name} model takes no weights, so it was given one treatment for each "
                "unsettled person, drawn by their chance of switching."
            )
