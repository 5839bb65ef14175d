"""Steps in one or two columns, which small trees propose and score tests admit."""

from typing import NamedTuple, Self

import numpy as np

from ..._utils.typing import Array

# Five trees of depth two. Those of scikit-learn sort at every node, and took a third of a fit.
_TREES, _RATE, _LEAF_ROWS, _BINS = 5, 0.7, 15, 64
# So many rows place a cut well enough.
_SAMPLE_ROWS = 5_000
# A step must have this chi-square statistic, and 2 log(columns) more: trees try many cuts.
_CHI_SQUARE = 7.0


class Boxes(NamedTuple):
    """Each box holds the rows in which two `columns` are above their `cuts`, or by `signs` not."""

    columns: Array
    cuts: Array
    signs: Array

    @classmethod
    def from_residuals(cls, scaled: Array, residual: Array) -> Self:
        """Boost the residuals of a constant model with a few trees, and take their nodes."""
        step = max(len(residual) // _SAMPLE_ROWS, 1)
        X, left, found = scaled[:, ::step], residual[::step].copy(), []
        edges = np.sort(X)[:, np.linspace(0, len(left) - 1, _BINS + 1)[1:].astype(int)]
        bins = np.array([np.searchsorted(*pair) for pair in zip(edges, X, strict=True)])
        bins += _BINS * np.arange(len(X))[:, None]
        for _ in range(_TREES):
            if (root := _best_cut(bins, left)) is None:
                break
            for sign in (-1, 1):
                first = root[0], edges[root], sign
                rows = np.flatnonzero((X[root[0]] > edges[root]) == (sign > 0))
                found += [(first, first)] * (sign > 0)
                leaves = [rows]
                if (cut := _best_cut(bins[:, rows], left[rows])) is not None:
                    found += [(first, (cut[0], edges[cut], side)) for side in (-1, 1)]
                    above = X[cut[0], rows] > edges[cut]
                    leaves = [rows[above], rows[~above]]
                for leaf in leaves:
                    left[leaf] -= _RATE * left[leaf].mean()
        columns, cuts, signs = np.array(found).reshape(-1, 2, 3).transpose(2, 0, 1)
        return cls(columns.astype(int), cuts, signs)

    def at(self, scaled: Array) -> Array:
        """Return the (boxes, rows) values, of -1 and 1."""
        inside = (scaled[self.columns] > self.cuts[..., None]) == (self.signs[..., None] > 0)
        return 2.0 * inside.all(axis=1) - 1

    def admitted(self, score: Array, information: Array, n_columns: int) -> Self:
        """Add boxes to a model while one is worth it. Their scores come after the model's own."""
        n_own, kept = len(score) - len(self.cuts), []
        through = np.linalg.solve(information[:n_own, :n_own], information[:n_own, n_own:])
        floor = 1e-3 * information.diagonal()[n_own:] + 1e-9
        score = score[n_own:] - score[:n_own] @ through
        left = information[n_own:, n_own:] - information[n_own:, :n_own] @ through
        while len(score):
            # As the deviance of a count: the score test itself is too ready in a box of few events.
            excess, expected = np.abs(score) / 2, np.maximum(left.diagonal(), floor) / 4
            statistic = 2 * ((expected + excess) * np.log1p(excess / expected) - excess)
            if statistic[best := int(statistic.argmax())] < _CHI_SQUARE + 2 * np.log(n_columns):
                break
            kept.append(best)
            along = left[best] / left[best, best]
            score, left = score - along * score[best], left - np.outer(along, left[best])
        return type(self)(*(part[kept] for part in self))


def _best_cut(bins: Array, residual: Array) -> tuple[int, int] | None:
    """Return the column and the bin after which a cut explains most, if there is room for one."""
    size, flat = len(bins) * _BINS, bins.ravel()
    below, total = (
        np.bincount(flat, weights, size).reshape(-1, _BINS).cumsum(axis=1)
        for weights in (None, np.tile(residual - residual.mean(), len(bins)))
    )
    above = len(residual) - below
    room = np.minimum(below, above) >= _LEAF_ROWS
    gain = np.where(room, total**2 / np.maximum(below * above, 1), -1)
    return divmod(int(gain.argmax()), _BINS) if room.any() else None
