"""Every row's fitted nuisances, and the inverse probability weights that are made of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._utils.typing import Array, Rows
from .curves import CHUNK
from .strata import Cell, Compliance, Grouping, principal_scores

# With clip=0, a probability below this is taken to be 0.
ZERO = 1e-12
# With fewer rows, the calls to NumPy take longer than its work.
_FEWEST_ROWS = 512


@dataclass(frozen=True)
class NuisancePredictions:
    """What Theorem 2 needs to know of each row.

    The grid is the reporting times. For a restricted mean it is steps of time, and S and H are
    then integrals over those steps.

    Attributes
    ----------
    assigned, received : (rows,)
        Z and S in the paper.
    propensity : (rows,)
        pi_1(X).
    treated : (2, rows)
        The chances of treatment under arm 0 and arm 1, p_01(X) and p_11(X), here (p0, p1).
    survival : dict of (grid, rows)
        By cell, S_zs(u | X) for all rows. With a competing event it is 1 less the incidence.
    residual : (grid, rows)
        H_zs(u) in the row's own cell; or, for the weighting estimator, 1(outlives u) / G(u-).
    censoring_weight : (rows,)
        The largest 1 / G that the row meets. G is the paper's S^C, the curve of censoring.
    floor : float
        The least value of a probability that is divided by.
    spans : (grid,)
        What S would be if nobody had the event.
    competitor : tuple, optional
        `survival` and `residual` for a competing event.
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

    @cached_property
    def arm_weight(self) -> Array:
        """1(Z = z) / pi_z(X) for z = 0 and 1, of shape (2, rows)."""
        chance = np.maximum([1 - self.propensity, self.propensity], self.floor)
        return (self.assigned == np.arange(2)[:, None]) / chance

    @cached_property
    def augmented(self) -> Array:
        """p_z + 1(Z = z) (received - p_z) / pi_z for z = 0 and 1, of shape (2, rows).

        Their means are the doubly robust estimates of the shares treated, in Section 3.1.
        """
        return self.treated + self.arm_weight * (self.received - self.treated)

    def scores(self, zeta: float | Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the principal scores at the fitted (p0, p1), and at the augmented ones."""
        if isinstance(zeta, np.ndarray) or zeta:
            return principal_scores(self.treated, zeta), principal_scores(self.augmented, zeta)
        return self._scores

    # The many curves of a sensitivity analysis share these two.
    @cached_property
    def _scores(self) -> tuple[dict[str, Array], dict[str, Array]]:
        return principal_scores(self.treated), principal_scores(self.augmented)

    @cached_property
    def _cell_weights(self) -> dict[tuple[Cell, bool], Array]:
        return {}

    def cell_weight(self, cell: Cell, *, mixed: bool) -> Array:
        """Return 1(Z = z, S = s) / (pi_z p_zs), leaving out p_zs unless the cell is `mixed`."""
        if (cell, mixed) not in self._cell_weights:
            arm, taken = cell
            weight = self.arm_weight[arm] * (self.received == taken)
            if mixed:
                chance = self.treated[arm] if taken else 1 - self.treated[arm]
                weight = weight / np.maximum(chance, self.floor)
            self._cell_weights[cell, mixed] = weight
        return self._cell_weights[cell, mixed]

    def values(self, of: Cell | str) -> Array:
        """Return what a weight of `Method.weights` multiplies, as (grid, 1 or rows)."""
        if isinstance(of, str):
            return self.residual if of == "H" else self.spans[:, None]
        return self.survival[of]

    def floored(self, compliance: Compliance) -> dict[str, Array]:
        """Mark, by nuisance, the rows in which the floor changed a weight."""
        treated = np.where(self.assigned, self.treated[1], self.treated[0])
        principal = np.where(self.received, treated, 1 - treated) < self.floor
        mixed = [
            2 * z + s for z, s in compliance.cells if self.grouping.is_mixed(compliance, (z, s))
        ]
        assigned = np.where(self.assigned, self.propensity, 1 - self.propensity)
        return {
            "propensity": assigned < self.floor,
            "principal": principal & np.isin(2 * self.assigned + self.received, mixed),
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

    def rows_at_once(self, width: int) -> int:
        """Say how many rows to `take` at a time, where each is to give `width` values."""
        return max(CHUNK // width, _FEWEST_ROWS)

    def without_curves(self) -> "NuisancePredictions":
        """Return the scores alone, which are all that weights need."""
        stored = NuisancePredictions.take(self, slice(None))
        return replace(stored, survival={}, residual=self.residual[:0])

    def on_steps(self, steps: slice) -> Self:
        """Select steps of the grid, of this cause alone."""
        survival = {cell: values[steps] for cell, values in self.survival.items()}
        residual, spans = self.residual[steps], self.spans[steps]
        return replace(self, survival=survival, residual=residual, spans=spans, competitor=None)

    def of_cause(self, cause: int) -> Self:
        """Return the predictions for the event, 0, or for its competitor, 1."""
        if not cause:
            return self
        assert self.competitor is not None
        return replace(self, survival=self.competitor[0], residual=self.competitor[1])
