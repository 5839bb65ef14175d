"""The effects at one time as one parameter moves, without a pass over the rows for each value."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._inference.support import support
from .._inference.vector import EstimateVector, Positions, Violation
from .._limits.estimates import Estimates
from .._limits.recovery import Counted
from .._limits.uncertainty import Covariance
from .._utils.typing import Array
from .._violations.chebyshev import Nodes
from .._violations.space import ViolationSpace
from .._violations.surface import defier_weights


class ParameterPath(ABC):
    """One parameter's effects. The curves are quick; errors come from `nodes`, once given them."""

    def __init__(self, space: ViolationSpace, column: int) -> None:
        self.space, self.column = space, column
        self.n_strata = len(space.analysis.compliance.strata())

    @abstractmethod
    def violation(self, value: float) -> Violation:
        """Return the violation at a value of the parameter."""

    @abstractmethod
    def curves(self, value: float, *, monotone: bool = False) -> Array:
        """Return the (strata, 2, times) curves."""

    @abstractmethod
    def nodes(self, low: float, high: float) -> list[float]:
        """Choose the values whose errors give those between `low` and `high`."""

    @abstractmethod
    def root(self, value: float, shares: Array, curves: Array) -> Array:
        """Interpolate the curves' root from the nodes' estimates, each a value and then a root."""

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
        self, space: ViolationSpace, column: int, arm: int, eta: float, t_max: float | None
    ) -> None:
        super().__init__(space, column)
        self._shape, self._curves = (arm, eta, t_max), space.along(arm, eta, t_max)

    def violation(self, value: float) -> Violation:
        arm, eta, t_max = self._shape
        return self.space.with_ratio(arm, value, eta, t_max)

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        return self._curves(value, monotone=monotone)

    def nodes(self, low: float, high: float) -> list[float]:
        self._nodes = Nodes.covering(low, high, 5, self.space.shape(*self._shape).max())
        return self._nodes.points.tolist()

    def root(self, value: float, shares: Array, curves: Array) -> Array:
        return np.tensordot(self._nodes.weights(np.array([value]))[0], curves[..., 1:], 1)


class DefierPath(ParameterPath):
    """The defier ratio. Two values of it give all others."""

    def __init__(self, space: ViolationSpace, column: int) -> None:
        super().__init__(space, column)
        self._nodes = 0.2 * space.zeta_bound, 0.6 * space.zeta_bound

    @cached_property
    def _known(self) -> tuple[EstimateVector, list[Array]]:
        vector = self.space.analysis.vector(map(Violation, self._nodes))
        return vector, self.space.analysis.raw(vector)

    def violation(self, value: float) -> Violation:
        return Violation(self.space.zeta(float(value)))

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        if self.space.zeta_bound == 0:
            return self.space.raw_curves(self.violation(value))
        (vector, known), raws = self._known, []
        plain, *positions = vector.positions
        if value == 0:
            return vector.report(known, monotone=monotone)[plain.curves]
        weights, first = defier_weights(value, self._nodes), positions[0]
        for raw in known:
            shares = np.array([raw[at.shares] for at in positions])
            totals = np.array([raw[at.curves] for at in positions]) * shares[..., None, None]
            raws.append(raw.copy())
            raws[-1][first.curves] = (
                np.tensordot(weights, totals, 1) / (weights @ shares)[:, None, None]
            )
        return vector.report(raws, monotone=monotone)[first.curves]

    def nodes(self, low: float, high: float) -> list[float]:
        return list(self._nodes)

    def root(self, value: float, shares: Array, curves: Array) -> Array:
        shares = shares[:, :, None]
        totals = curves * shares[..., :1]
        totals[..., 1:] += curves[..., :1] * shares[..., 1:]
        weights = defier_weights(value, self._nodes)
        total, share = np.tensordot(weights, totals, 1), np.tensordot(weights, shares, 1)
        return (total[..., 1:] - total[..., :1] / share[..., :1] * share[..., 1:]) / share[..., :1]


class InterpolatedLimits:
    """The limits along several paths, from one pass for the errors at all their nodes."""

    def __init__(self, ranges: dict[ParameterPath, tuple[float, float]], alpha: float) -> None:
        first = next(iter(ranges))
        self._analysis, steps, self._place = first.space.analysis.only(first.column)
        self._alpha, self._n_strata, vector = alpha, first.n_strata, self._analysis.vector()
        places = {}
        for path, (low, high) in ranges.items():
            violations = map(path.violation, path.nodes(low, high))
            places[path] = [vector.add(_on_steps(violation, steps)) for violation in violations]
        self._estimation = self._analysis.estimate(vector)
        known = np.column_stack([self._estimation.raw, self._estimation.estimates.root()])
        self._plain = self._entries(vector.positions[0])
        self._known = {
            path: (
                np.array([known[at.shares[: self._n_strata]] for at in positions]),
                np.array([known[self._entries(at)] for at in positions]),
            )
            for path, positions in places.items()
        }

    def _entries(self, at: Positions) -> Array:
        return at.curves[: self._n_strata, :, self._place]

    def at(self, path: ParameterPath, value: float) -> Array:
        """Return the (2, strata) lower and upper limits of the effects."""
        plain, behind, entries = self._estimation.estimates, self._estimation.support, self._plain
        root = plain.root()[entries] if value == 0 else path.root(value, *self._known[path])
        values, root = path.reported(value).ravel(), root.reshape(entries.size, -1)
        estimates = Estimates(values, np.ones(len(values)), Covariance([root]), plain.seed)
        if behind is not None:
            if np.any(zeta := path.violation(value).zeta):  # defiers change the rows' weights
                vector = self._analysis.vector([Violation(zeta)])
                behind = support(vector, self._analysis.fit.records[0], self._analysis.sample)
                entries = self._entries(vector.positions[1])
            estimates = replace(estimates, rule=Counted(behind.take(entries.ravel())))
        ceiling = self._analysis.estimand.ceiling[self._place]
        arms = np.arange(len(values)).reshape(-1, 2).T
        effects = estimates.derive(np.subtract, arms[1], arms[0], unit=ceiling)
        reach = np.maximum(ceiling, np.abs(effects.value))
        return np.clip(effects.interval(self._alpha), -reach, reach)


def _on_steps(violation: Violation, steps: slice) -> Violation:
    zero, one = (None if ratio is None else ratio[steps] for ratio in violation.ratios)
    return replace(violation, ratios=(zero, one))
