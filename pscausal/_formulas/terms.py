"""The fitted nuisances of every row, and the terms that are built from them (docs/method.md).

An estimate is mean(N) / mean(D). Arrays are (rows,) or (grid, rows).
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._utils.typing import Array, Rows
from .strata import Cell, Compliance, Grouping, principal_scores
from .tilt import Tilt

# With clip=0, a probability below this is taken to be 0.
ZERO = 1e-12


@dataclass(frozen=True)
class NuisancePredictions:
    """Every row's fitted nuisances.

    `treated` is (p0, p1). `survival` holds each cell's S for all rows. `residual` is H in the
    row's own cell, or for the weighting estimator 1(outlives u) / G(u-). `spans` is what S would
    be without events. With a competing event S is 1 - F, and `competitor` is the other's S and H.
    """

    assigned: Array
    received: Array
    propensity: Array
    treated: Array
    survival: dict[Cell, Array]
    residual: Array
    censoring_weight: Array
    floor: float
    grouping: Grouping
    spans: Array
    competitor: tuple[dict[Cell, Array], Array] | None = None

    def take(self, rows: Rows) -> "NuisancePredictions":
        """Select rows, of this cause alone."""
        return NuisancePredictions(
            self.assigned[rows],
            self.received[rows],
            self.propensity[rows],
            self.treated[:, rows],
            {cell: values[:, rows] for cell, values in self.survival.items()},
            self.residual[:, rows],
            self.censoring_weight[rows],
            self.floor,
            self.grouping,
            self.spans,
        )

    def without_curves(self) -> "NuisancePredictions":
        """Return the scores alone, which are all that weights need."""
        return replace(
            NuisancePredictions.take(self, slice(None)), survival={}, residual=self.residual[:0]
        )

    @property
    def batch(self) -> int:
        """How many rows `take` is best asked for at once."""
        return len(self.assigned)

    def on_steps(self, steps: slice) -> Self:
        """Select steps of the grid, of this cause alone."""
        survival = {cell: values[steps] for cell, values in self.survival.items()}
        residual, spans = self.residual[steps], self.spans[steps]
        return replace(self, survival=survival, residual=residual, spans=spans, competitor=None)

    def of_cause(self, cause: int) -> Self:
        """Return the record of the event, 0, or of its competitor, 1."""
        if not cause:
            return self
        assert self.competitor is not None
        return replace(self, survival=self.competitor[0], residual=self.competitor[1])

    @cached_property
    def arm_weight(self) -> Array:
        """1(Z = z) / pi_z for z = 0 and 1, of shape (2, rows)."""
        chance = np.maximum([1 - self.propensity, self.propensity], self.floor)
        return (self.assigned == np.arange(2)[:, None]) / chance

    @cached_property
    def corrected(self) -> Array:
        """p_z + R_z, the doubly robust stand-ins for (p0, p1), of shape (2, rows)."""
        return self.treated + self.arm_weight * (self.received - self.treated)

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        """What many settings of a sensitivity analysis ask for in turn."""
        return {}

    def known_at(self, zeta: float | Array) -> dict[Hashable, Any]:
        """Return what is known at a zeta. Only the latest is kept: a grid may have hundreds."""
        latest, found = self._known.get("zeta", (np.nan, {}))
        if np.ndim(latest) or np.ndim(zeta) or latest != zeta:
            (p0, p1), (r0, r1) = self.treated, self.corrected
            found = {"scores": (principal_scores(p0, p1, zeta), principal_scores(r0, r1, zeta))}
            self._known["zeta"] = zeta, found
        return found

    def scores(self, zeta: float | Array = 0.0) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each stratum's principal score, and its doubly robust stand-in D."""
        return self.known_at(zeta)["scores"]

    def cell_chance(self, cell: Cell) -> Array:
        """Return p_zs, the chance of the cell's treatment under its arm."""
        return self.treated[cell[0]] if cell[1] else 1 - self.treated[cell[0]]

    def cell_weight(self, cell: Cell, *, mixed: bool) -> Array:
        """Return I = 1(Z = z, S = s) / (pi_z p_zs), leaving out p_zs unless the cell is `mixed`."""
        if (cell, mixed) not in self._known:
            weight = self.arm_weight[cell[0]] * (self.received == cell[1])
            if mixed and weight.any():
                weight = weight / np.maximum(self.cell_chance(cell), self.floor)
            self._known[cell, mixed] = weight
        return self._known[cell, mixed]

    def floored(self, compliance: Compliance) -> dict[str, Array]:
        """Mark, by nuisance, the rows in which the floor changed a weight."""
        principal = np.zeros(len(self.assigned), dtype=bool)
        for cell in compliance.cells:
            if self.grouping.is_mixed(compliance, cell):
                own = (self.assigned == cell[0]) & (self.received == cell[1])
                principal |= own & (self.cell_chance(cell) < self.floor)
        return {
            "propensity": np.where(self.assigned, self.propensity, 1 - self.propensity)
            < self.floor,
            "principal": principal,
            "censoring": self.censoring_weight * self.floor > 1 - 1e-9,
        }

    def check_positivity(
        self, compliance: Compliance, count: Callable[[Array], int] = np.count_nonzero
    ) -> None:
        """Refuse to divide by 0, which only clip=0 allows. `count` counts the marked rows."""
        for name, rows in self.floored(compliance).items() if self.floor == ZERO else ():
            if rows.any():
                raise ValueError(
                    f"The {name} model gives probability 0 to what was observed in {count(rows):,} "
                    "rows, so their weights are infinite. Set clip above 0, or use a smoother "
                    "model."
                )


def denominators(record: NuisancePredictions, zeta: float | Array = 0.0) -> dict[str, Array]:
    """Return each stratum's D, whose mean is its share."""
    return record.scores(zeta)[1]


def weights_in_cell(
    record: NuisancePredictions,
    members: tuple[str, ...],
    zeta: float | Array,
    ratio: Array | None,
    *,
    robust: bool = False,
) -> Iterator[Array]:
    """Yield f for each stratum of a cell, or its doubly `robust` stand-in.

    `ratio` is epsilon, of shape (grid, 1 or rows); without it f is the principal score.
    """
    known = record.known_at(zeta)
    scores, corrected = ([found[g] for g in members] for found in known["scores"])
    own = corrected if robust else scores
    if ratio is None:
        yield from own
    else:
        if (members, robust) not in known:
            known[members, robust] = Tilt.of(scores, own)
        yield (complier := known[members, robust](ratio))
        yield own[0] + own[1] - complier
