"""The limits along several paths, from one pass for the errors at their nodes."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inference.analysis import Estimation
from .._inference.columns import estimate_columns
from .._inference.sizes import effective_sizes
from .._inference.vector import Positions, Violation
from .._intervals.binomial import BinomialInterval
from .._intervals.estimates import IntervalMethod
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from .._violations.space import SensitivityModel, n_inadmissible
from ._paths import DefierPath, ParameterPath, between


class PathLimits:
    """Interpolates the errors between nodes, and makes limits of them by the fit's own rule.

    `vector` holds the nodes that serve the `wanted` values. It is for `analysis` to estimate.
    """

    def __init__(
        self, space: SensitivityModel, column: int, wanted: dict[ParameterPath, Array], alpha: float
    ) -> None:
        self._alpha, self._resampled = alpha, bool(space.analysis.n_bootstrap)
        if self._resampled:
            # Each replicate is brought into shape over all times, or is left out. That is not
            # smooth in a parameter, so every wanted value is a node, and serves only nearby.
            self.analysis, steps, self._place = space.analysis, slice(None), column
            self._nodes = wanted
        else:
            self.analysis, steps, self._place = space.analysis.only(column)
            self._nodes = {p: p.nodes(v.min(), v.max()) for p, v in wanted.items() if v.any()}
        self.vector = self.analysis.vector()
        self._positions = {
            path: [self.vector.add(_on_steps(path.violation(node), steps)) for node in nodes]
            for path, nodes in self._nodes.items()
        }

    def at(self, estimation: Estimation, path: ParameterPath, value: float) -> Array:
        """Return the (2, strata) lower and upper limits of the effects."""
        plain = self.vector.positions[0]
        weights, positions = self._around(path, value) if value else (np.ones(1), [plain])
        shares = [at.shares[: path.n_strata].repeat(2) for at in positions]
        curves = replace(
            estimation.estimates, value=estimation.raw, interval_method=IntervalMethod()
        ).derive(partial(between, weights), *map(self._entries, positions), *shares)
        interval_method, sizes, at = estimation.estimates.interval_method, estimation.sizes, plain
        if sizes is not None:
            if np.any(zeta := path.violation(value).zeta):  # defiers change the rows' weights
                vector = self.analysis.vector([Violation(zeta)])
                with one_blas_thread():
                    sizes = effective_sizes(vector, self.analysis.fit)
                at = vector.positions[1]
            interval_method = BinomialInterval(sizes.take(self._entries(at)))
        curves = replace(
            curves, value=path.reported(value).ravel(), interval_method=interval_method
        )
        zero, one = np.arange(2 * path.n_strata).reshape(-1, 2).T
        ceiling = self.vector.ceiling[self._place]
        effects = curves.derive(np.subtract, one, zero, unit=ceiling)
        if self._resampled and value == 0:
            estimate_columns(effects, self._alpha)  # which warns of too few replicates
        reach = np.maximum(ceiling, np.abs(effects.value))
        return np.clip(effects.interval(self._alpha), -reach, reach)

    def n_lost(self, estimation: Estimation, path: ParameterPath, value: float) -> int:
        """Count the replicates in which the first node from a positive value was inadmissible."""
        nodes = zip(self._nodes.get(path, ()), self._positions.get(path, ()), strict=True)
        return next((n_inadmissible(estimation, at) for node, at in nodes if node >= value > 0), 0)

    def _around(self, path: ParameterPath, value: float) -> tuple[Array, list[Positions]]:
        """Return the weights and the positions of the nodes that serve a value."""
        nodes, near = self._nodes[path], slice(None)
        if value in nodes:  # alone, since the next may have lost replicates
            near = slice(place := int(np.searchsorted(nodes, value)), place + 1)
        elif self._resampled or isinstance(path, DefierPath):
            place = int(np.searchsorted(nodes[1:-1], value))
            near = slice(place, place + 2)
        return path.weights(nodes[near], value), self._positions[path][near]

    def _entries(self, at: Positions) -> Array:
        return at.curves[: len(self.vector.positions[0].strata), :, self._place].ravel()


def _on_steps(violation: Violation, steps: slice) -> Violation:
    zero, one = (None if ratio is None else ratio[steps] for ratio in violation.ratios)
    return replace(violation, ratios=(zero, one))
