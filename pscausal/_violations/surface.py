"""The raw estimates as a function of one sensitivity parameter, from one pass over the rows."""

import numpy as np

from .._formulas.curves import chunks
from .._formulas.methods import Mixture, factors
from .._formulas.strata import cell_of
from .._formulas.terms import NuisancePredictions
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
        members, ratios = tuple(at.strata[k] for k in rows), np.exp(self._nodes)
        mixture = Mixture(cell, members, base.zeta, ratios[:, None], base.on_risk)
        with one_blas_thread():
            self._means = [self._sums(analysis, r, mixture) for r in analysis.fit.records]

    def _sums(self, analysis: Analysis, record: NuisancePredictions, mixture: Mixture) -> Array:
        """Return the mean of N by member, node and grid step. The nodes stand in for the grid."""
        sample = analysis.fit.parts
        weight = sample.weight / sample.weight.sum()
        sums = np.zeros((len(mixture.members), self._nodes.size, len(record.spans)))
        for chunk in chunks(len(weight), 4 * self._nodes.size):
            part, zeta = record.take(chunk), np.asarray(mixture.zeta)
            own = mixture._replace(zeta=zeta[sample.origin(chunk)] if zeta.ndim else zeta)
            found = analysis.method.numerators(part, own, of_risk=self._vector.of_risk)
            for total, parts in zip(sums, found, strict=True):
                for weights, values in factors(part, parts):
                    total += weights @ (values * weight[chunk]).T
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
