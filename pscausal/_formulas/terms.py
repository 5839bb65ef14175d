"""The per-row terms of every estimator, as pure array functions (docs/method.md).

An estimate is mean(N) / mean(D). Arrays are (rows,) or (grid, rows).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._utils.typing import Array
from .strata import Cell, Compliance, principal_scores

# With clip=0, a probability below this is taken to be 0.
ZERO = 1e-12


@dataclass(frozen=True)
class NuisanceRecord:
    """Every row's fitted nuisances.

    `treated` is (p0, p1). `survival` holds each cell's S for all rows. `residual` is H in the
    row's own cell, or for the weighting estimator 1(outlives u) / G(u-).
    """

    assigned: Array
    received: Array
    propensity: Array
    treated: Array
    survival: dict[Cell, Array]
    residual: Array
    censoring_weight: Array
    floor: float
    by_arm: bool

    def take(self, rows: slice) -> Self:
        """View a run of rows."""
        arrays = {k: v[..., rows] for k, v in vars(self).items() if k in _PER_ROW}
        return replace(self, survival={c: s[:, rows] for c, s in self.survival.items()}, **arrays)

    @cached_property
    def arm_weight(self) -> Array:
        """1(Z = z) / pi_z for z = 0 and 1, of shape (2, rows)."""
        chance = np.maximum([1 - self.propensity, self.propensity], self.floor)
        return (self.assigned == np.arange(2)[:, None]) / chance

    @cached_property
    def corrected(self) -> Array:
        """p_z + R_z, the doubly robust stand-ins for (p0, p1), of shape (2, rows)."""
        return self.treated + self.arm_weight * (self.received - self.treated)

    def cell_chance(self, cell: Cell) -> Array:
        """Return p_zs, the chance of the cell's treatment under its arm."""
        return self.treated[cell[0]] if cell[1] else 1 - self.treated[cell[0]]

    def cell_weight(self, cell: Cell, *, mixed: bool) -> Array:
        """Return I = 1(Z = z, S = s) / (pi_z p_zs), leaving out p_zs unless the cell is `mixed`."""
        weight = self.arm_weight[cell[0]] * (self.received == cell[1])
        return weight / np.maximum(self.cell_chance(cell), self.floor) if mixed else weight

    def floored(self, compliance: Compliance) -> dict[str, Array]:
        """Mark, by nuisance, the rows in which the floor changed a weight."""
        principal = np.zeros(len(self.assigned), dtype=bool)
        for cell in compliance.cells:
            if len(compliance.members(cell)) > 1 and not self.by_arm:
                own = (self.assigned == cell[0]) & (self.received == cell[1])
                principal |= own & (self.cell_chance(cell) < self.floor)
        return {
            "propensity": np.where(self.assigned, self.propensity, 1 - self.propensity)
            < self.floor,
            "principal": principal,
            "censoring": self.censoring_weight * self.floor > 1 - 1e-9,
        }

    def check_positivity(self, compliance: Compliance) -> None:
        """Refuse to divide by 0, which only clip=0 allows."""
        for name, rows in self.floored(compliance).items() if self.floor == ZERO else ():
            if rows.any():
                raise ValueError(
                    f"The {name} model gives probability 0 to what was observed in {rows.sum():,} "
                    "rows, so their weights are infinite. Set clip above 0, or use a smoother "
                    "model."
                )


_PER_ROW = ("assigned", "received", "propensity", "treated", "residual", "censoring_weight")


def denominators(record: NuisanceRecord, zeta: float | Array = 0.0) -> dict[str, Array]:
    """Return each stratum's D, whose mean is its share."""
    return principal_scores(record.corrected[0], record.corrected[1], zeta)


def tilt(complier: Array, mate: Array, ratio: Array) -> tuple[Array, Array, Array]:
    """Return f_c and its derivatives by e_c and e_m, given the survival ratio epsilon.

    f_c = epsilon e_c (e_c + e_m) / (epsilon e_c + e_m). Where a fitted score is negative, the
    tangent continues it, which keeps the denominator away from 0.
    """
    low, high = np.maximum(complier, 0), np.maximum(mate, 0)
    total = low + high
    part = np.divide(low, total, out=np.zeros_like(total), where=total > 0)
    # f_c is homogeneous of degree 1, so its derivatives depend on `part` alone and give f_c.
    scale = ratio / (1 + (ratio - 1) * part) ** 2
    by_mate = scale * (ratio - 1) * part**2
    by_complier = scale + by_mate
    return by_complier * complier + by_mate * mate, by_complier, by_mate


def numerators(
    record: NuisanceRecord,
    cell: Cell,
    members: tuple[str, ...],
    method: str,
    zeta: float | Array = 0.0,
    ratio: Array | None = None,
) -> list[Array]:
    """Return N for each stratum of a cell. `ratio` is epsilon, of shape (grid, 1 or rows)."""
    survival = record.survival[cell]
    if method == "propensity_outcome":
        observed = record.arm_weight * record.received
        scores = principal_scores(observed[0], observed[1], zeta)
        return [scores[stratum] * survival for stratum in members]

    scores, robust = (
        principal_scores(record.treated[0], record.treated[1], zeta),
        denominators(record, zeta),
    )
    plain, corrected = [scores[g] for g in members], [robust[g] for g in members]
    if ratio is not None:
        f, by_complier, by_mate = tilt(plain[0], plain[1], ratio)
        f_corrected = by_complier * corrected[0] + by_mate * corrected[1]
        plain = [f, plain[0] + plain[1] - f]
        corrected = [f_corrected, corrected[0] + corrected[1] - f_corrected]
    if method == "principal_outcome":
        return [f * survival for f in plain]

    # Alone in its cell, a stratum has f = p_zs exactly, which needs no floor.
    weight = record.cell_weight(cell, mixed=len(members) > 1)
    weights = [weight * f for f in plain] if len(members) > 1 else [weight]
    if method == "weighting":
        return [w * record.residual for w in weights]
    return [f * survival + w * record.residual for f, w in zip(corrected, weights, strict=True)]


def instrumental_numerators(record: NuisanceRecord) -> list[Array]:
    """Return the compliers' N under arms 0 and 1, given the exclusion restriction.

    The record's curves are fitted by arm. Each N is a difference between the arms in the
    doubly robust term of P(S = s, T > u), so that N1 - N0 is the intention-to-treat term.
    """
    treated, untreated = [], []
    for arm in (0, 1):
        survival = record.survival[arm, arm]
        residual = record.arm_weight[arm] * record.residual
        treated.append(record.corrected[arm] * survival + record.received * residual)
        untreated.append(survival + residual - treated[-1])
    return [untreated[0] - untreated[1], treated[1] - treated[0]]
