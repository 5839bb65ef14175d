"""Interpolation in the log of a survival ratio.

Every weight is analytic in it up to a distance of pi from the real line, which sets how fast the
error falls with the number of nodes.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from .._utils.typing import Array


class Nodes(NamedTuple):
    """Chebyshev's points of an interval."""

    centre: float
    half_width: float
    size: int

    @classmethod
    def covering(cls, low: float, high: float, digits: int, stretch: float = 1.0) -> Self:
        """Take enough for `digits` digits, where the log ratio is up to `stretch` times a value."""
        half_width = max((high - low) / 2, 1e-3 / max(stretch, 1))
        gain = np.arcsinh(np.pi / (half_width * max(stretch, 1e-3)))
        return cls((low + high) / 2, half_width, int(digits * np.log(10) / gain) + 3)

    @property
    def points(self) -> Array:
        """Where the function is to be evaluated."""
        return self.centre + self.half_width * chebyshev.chebpts1(self.size)

    def weights(self, at: Array) -> Array:
        """Return the (at, nodes) weights that interpolate."""
        known, wanted = (
            chebyshev.chebvander((x - self.centre) / self.half_width, self.size - 1)
            for x in (self.points, at)
        )
        return wanted @ (known / np.square(known).sum(axis=0)).T  # its columns are orthogonal
