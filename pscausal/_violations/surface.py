"""The raw estimates as a function of one sensitivity parameter, from one pass over the rows."""

import numpy as np

from .._formulas.curves import chunks
from .._formulas.strata import cell_of
from .._formulas.theorems import StratumCurve
from .._formulas.weights import NuisancePredictions
from .._inference.analysis import Analysis
from .._inference.vector import Violation
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from .interpolation import node_weights, ratio_nodes

# Past this log ratio, a pass for each value is cheaper than the nodes.
WIDEST = 12.0
# As many as a sum over the rows keeps, so that the surface is as good as a pass.
_DIGITS = 12


class RatioSurface:
    """The estimates at any epsilon of one arm that is the same for all rows, within `reach`."""

    def __init__(self, analysis: Analysis, arm: int, base: Violation, reach: float) -> None:
        self._vector = analysis.vector([base])
        self._base, self._nodes = analysis.raw(self._vector), ratio_nodes(-reach, reach, _DIGITS)
        at, cell = self._vector.positions[1], cell_of("complier", arm)
        rows = [k for k, stratum in enumerate(at.strata) if cell_of(stratum, arm) == cell]
        self._entries, self._shares = at.curves[rows, arm], at.shares[rows]
        # The nodes stand in for the grid, as the first axis of epsilon.
        parameters = base.zeta, np.exp(self._nodes)[:, None], base.on_risk, self._vector.of_risk
        curves = [
            StratumCurve(at.strata[own], cell, at.strata[mate], *parameters)
            for own, mate in (rows, rows[::-1])
        ]
        with one_blas_thread():
            self._means = [self._sums(analysis, own, curves) for own in analysis.fit.predictions]

    def _sums(
        self, analysis: Analysis, predicted: NuisancePredictions, curves: list[StratumCurve]
    ) -> Array:
        """Return the mean of N by curve, node and grid step."""
        sample, method = analysis.fit.rows, analysis.method
        weight = sample.weight / sample.weight.sum()
        sums = np.zeros((len(curves), self._nodes.size, len(predicted.spans)))
        for chunk in chunks(len(weight), 4 * self._nodes.size):
            own, people = predicted.take(chunk), sample.origin(chunk)
            for total, curve in zip(sums, curves, strict=True):
                for of, weights in method.weights(own, curve.take(people)).items():
                    total += weights @ (own.values(of) * weight[chunk]).T
        return sums

    def curves(self, ratio: Array | None, *, monotone: bool) -> Array:
        """Return the (strata, 2, times) curves at a (grid, 1) epsilon, or without one."""
        raws = [raw.copy() for raw in self._base]
        if ratio is not None:
            weights = node_weights(self._nodes, np.log(ratio[:, 0]))
            for raw, means in zip(raws, self._means, strict=True):
                sums = self._vector.estimand.accumulate(np.einsum("gk,mkg->gm", weights, means))
                raw[self._entries] = sums.T / raw[self._shares, None]
        return self._vector.report(raws, monotone=monotone)[self._vector.positions[1].curves]
