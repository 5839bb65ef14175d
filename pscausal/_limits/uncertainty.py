"""What is known of the errors of an array of estimates: their covariance, or replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from .._formulas.curves import pieces
from .._utils.typing import Array

# Up to this many estimates, their covariance is a smaller summary than the influence values.
COMPACT = 1500
# Normal draws behind a band or a test. They leave a p-value of 0.05 an error of 0.0015.
_DRAWS = 20_000


@dataclass(frozen=True)
class Covariance:
    """For each repeat of the cross-fitting a root R, (*shape, any), with covariance R R'."""

    roots: list[Array]

    def spread(self) -> Array:
        """Return the standard deviations, from the repeats' median variance."""
        variances = [np.einsum("...k,...k->...", root, root) for root in self.roots]
        return np.sqrt(variances[0] if len(variances) == 1 else np.median(variances, axis=0))

    def root(self) -> Array:
        """Join the repeats' roots, scaled to the median variance."""
        if len(self.roots) == 1:
            return self.roots[0]
        root = np.concatenate(self.roots, axis=-1)
        return unit_rows(root) * self.spread()[..., None]

    def derive(
        self, function: Callable[..., Array], indices: Sequence[Array], slopes: Sequence[Array]
    ) -> Self:
        """Apply the delta method to a function of indexed entries."""
        roots = []
        for root in self.roots:
            derived = slopes[0][..., None] * root[indices[0]]
            for slope, index in zip(slopes[1:], indices[1:], strict=True):
                derived += slope[..., None] * root[index]
            roots.append(derived)
        return type(self)(roots)

    def linear(self, old: Array, new: Array, slopes: Array) -> Self:
        """Apply the delta method, given (*shape, entries) derivatives."""
        return type(self)([slopes @ root for root in self.roots])

    def largest(self, value: Array, chosen: Array, seed: int) -> Array:
        """Draw the largest absolute standardised error among the `chosen` (a mask) estimates."""
        root = unit_rows(np.hstack([root[chosen] for root in self.roots]))
        # The symmetric square root is unique, so the draws do not depend on the order of rows.
        eigenvalues, vectors = np.linalg.eigh(root @ root.T)
        factor = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        rng, draws = np.random.default_rng(seed), np.empty(_DRAWS)
        for piece in pieces(_DRAWS, len(factor)):
            normal = rng.standard_normal((piece.stop - piece.start, len(factor)))
            draws[piece] = np.abs(normal @ factor).max(axis=1)
        return draws


@dataclass(frozen=True)
class Resamples:
    """Bootstrap `replicates`, (replicates, *shape), which are NaN where undefined."""

    replicates: Array

    def spread(self) -> Array:
        """Return the standard deviations of the finite replicates."""
        return np.ma.masked_invalid(self.replicates).std(axis=0, ddof=1).filled(np.nan)

    def root(self) -> Array:
        """Centre and scale the replicates; one that is undefined counts as the mean."""
        values = np.ma.masked_invalid(self.replicates)
        scaled = (values - values.mean(axis=0)) / np.sqrt(np.maximum(values.count(axis=0) - 1, 1))
        return np.moveaxis(scaled.filled(0.0), 0, -1)

    def derive(
        self, function: Callable[..., Array], indices: Sequence[Array], slopes: Sequence[Array]
    ) -> Self:
        """Apply a function of indexed entries to every replicate."""
        return type(self)(function(*(self.replicates[:, index] for index in indices)))

    def linear(self, old: Array, new: Array, slopes: Array) -> Self:
        """Move each replicate as the (*shape, entries) derivatives say."""
        return type(self)(new + np.moveaxis(slopes @ (self.replicates - old).T, -1, 0))

    def largest(self, value: Array, chosen: Array, seed: int) -> Array:
        """Return each replicate's largest absolute standardised error among the `chosen`."""
        errors = np.ma.masked_invalid(self.replicates[:, chosen] - value[chosen])
        return (np.abs(errors) / self.spread()[chosen]).max(axis=1).compressed()


def unit_rows(root: Array) -> Array:
    """Scale a root to that of the correlations. A row of zeros stays."""
    norm = np.linalg.norm(root, axis=-1, keepdims=True)
    return root / np.where(norm == 0, 1.0, norm)


def compacted(root: Array) -> Array:
    """Return a narrower root of the same covariance, where that is worth its cost."""
    if len(root) > min(COMPACT, root.shape[1]):
        return root
    known = np.nan_to_num(root)
    narrow = square_root(known @ known.T)
    narrow[np.isnan(root).any(axis=1)] = np.nan
    return narrow


def square_root(gram: Array) -> Array:
    """Factor a possibly singular Gram matrix, with errors relative to each row's own size."""
    size = np.sqrt(gram.diagonal())
    divisor = np.where(size > 0, size, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(divisor, divisor), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * size[:, None]
