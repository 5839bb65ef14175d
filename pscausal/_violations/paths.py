"""The curves as one sensitivity parameter moves, for searches that ask for many of its values.

A pass over the rows for each value of xi would be slow. So the mean of N is found at a few values
of log epsilon, the nodes, and a polynomial through them gives it at any other. This is our
addition, and changes no estimate by more than rounding.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.optimize import brentq

from .._formulas.curves import chunks
from .._formulas.strata import cell_of
from .._formulas.theorems import StratumCurve
from .._formulas.weights import NuisancePredictions
from .._inference.analysis import Analysis
from .._inference.sizes import HANDFUL, effective_sizes
from .._inference.vector import Violation
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from .parameters import SensitivityModel

# Searches stop here: survival ratios of 1/150 and 150.
_LARGEST_XI = 5.0
# Past t_max the log ratio outgrows xi. Beyond this one, a ratio less 1 has hardly any digits left.
_LARGEST_LOG = 30.0
# The parts of its range at which a change of sign is looked for. A tipping xi may be of any order
# of size, and the effects move fastest as zeta nears its bound.
_XI_STEPS = np.geomspace(4e-4, 1, 16)
_ZETA_STEPS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
# Any two parts of the bound would do that are well apart, and leave every stratum a fair share.
_ZETA_NODES = np.array([0.2, 0.6])
# Past this log ratio, a pass for each value is cheaper than the nodes.
_WIDEST = 12.0
# The estimates get as many digits as a sum over the rows keeps. Errors are a small part of a
# curve's range, so that fewer give limits to six decimals.
_DIGITS, _ERROR_DIGITS = 12, 5
# A narrower range of log ratios, such as the one point 0, is widened so that its nodes differ.
_NARROWEST = 1e-3
# The rate of convergence is only that of the limit, and a narrow range still needs a parabola.
_SPARE = 3


class ParameterPath(ABC):
    """The curves as a function of the parameter `name`, with the others fixed.

    Its `scans` are values that lead outwards from 0, as far as `reach` says in words.
    """

    name: str
    scans: list[Array]
    reach: str

    def __init__(self, sensitivity: SensitivityModel) -> None:
        self.sensitivity = sensitivity
        self._reported: dict[float, Array] = {}  # each stratum's search asks for the same values

    @abstractmethod
    def violation(self, value: float) -> Violation:
        """Return the violation at a value of the parameter."""

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        """Return the (strata, 2, times) curves, without errors."""
        return self.sensitivity.curves(self.violation(value), monotone=monotone)

    def reported(self, value: float) -> Array:
        """Return those curves as a result would show them, but without any defiers'."""
        analysis = self.sensitivity.analysis
        if value not in self._reported:
            self._reported[value] = self.curves(value, monotone=analysis.monotone)
        return self._reported[value][: len(analysis.compliance.strata())]

    def effect(self, row: int, column: int, value: float) -> float:
        """Return the effect in one stratum and at one time, given by their places."""
        zero, one = self.reported(value)[row, :, column]
        return float(one - zero)

    @abstractmethod
    def nodes(self, low: float, high: float) -> Array:
        """Choose the few values whose errors give those between `low` and `high`."""

    def weights(self, nodes: Array, value: float) -> Array:
        """Return the weights with which the nodes' N and D give those at a value."""
        return _node_weights(nodes, value)


class XiPath(ParameterPath):
    """An arm's xi (Section 6), which may be up to `largest` in either direction."""

    def __init__(
        self,
        sensitivity: SensitivityModel,
        arm: int,
        eta: float = 1,
        t_max: float | None = None,
        zeta: float | Array = 0.0,
    ) -> None:
        super().__init__(sensitivity)
        self.name, self.arm = f"xi{arm}", arm
        self._eta, self._t_max, self._zeta = eta, t_max, zeta
        self._stretch = sensitivity.shape(arm, eta, t_max).max()
        self.largest = _LARGEST_LOG / max(self._stretch, _LARGEST_LOG / _LARGEST_XI)
        self.violation(self.largest)  # which the method may refuse
        self.scans = [np.append(0, end * _XI_STEPS) for end in (-self.largest, self.largest)]
        self.reach = f"{self.name} within ±{self.largest:.3g}"

    def violation(self, value: float) -> Violation:
        epsilon = self.sensitivity.epsilon(self.arm, value, self._eta, self._t_max)
        zero, one = (None, epsilon) if self.arm else (epsilon, None)
        return self.sensitivity.violation(self._zeta, zero, one)

    @cached_property
    def _surface(self) -> "_Surface | None":
        reach = self.largest * self._stretch
        if reach >= _WIDEST or self.arm not in self.sensitivity.arms:
            return None
        return _Surface(self.sensitivity.analysis, self.arm, self.violation(0.0), reach)

    def curves(self, value: float, *, monotone: bool = False) -> Array:
        if self._surface is None:
            return super().curves(value, monotone=monotone)
        return self._surface.curves(self.violation(value).ratios[self.arm], monotone=monotone)

    def nodes(self, low: float, high: float) -> Array:
        return _chebyshev_nodes(low, high, _ERROR_DIGITS, self._stretch)

    def admissible_range(self) -> tuple[float, float]:
        """Return the range of xi that keeps every curve at or below 1, as Section 6 requires."""
        if self.arm not in self.sensitivity.arms:
            return -np.inf, np.inf
        baseline, unit = self.curves(0.0), self.largest / _LARGEST_XI

        def excess(size: float) -> float:
            return self.sensitivity.excess(self.curves(size * unit), baseline)

        def limit(sign: float) -> float:
            inside = 0.0
            for size in (0.1, 0.5, 1.0, 2.0, _LARGEST_XI):
                if excess(sign * size) > 0:
                    return round(brentq(excess, inside, sign * size, xtol=1e-12), 7) * unit + 0.0
                inside = sign * size
            return sign * np.inf

        return limit(-1.0), limit(1.0)


class ZetaPath(ParameterPath):
    """Defiers per complier (Section 7). N and D are linear in its odds, so two nodes suffice."""

    name, reach = "zeta", "zeta up to its bound"

    def __init__(self, sensitivity: SensitivityModel) -> None:
        super().__init__(sensitivity)
        self.scans = [np.append(0, _ZETA_STEPS * sensitivity.zeta_bound)]

    def violation(self, value: float) -> Violation:
        return Violation(self.sensitivity.zeta(float(value)))

    def nodes(self, low: float, high: float) -> Array:
        analysis, steps = self.sensitivity.analysis, self.scans[0][1:]
        # A median over repeats, and the floor under the errors of few clusters, are not linear.
        rough = len(analysis.fit.predictions) > 1
        if analysis.sample.cluster is not None and not rough:
            sizes = effective_sizes(analysis.vector(), analysis.fit)
            rough = sizes.clusters.min() <= 2 * HANDFUL  # with room, since defiers move the count
        if rough:
            return steps[: max(np.searchsorted(steps, high) + 1, 2)]
        return _ZETA_NODES * self.sensitivity.zeta_bound

    def weights(self, nodes: Array, value: float) -> Array:
        return _node_weights(nodes / (1 - nodes), value / (1 - value))


def parameter_path(
    sensitivity: SensitivityModel,
    name: str,
    etas: tuple[float, float] = (1, 1),
    t_max: float | None = None,
) -> ParameterPath:
    """Return the path of "xi0", "xi1" or "zeta"."""
    if name == "zeta":
        return ZetaPath(sensitivity)
    arm = int(name[-1])
    return XiPath(sensitivity, arm, etas[arm], t_max)


class _Surface:
    """The estimates at any epsilon of one arm that is the same for all rows.

    At each step of the grid, mean N(epsilon) = sum over k of w_k(log epsilon) mean N(node k), with
    the weights of polynomial interpolation. That holds while |log epsilon| is within `reach`.
    """

    def __init__(self, analysis: Analysis, arm: int, base: Violation, reach: float) -> None:
        self._vector = analysis.vector([base])
        self._base = analysis.raw(self._vector)
        self._nodes = _chebyshev_nodes(-reach, reach, _DIGITS)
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

    def curves(self, epsilon: Array | None, *, monotone: bool) -> Array:
        """Return the (strata, 2, times) curves at a (grid, 1) epsilon, or without one."""
        raws = [raw.copy() for raw in self._base]
        if epsilon is not None:
            weights = _node_weights(self._nodes, np.log(epsilon[:, 0]))
            for raw, means in zip(raws, self._means, strict=True):
                sums = self._vector.estimand.accumulate(np.einsum("gk,mkg->gm", weights, means))
                raw[self._entries] = sums.T / raw[self._shares, None]
        return self._vector.report(raws, monotone=monotone)[self._vector.positions[1].curves]


def _chebyshev_nodes(low: float, high: float, digits: int, stretch: float = 1.0) -> Array:
    """Return Chebyshev's points for `digits` digits; log epsilon is up to `stretch` times each.

    Every weight is analytic in the log ratio up to a distance of pi from the real line, which sets
    how fast the error falls with the number of nodes.
    """
    half_width = max((high - low) / 2, _NARROWEST / max(stretch, 1))
    gain = np.arcsinh(np.pi / (half_width * max(stretch, _NARROWEST)))
    return (low + high) / 2 + half_width * chebpts1(int(digits * np.log(10) / gain) + _SPARE)


def _node_weights(nodes: Array, at: Array | float) -> Array:
    """Return the (*at, nodes) weights of the polynomial through the nodes, in barycentric form."""
    gaps = (nodes[:, None] - nodes) / (np.ptp(nodes) or 1.0)  # scaled, or the product underflows
    away = np.asarray(at)[..., None] - nodes
    with np.errstate(divide="ignore"):
        weights = 1 / (away * np.prod(gaps + np.eye(len(nodes)), axis=1))
    weights = np.where((away == 0).any(axis=-1, keepdims=True), away == 0, weights)
    return weights / weights.sum(axis=-1, keepdims=True)
