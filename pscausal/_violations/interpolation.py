"""Polynomial interpolation in a sensitivity parameter."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from .._utils.typing import Array

# A narrower range of log ratios, such as the one point 0, is widened so that its nodes differ.
_NARROWEST = 1e-3
# The rate of convergence is only that of the limit, and a narrow range still needs a parabola.
_SPARE = 3


def ratio_nodes(low: float, high: float, digits: int, stretch: float = 1.0) -> Array:
    """Return Chebyshev's points for `digits` digits; the log ratio is up to `stretch` times each.

    Every weight is analytic in the log ratio up to a distance of pi from the real line, which sets
    how fast the error falls with the number of nodes.
    """
    half_width = max((high - low) / 2, _NARROWEST / max(stretch, 1))
    gain = np.arcsinh(np.pi / (half_width * max(stretch, _NARROWEST)))
    return (low + high) / 2 + half_width * chebpts1(int(digits * np.log(10) / gain) + _SPARE)


def node_weights(nodes: Array, at: Array | float) -> Array:
    """Return the (*at, nodes) weights of the polynomial through the nodes, in barycentric form."""
    gaps = (nodes[:, None] - nodes) / (np.ptp(nodes) or 1.0)  # scaled, or the product underflows
    away = np.asarray(at)[..., None] - nodes
    with np.errstate(divide="ignore"):
        weights = 1 / (away * np.prod(gaps + np.eye(len(nodes)), axis=1))
    weights = np.where((away == 0).any(axis=-1, keepdims=True), away == 0, weights)
    return weights / weights.sum(axis=-1, keepdims=True)
