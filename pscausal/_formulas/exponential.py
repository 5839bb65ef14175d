"""The exponential of an outer product, which is the inner loop of proportional hazards."""

import math

import numpy as np

from .._utils.typing import Array

# Sixteen terms give exp(x) to machine precision for x up to a half.
_COEFFICIENTS = np.array([1 / math.factorial(k) for k in range(16)])
# For fewer values, or past this exponent, the series costs more than it saves.
_FEW, _LARGEST = 10_000, 32
# Beyond this part of the columns, picking them out is slower than a pass over all.
_FEW_PAST = 0.25


def outer(column: Array, row: Array) -> Array:
    """Return the outer product."""
    return np.einsum("i,j->ij", column, row)  # faster than broadcasting, and than BLAS


def exp_outer(column: Array, row: Array, cap: float = math.inf) -> Array:
    """Return exp(min(outer product, cap)) to 12 digits. Without a cap `column` may be negative.

    Without AVX-512 NumPy takes exponentials one at a time. Their power series is here one matrix
    product, which is up to four times faster; halving and squaring keep the series short.
    """
    if column.size * row.size < _FEW:
        return _one_at_a_time(column, row, cap)
    top = np.abs(column).max()
    past = top * row > min(cap, _LARGEST)
    within = np.where(past, 0, top * row)
    largest = within.max()
    if not largest > 1e-9 or past.mean() > _FEW_PAST:
        return _one_at_a_time(column, row, cap)
    halvings = max(math.frexp(largest)[1] + 1, 0)
    values = (_powers(column / top).T * _COEFFICIENTS) @ _powers(within / 2**halvings)
    for _ in range(halvings):
        np.square(values, out=values)
    if past.any():
        values[:, past] = _one_at_a_time(column, row[past], cap)
    return values


def _one_at_a_time(column: Array, row: Array, cap: float) -> Array:
    exponent = outer(column, row)
    if column.max(initial=0) * row.max(initial=0) > cap:
        np.minimum(exponent, cap, out=exponent)
    return np.exp(exponent, out=exponent)


def _powers(values: Array) -> Array:
    powers = np.empty((len(_COEFFICIENTS), len(values)))
    powers[0] = 1
    for known in (1, 2, 4, 8):
        np.multiply(powers[:known], values, out=powers[known : 2 * known])
        values = values * values
    return powers
