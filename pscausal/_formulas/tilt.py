"""The compliers' weight in their cell when principal ignorability fails (docs/method.md)."""

from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array


class Tilt(NamedTuple):
    """A weight as the quotient of two cubics in epsilon, with (powers, rows) coefficients.

    These are found once, after which an epsilon costs two matrix products and a division.
    """

    above: Array
    below: Array

    @classmethod
    def of(cls, scores: list[Array], at: list[Array]) -> Self:
        """Take the tangent of f_c at the `scores` (e_c, e_m), read `at` them or at their stand-ins.

        f_c = epsilon e_c (e_c + e_m) / (epsilon e_c + e_m). Where a fitted score is negative, the
        tangent continues it, and keeps the denominator from 0.
        """
        low, high = np.maximum(scores[0], 0), np.maximum(scores[1], 0)
        total = low + high
        part = np.divide(low, total, out=np.zeros_like(total), where=total > 0)
        # f_c is homogeneous of degree 1, so its derivatives depend on `part` alone and give f_c:
        # epsilon (first + epsilon second) / (1 - part + epsilon part) ** 2.
        second = part**2 * (at[0] + at[1])
        first = at[0] - second
        # Complex division is slow. To first order, 1 / (x + iy) ** 2 is (x - 2iy) / x ** 3.
        turned, part = part - 3 * (part - part.real), part.real
        rest = 1 - part
        above = [first * (1 - turned), first * turned + second * (1 - turned), second * turned]
        below = [rest**2 * rest, 3 * rest**2 * part, 3 * rest * part**2, part**2 * part]
        return cls(np.array(above), np.array(below))

    def __call__(self, ratio: Array) -> Array:
        """Return the (grid, rows) weights at an epsilon of shape (grid, 1 or rows)."""
        powers = ratio[..., None] ** np.arange(4)
        if ratio.shape[1] > 1:
            above = np.einsum("grk,kr->gr", powers[..., 1:], self.above)
            return above / np.einsum("grk,kr->gr", powers, self.below)
        weights = (powers[:, 0, 1:] @ self.above.view(float)).view(self.above.dtype)
        weights *= 1 / (powers[:, 0] @ self.below)
        return weights
