"""The raw estimates as a function of one sensitivity parameter, from one pass over the rows."""

import numpy as np

from .._formulas.curves import pieces
from .._formulas.methods import Mixture, factors
from .._formulas.strata import cell_of
from .._formulas.terms import NuisanceRecord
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
    """The estimates at any epsilon of one arm that is the same for all rows, within `reach`.

    They are laid out as `vector`, which holds the plain analysis and then `base`.
    """

    def __init__(self, analysis: Analysis, arm: int, base: Violation, reach: float) -> None:
        self.vector, self._estimand = analysis.vector([base]), analysis.estimand
        self.base, self._nodes = analysis.raw(self.vector), ratio_nodes(-reach, reach, _DIGITS)
        at, cell = self.vector.positions[1], cell_of("complier", arm)
        self._rows = [k for k, stratum in enumerate(at.strata) if cell_of(stratum, arm) == cell]
        self._entries, self._shares = at.curves[self._rows, arm], at.shares[self._rows]
        members, ratios = tuple(at.strata[k] for k in self._rows), np.exp(self._nodes)
        mixture = Mixture(cell, members, base.zeta, ratios[:, None], base.on_risk)
        with one_blas_thread():
            self._means = [self._sums(analysis, r, mixture) for r in analysis.fit.records]

    def _sums(self, analysis: Analysis, record: NuisanceRecord, mixture: Mixture) -> Array:
        """Return the mean of N by member, node and grid step. The nodes stand in for the grid."""
        weight = analysis.sample.weight / analysis.sample.weight.sum()
        sums = np.zeros((len(mixture.members), self._nodes.size, len(record.spans)))
        for piece in pieces(len(weight), 4 * self._nodes.size):
            part, zeta = record.take(piece), np.asarray(mixture.zeta)
            own = mixture._replace(zeta=zeta[piece] if zeta.ndim else zeta)
            found = analysis.method.numerators(part, own, of_risk=self.vector.of_risk)
            for total, parts in zip(sums, found, strict=True):
                for weights, values in factors(part, parts):
                    total += weights @ (values * weight[piece]).T
        return sums

    def raws(self, ratio: Array) -> list[Array]:
        """Return each repeat's raw estimates at a (grid, 1) epsilon."""
        weights, raws = node_weights(self._nodes, np.log(ratio[:, 0])), []
        for base, means in zip(self.base, self._means, strict=True):
            numerators = self._estimand.accumulate(np.einsum("gk,mkg->gm", weights, means))
            raws.append(base.copy())
            raws[-1][self._entries] = numerators.T / base[self._shares, None]
        return raws
