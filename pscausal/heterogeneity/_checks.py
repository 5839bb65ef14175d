"""Where a subgroup has too little behind it for an estimate, and what else to warn of."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._diagnostics.evidence import Evidence
from .._inference.sizes import HANDFUL
from .._utils.checks import gist, listing
from .._utils.typing import Array
from ..exceptions import PscausalWarning

# Fewer people of a stratum than this are too few, however many others share their cells.
_PEOPLE = 10


def too_few(
    evidence: Evidence, stratum: str, last: float, share: tuple[float, float] | None = None
) -> str:
    """Say what a stratum has too few of, if anything, given its share with that one's error."""
    cells, copies = evidence.cells_of(stratum), evidence.fit.sample.copies
    for noun, count, least in (
        ("rows", evidence.n_rows, HANDFUL * copies),
        ("clusters", evidence.n_clusters, HANDFUL),
    ):
        zero, one = map(count, cells)
        if min(zero, one) < least:
            return f"too few {noun}: {zero} in its cell under arm 0 and {one} under arm 1"
    if share is not None:
        people = max(share[0], 0) * sum(map(evidence.n_rows, evidence.rows))
        if people < _PEOPLE * copies or share[0] < 2 * share[1]:
            return f"too few people: about {people:.0f}, which may be none"
    events = evidence.n_events(stratum, last)
    return f"too few events: {events}" if events < HANDFUL * copies else ""


def past_follow_up(evidence: Evidence, stratum: str, times: Array) -> Array:
    """Return a note for each time, which is empty unless a cell's follow-up has ended by then."""
    end, arm = min((evidence.horizon(c), arm) for arm, c in enumerate(evidence.cells_of(stratum)))
    note = f"past follow-up: it ends at {end:g} in its cell under arm {arm}"
    return np.where(times > end, note, "").astype(object)


def merged(
    found: Iterable[tuple[str, PscausalWarning]], known: Iterable[str]
) -> Iterator[PscausalWarning]:
    """Make one warning of those that named subgroups share, unless it is `known` already."""
    said, alike = set(map(gist, known)), dict[str, list[tuple[str, PscausalWarning]]]()
    for name, warning in found:
        if gist(str(warning)) not in said:
            # Each kind of warning opens in a way of its own.
            alike.setdefault(gist(str(warning))[:11], []).append((name, warning))
    for (name, warning), *others in alike.values():
        rest = f", and likewise in {listing((name for name, _ in others), 4)}" if others else ""
        yield type(warning)(f"In the subgroup {name!r}{rest}: {warning}")
