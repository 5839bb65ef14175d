"""The columns of a penalised model: scaled covariates, and for some of them a smooth curve."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._utils.typing import Array

_KNOTS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
# With fewer distinct values there is no room for knots.
_FEWEST_VALUES = 8
# Each curve costs three columns, so only those with most to gain are offered.
_MOST_CURVES = 8
# So many rows place the knots well enough.
_SAMPLE_ROWS = 2000
# Among so few columns, picking some costs more than keeping all.
_FEW_COLUMNS = 12
# With these, noise keeps one linear term in six, and one curve in twenty.
_OWN_TERM, _CURVE = 2.0, 3.0


class _Curves(NamedTuple):
    """Natural cubic splines of some `columns`, without their constant and linear parts.

    `mixing`, (curves, 3, knots + 2), makes them of the cubed distances from the `knots`, 1 and x.
    A ridge on them is a penalty on the squared second derivative.
    """

    columns: Array
    knots: Array
    mixing: Array

    @classmethod
    def from_scaled(cls, scaled: Array) -> Self:
        sample = scaled[:, :: max(scaled.shape[1] // _SAMPLE_ROWS, 1)]
        distinct = [np.unique(column) for column in sample]
        columns = np.flatnonzero([len(values) >= _FEWEST_VALUES for values in distinct])
        knots = np.array(
            [distinct[j][np.rint(_KNOTS * (len(distinct[j]) - 1)).astype(int)] for j in columns]
        ).reshape(-1, len(_KNOTS))
        # Weights that are orthogonal to a line make the spline straight beyond its knots.
        null = np.linalg.svd(np.stack([np.ones_like(knots), knots], axis=1))[2][:, 2:]
        roughness = null @ np.abs(knots[:, :, None] - knots[:, None]) ** 3 @ null.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(roughness)
        values = np.maximum(values, 1e-8 * values[:, -1:])
        mixing = (vectors / np.sqrt(values)[:, None]).swapaxes(1, 2) @ null
        terms = _terms(sample[columns], knots)
        curves, line = mixing @ terms[:, :-2], terms[:, -2:]
        along = np.linalg.solve(line @ line.swapaxes(1, 2), line @ curves.swapaxes(1, 2))
        mixing = np.concatenate([mixing, -along.swapaxes(1, 2)], axis=-1)
        size = np.sqrt(np.square(mixing @ terms).sum(axis=(1, 2)) / sample.shape[1])
        return cls(columns, knots, mixing / size[:, None, None])

    def at(self, scaled: Array) -> Array:
        """Return the (curves, 3, rows) values."""
        return self.mixing @ _terms(scaled[self.columns], self.knots)

    def strongest(self, scaled: Array, residual: Array) -> Self:
        """Keep the curves that go most with the rows' residuals."""
        if len(self.columns) <= _MOST_CURVES:
            return self
        one = (type(self)(*(part[[j]] for part in self)) for j in range(len(self.columns)))
        gain = [np.square(curve.at(scaled) @ residual).sum() for curve in one]
        kept = np.sort(np.argsort(gain, kind="stable")[-_MOST_CURVES:])
        return type(self)(*(part[kept] for part in self))


def _terms(columns: Array, knots: Array) -> Array:
    distance = np.abs(columns[:, None] - knots[..., None])
    line = np.stack([np.ones_like(columns), columns], axis=1)
    return np.concatenate([distance * distance * distance, line], axis=1)


@dataclass(frozen=True)
class Basis:
    """A map from encoded covariates to a (columns, rows) design.

    Values are kept to the range that was seen, so that an outlier cannot get a wild prediction.
    """

    low: Array
    high: Array
    centre: Array
    scale: Array
    curves: _Curves | None

    @classmethod
    def from_covariates(cls, X: Array, residual: Array | None) -> Self:
        """Learn the scales; and, given the `residual` of a constant model, the curves."""
        low, high = X.min(axis=0), X.max(axis=0)
        # By its spread, a rare level could have a huge effect at little cost.
        two_valued = ((low == X) | (high == X)).all(axis=0)
        scale = np.where(two_valued, (high - low) / 2, X.std(axis=0))
        plain = cls(low, high, X.mean(axis=0), np.where(high > low, scale, np.inf), None)
        if residual is None:
            return plain
        curves = _Curves.from_scaled(scaled := plain.design(X)).strongest(scaled, residual)
        return cls(low, high, plain.centre, plain.scale, curves)

    def groups(self, *, sparse: bool) -> tuple[Array, Array]:
        """Return which columns share a penalty, and how strict each group is.

        A curve has its own. So has each linear term, if there are many and the model is `sparse`.
        """
        width, count = len(self.low), 0 if self.curves is None else len(self.curves.columns)
        linear = [1] * width if sparse and width > _FEW_COLUMNS else [width]
        sizes = linear + [len(_KNOTS) - 2] * count
        strictness = [_OWN_TERM if len(linear) > 1 else 1.0] * len(linear) + [_CURVE] * count
        return np.repeat(np.arange(len(sizes)), sizes), np.array(strictness)

    def design(self, X: Array) -> Array:
        """Return the design."""
        scaled = np.ascontiguousarray(
            ((np.clip(X, self.low, self.high) - self.centre) / self.scale).T
        )
        if self.curves is None:
            return scaled
        return np.vstack([scaled, self.curves.at(scaled).reshape(-1, len(X))])
