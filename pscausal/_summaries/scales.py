"""The scales on which subgroups and sensitivity analyses compare the arms."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._inference.analysis import Analysis, Estimation
from .._inference.columns import SCALES, ArmContrast
from .._utils.checks import check_choice
from .._utils.typing import Array
from .measures import MEASURES
from .traces import CurveGrid, LayOut, families


class Scale:
    """A scale for an analysis's reporting times. Its vectors are for `analysis` to estimate."""

    def __init__(self, reported: Analysis, name: str) -> None:
        check_choice("scale", name, (*SCALES, "hazard_ratio"))
        self.name, self._times, self._tracing = name, reported.times, None
        if name == "hazard_ratio":
            check_event_times(reported)
            self._tracing = CurveGrid([reported], reported.times)
        self.analysis = reported if self._tracing is None else self._tracing.coarse[0]

    def reader(self, estimation: Estimation, lay_out: LayOut) -> Callable[[Array], ArmContrast]:
        """Return a function from some of the vector's `families` to what the scale compares."""
        if self._tracing is not None:
            traces = self._tracing.traces([estimation], lay_out)
            return lambda chosen: traces.take(chosen).pairs(MEASURES[self.name], self._times)
        entries, sizes = (
            families(estimation.vector),
            cache(partial(self.analysis.effective_sizes, estimation)),
        )
        unit = np.broadcast_to(estimation.vector.ceiling, entries.shape)
        estimates, offset = estimation.estimates, self.analysis.estimand.offset
        return lambda chosen: ArmContrast(estimates, entries[chosen], unit[chosen], sizes, offset)


def check_event_times(analysis: Analysis) -> None:
    """Refuse a hazard ratio of a yes-or-no outcome."""
    if analysis.sample.yes_or_no:
        raise ValueError(
            "A hazard ratio needs event times, and a yes-or-no outcome has none. Use "
            "scale='risk_ratio'."
        )
