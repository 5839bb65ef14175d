"""The effects at one time as one parameter moves, without a pass over the rows for each value."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._inference.sizes import HANDFUL, effective_sizes
from .._inference.vector import EstimateVector, Violation
from .._utils.typing import Array
from .._violations.interpolation import node_weights, ratio_nodes
from .._violations.space import SensitivityModel

# The parts of its range at which a change of sign is looked for. A tipping xi may be of any order
# of size, and the effects move fastest as zeta nears its bound.
_XI_STEPS = np.geomspace(4e-4, 1, 16)
_ZETA_STEPS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
# Any two parts of the bound would do that are well apart, and leave every stratum a fair share.
_ZETA_NODES = np.array([0.2, 0.6])
# Errors are a small part of a curve's range, so that these give limits to six decimals.
_DIGITS = 5


class ParameterPath(ABC):
    """One parameter's effects. Its `scans` lead outwards from 0, as far as `reach` says."""

    scans: list[Array]
    reach: str

    def __init__(self, space: SensitivityModel, column: int) -> None:
        self.space, self.column = space, column
        self.n_strata = len(space.analysis.compliance.strata())

    @abstractmethod
    def violation(self, value: float) -> Violation:
        """Return the violation at a value of the parameter."""

    @abstractmethod
    def curves(self, value: float, *, monotone: bool = False) -> Array:
        """Return the (strata, 2, times) curves."""

    @abstractmethod
    def nodes(self, low: float, high: float) -> Array:
        """Choose the few values whose N and D give those between `low` and `high`."""

    def weights(self, nodes: Array, value: float) -> Array:
        """Return the weights with which the nodes' N and D give those at a value."""
        return node_weights(nodes, value)

    def reported(self, value: float) -> Array:
        """Return the (strata, 2) estimates at the time, without any defiers'."""
        curves = self.curves(value, monotone=self.space.analysis.monotone)
        return curves[: self.n_strata, :, self.column]

    def effects(self, value: float) -> Array:
        """Return each stratum's effect at the time."""
        return np.diff(self.reported(value))[:, 0]


class RatioPath(ParameterPath):
    """An arm's xi."""

    def __init__(
        self, space: SensitivityModel, column: int, arm: int, eta: float, t_max: float | None
    ) -> None:
        super().__init__(space, column)
        self._shape, self._curves = (arm, eta, t_max), space.along(arm, eta, t_max)
        largest = space.largest_xi(arm, eta, t_max)
        self.scans = [np.append(0, end * _XI_STEPS) for end in (-largest, largest)]
        self.reach = f"xi{arm} within ±{largest:.3g}"

    def violation(self, value: float) -> Violation:
        arm, eta, t_max = self._shape
        return self.space.with_ratio(arm, value, eta, t_max)

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        return self._curves(value, monotone=monotone)

    def nodes(self, low: float, high: float) -> Array:
        return ratio_nodes(low, high, _DIGITS, self.space.shape(*self._shape).max())


class DefierPath(ParameterPath):
    """The defier ratio. Above 0, N and D are linear in its odds, so two values give all others."""

    def __init__(self, space: SensitivityModel, column: int) -> None:
        super().__init__(space, column)
        self._nodes = _ZETA_NODES * space.zeta_bound
        self.scans = [np.append(0, _ZETA_STEPS * space.zeta_bound)]
        self.reach = "zeta up to its bound"

    @cached_property
    def _known(self) -> tuple[EstimateVector, list[Array]]:
        vector = self.space.analysis.vector(map(self.violation, self._nodes))
        return vector, self.space.analysis.raw(vector)

    def violation(self, value: float) -> Violation:
        return Violation(self.space.zeta(float(value)))

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        vector, known = self._known
        plain, *positions = vector.positions
        if value == 0:
            return vector.report(known, monotone=monotone)[plain.curves]
        weights, raws = self.weights(self._nodes, value), [raw.copy() for raw in known]
        for raw in raws:
            curves = [raw[at.curves] for at in positions]
            shares = [raw[at.shares][:, None, None] for at in positions]
            raw[positions[0].curves] = between(weights, *curves, *shares)
        return vector.report(raws, monotone=monotone)[positions[0].curves]

    def nodes(self, low: float, high: float) -> Array:
        analysis, steps = self.space.analysis, self.scans[0][1:]
        # A median over repeats, and the floor under the errors of few clusters, are not linear.
        rough = len(analysis.fit.predictions) > 1
        if analysis.sample.cluster is not None and not rough:
            sizes = effective_sizes(analysis.vector(), analysis.fit)
            rough = sizes.clusters.min() <= 2 * HANDFUL  # with room, since defiers move the count
        return steps[: max(np.searchsorted(steps, high) + 1, 2)] if rough else self._nodes

    def weights(self, nodes: Array, value: float) -> Array:
        return node_weights(nodes / (1 - nodes), value / (1 - value))


def between(weights: Array, *known: Array) -> Array:
    """Interpolate curves as N over D. `known` holds each node's curves, and then each one's D."""
    curves, shares = np.array(known[: len(weights)]).T, np.array(known[len(weights) :]).T
    return (((curves * shares) @ weights) / (shares @ weights)).T
