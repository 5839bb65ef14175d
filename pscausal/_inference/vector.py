"""Lay out every quantity to estimate in one vector, and compute it from a record.

Settings of the sensitivity parameters share whatever they leave unchanged: a grid over both
arms' parameters costs the sum of its sides, not their product.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._data.sample import SortedSample
from .._formulas.curves import pieces
from .._formulas.estimands import Estimand
from .._formulas.methods import Method, Mixture, numerator
from .._formulas.strata import Compliance, cell_of
from .._formulas.terms import NuisanceRecord, denominators
from .._utils.typing import Array

# Up to this many estimates, their covariance is a smaller summary than the influence values.
COMPACT = 1500


@dataclass(frozen=True, eq=False)
class Violation:
    """The defier ratio, a number or (rows,), and each arm's epsilon, (grid, 1 or rows) or None."""

    zeta: float | Array = 0.0
    ratios: tuple[Array | None, Array | None] = (None, None)


class Positions(NamedTuple):
    """Where one violation's shares (strata,) and curves (strata, 2, times) are in the vector."""

    strata: tuple[str, ...]
    shares: Array
    curves: Array


class _Block(NamedTuple):
    mixture: Mixture
    first: int


class EstimateVector:
    """The vector's entries. Entry 0 is the constant 1, the denominator of the shares."""

    def __init__(self, compliance: Compliance, estimand: Estimand, method: Method) -> None:
        self.compliance, self.estimand, self.method = compliance, estimand, method
        self.times, self.ceiling = estimand.times, estimand.ceiling
        self.positions: list[Positions] = []
        self.denominator = [0]
        self._shares: dict[Hashable, tuple[float | Array, dict[str, int]]] = {}
        self._blocks: dict[Hashable, _Block] = {}

    def add(self, violation: Violation) -> None:
        """Make room for a violation's estimates, and append their positions."""
        zeta, defiers = violation.zeta, bool(np.any(violation.zeta))
        strata = self.method.strata(self.compliance, defiers=defiers)
        if _key(zeta) not in self._shares:
            self._shares[_key(zeta)] = zeta, {g: self._reserve(0, 1) for g in strata}
        shares = self._shares[_key(zeta)][1]
        first = np.empty((len(strata), 2), dtype=int)
        for row, stratum in enumerate(strata):
            for arm in (0, 1):
                cell = cell_of(stratum, arm)
                members = tuple(g for g in strata if cell_of(g, arm) == cell)
                ratio = violation.ratios[arm] if members[0] == "complier" and members[1:] else None
                if (key := (cell, _key(zeta), _key(ratio))) not in self._blocks:
                    starts = [self._reserve(shares[g], len(self.times)) for g in members]
                    self._blocks[key] = _Block(Mixture(cell, members, zeta, ratio), starts[0])
                first[row, arm] = self._blocks[key].first + members.index(stratum) * len(self.times)
        curves = first[..., None] + np.arange(len(self.times))
        self.positions.append(Positions(strata, np.array(list(shares.values())), curves))

    def _reserve(self, denominator: int, size: int) -> int:
        self.denominator += [denominator] * size
        return len(self.denominator) - size

    def __len__(self) -> int:
        return len(self.denominator)

    @property
    def curves(self) -> Array:
        """The entries of every distinct curve, of shape (curves, times)."""
        return np.flatnonzero(self.denominator).reshape(-1, len(self.times))

    def _terms(self, record: NuisanceRecord, sample: SortedSample) -> Iterator[tuple[slice, Array]]:
        """Yield runs of rows with their (entries, rows) terms N and D."""
        for piece in pieces(len(sample), len(self), min(4096 * len(self), 2**23)):
            part, terms = record.take(piece), np.empty((len(self), piece.stop - piece.start))
            rows = piece if sample.source is None else sample.source[piece]
            terms[0] = 1
            for zeta, shares in self._shares.values():
                robust = denominators(part, _at(zeta, rows))
                terms[list(shares.values())] = [robust[stratum] for stratum in shares]
            for (cell, members, zeta, ratio), first in self._blocks.values():
                ratio = None if ratio is None else _at(ratio, rows)
                for parts in self.method.parts(
                    part, Mixture(cell, members, _at(zeta, rows), ratio)
                ):
                    value = self.estimand.accumulate(numerator(part, parts))
                    terms[first : first + len(value)] = value
                    first += len(value)
            yield piece, terms

    def estimate(self, record: NuisanceRecord, sample: SortedSample) -> Array:
        """Return the raw estimates. A violation that leaves a stratum no share gets NaN curves."""
        totals = np.sum(
            [t @ sample.weight[piece] for piece, t in self._terms(record, sample)], axis=0
        )
        below = totals[self.denominator]
        for _, shares in self._shares.values():
            entries = list(shares.values())
            if not (totals[entries] > 0).all():
                below[np.isin(self.denominator, entries)] = np.nan
        return totals / below

    def influence(self, record: NuisanceRecord, sample: SortedSample, raw: Array) -> Array:
        """Return a matrix R, (entries, any), such that R R' is the estimates' covariance."""
        n_units = sample.n_clusters
        compact = len(self) <= min(COMPACT, n_units)
        streamed = compact and sample.cluster is None
        total = np.zeros((len(self), len(self) if streamed else n_units))
        denominator = np.array(self.denominator)
        for piece, terms in self._terms(record, sample):
            below = terms[denominator]
            below *= raw[:, None]
            terms -= below
            if sample.weighted:
                terms *= sample.weight[piece]
            if streamed:
                total += terms @ terms.T
            elif sample.cluster is None:
                total[:, piece] = terms
            else:
                units, unit = np.unique(sample.cluster[piece], return_inverse=True)
                member = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
                total[:, units] += (member @ terms.T).T
        if compact:
            total = _square_root(total if streamed else total @ total.T)
        scale = np.sqrt(n_units / (n_units - 1)) / (raw[denominator] * sample.weight.sum())
        total *= scale[:, None]
        return total

    def report(self, raws: Sequence[Array], *, monotone: bool) -> Array:
        """Combine the repeats by their median, and bring the curves into shape if asked."""
        value = raws[0].copy()
        if len(raws) > 1:
            value = np.median(raws, axis=0)
            for _, shares in self._shares.values():
                if len(entries := list(shares.values())) > 1:
                    value[entries] /= value[entries].sum()  # medians need not sum to 1
        curves = value[self.curves]
        # Rounding leaves a curve without events a hair off its ceiling.
        curves = np.where(
            np.abs(curves - self.ceiling) < 1e-12 * self.ceiling, self.ceiling, curves
        )
        value[self.curves] = self.estimand.in_shape(curves) if monotone else curves
        return value


def _key(value: float | Array | None) -> Hashable:
    if not isinstance(value, np.ndarray):
        return "number", value
    return value.tobytes() if value.shape[-1] == 1 else id(value)


def _at(value: float | Array, rows: slice | Array) -> Array:
    """Select rows of a parameter that varies by row."""
    array = np.asarray(value)
    return array if array.ndim == 0 or array.shape[-1] == 1 else array[..., rows]


def _square_root(gram: Array) -> Array:
    """Factor a possibly singular Gram matrix, with errors relative to each row's own size."""
    size = np.sqrt(gram.diagonal())
    divisor = np.where(size > 0, size, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(divisor, divisor), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * size[:, None]
