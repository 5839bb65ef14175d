"""The principal strata, the cells in which they are seen, and their scores (Sections 2 and 3.1).

A stratum is defined by what a person would take under each arm. It is not observed. A cell is the
rows with one value of (Z, S), and holds one stratum or a mixture of two.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.typing import Array

Cell = tuple[int, int]
CELLS: tuple[Cell, ...] = ((0, 0), (0, 1), (1, 0), (1, 1))
# The treatment that each stratum takes under arm 0 and under arm 1.
TAKES = {"complier": (0, 1), "always_taker": (1, 1), "never_taker": (0, 0), "defier": (1, 0)}


def cell_of(stratum: str, arm: int) -> Cell:
    """Return the (assigned, received) cell in which a stratum is seen under an arm."""
    return arm, TAKES[stratum][arm]


def cell_name(cell: Cell) -> str:
    """Name a cell for messages."""
    return f"cell (assigned={cell[0]}, received={cell[1]})"


def principal_scores(treated: Array, zeta: float | Array = 0.0) -> dict[str, Array]:
    """Return each stratum's principal score e_g(X), of shape (rows,). Zeta enters here.

    `treated` is (2, rows): the chances of treatment under each arm, p0 and p1, which the paper
    calls p_01 and p_11. Under monotonicity (Section 3.1),

        e_c = p1 - p0        e_a = p0        e_n = 1 - p1

    With zeta defiers for each complier (Section 7),

        e_c = (p1 - p0) / (1 - zeta)    e_d = zeta e_c    e_a = p0 - e_d    e_n = 1 - p1 - e_d

    The scores are linear in (p0, p1), and are not truncated: that would break robustness.
    """
    p0, p1 = treated
    if np.ndim(zeta) == 0 and zeta == 0:
        return {"complier": p1 - p0, "always_taker": p0, "never_taker": 1 - p1}
    complier = (p1 - p0) / (1 - zeta)
    defier = zeta * complier
    return {
        "complier": complier,
        "always_taker": p0 - defier,
        "never_taker": 1 - p1 - defier,
        "defier": defier,
    }


def probabilities(p0: Array, p1: Array, strata: tuple[str, ...]) -> Array:
    """Return (rows, strata) scores for users: truncated at 0 and summing to 1."""
    scores = principal_scores(np.array([p0, p1]))
    truncated = np.maximum(np.column_stack([scores[stratum] for stratum in strata]), 0)
    return truncated / truncated.sum(axis=1, keepdims=True)


def defier_bound(shares: dict[str, float]) -> float:
    """Return the zeta at which a stratum's share reaches 0.

    Section 7 gives it as 1 - (p11 - p01) / min(p11, 1 - p01), which this is in terms of the shares.
    """
    smaller = min(shares.get("always_taker", 0.0), shares.get("never_taker", 0.0))
    return smaller / (shares["complier"] + smaller)


@dataclass(frozen=True)
class Compliance:
    """The pattern of noncompliance, as the cells that hold rows."""

    cells: tuple[Cell, ...]

    @classmethod
    def from_rows(cls, assigned: Array, received: Array) -> Self:
        """Detect the pattern, and refuse data without two arms or without compliers."""
        counts = np.bincount(2 * assigned + received, minlength=4)
        if assigned.min() == assigned.max():
            raise ValueError(
                f"All {len(assigned):,} samples have assigned={assigned[0]}: there is one arm "
                "only, and an effect needs both. Check the column and any row filter."
            )
        cells = tuple(cell for cell, count in zip(CELLS, counts, strict=True) if count)
        for cell in ((0, 0), (1, 1)):
            if cell not in cells:
                raise ValueError(f"There are no compliers: {cell_name(cell)} is empty. {MISCODED}")
        return cls(cells)

    def strata(self, *, defiers: bool = False) -> tuple[str, ...]:
        """List the strata that the cells can hold."""
        return tuple(
            stratum
            for stratum in TAKES
            if all(cell_of(stratum, arm) in self.cells for arm in (0, 1))
            and (defiers or stratum != "defier")
        )

    def members(self, cell: Cell, *, defiers: bool = False) -> tuple[str, ...]:
        """List the strata in a cell, compliers first."""
        return tuple(g for g in self.strata(defiers=defiers) if cell_of(g, cell[0]) == cell)

    @property
    def name(self) -> str:
        """The pattern in words."""
        if len(self.cells) == 3:
            absent = "never" if (0, 1) in self.cells else "always"
            return f"one-sided noncompliance (no {absent}-takers)"
        return "two-sided noncompliance" if len(self.cells) == 4 else "perfect compliance"


MISCODED = (
    "Assignment must raise the chance of treatment. Check that assigned and received are not "
    "swapped or reversed, and that 1 means the same treatment in both."
)


class Grouping(ABC):
    """A split of the rows into groups. Each is keyed as a cell; arm z is (z, z)."""

    # The columns that tell the groups apart, in tables.
    keys: tuple[str, ...]
    # Whether the groups are those of the switch model, and the event is a switch.
    of_switching = False

    @abstractmethod
    def code(self, assigned: Array, received: Array) -> Array:
        """Return each row's group, as its place in `CELLS`."""

    @abstractmethod
    def name(self, cell: Cell) -> str:
        """Name a group for messages."""

    @abstractmethod
    def populations(self, compliance: Compliance) -> dict[str, tuple[Cell, Cell]]:
        """List who the groups can be weighted to, each with its group under arm 0 and arm 1."""

    @abstractmethod
    def is_mixed(self, compliance: Compliance, cell: Cell) -> bool:
        """Say whether a group holds several populations, so that weights need principal scores."""

    def rows_name(self, rows: tuple[int, ...]) -> str:
        """Name the rows of a model: () for all, (arm,), or a group."""
        if len(rows) == 2:
            return self.name((rows[0], rows[1]))
        return f"arm {rows[0]}" if rows else "all rows"


class _ByCell(Grouping):
    keys = ("assigned", "received")

    def code(self, assigned: Array, received: Array) -> Array:
        return 2 * assigned + received

    def name(self, cell: Cell) -> str:
        return cell_name(cell)

    def populations(self, compliance: Compliance) -> dict[str, tuple[Cell, Cell]]:
        return {g: (cell_of(g, 0), cell_of(g, 1)) for g in compliance.strata()}

    def is_mixed(self, compliance: Compliance, cell: Cell) -> bool:
        return len(compliance.members(cell)) > 1


class _ByFirstTreatment(_ByCell):
    of_switching = True

    def name(self, cell: Cell) -> str:
        return f"arm {cell[0]} with first treatment {cell[1]}"


class _ByArm(Grouping):
    keys = ("assigned",)

    def code(self, assigned: Array, received: Array) -> Array:
        return 3 * assigned

    def name(self, cell: Cell) -> str:
        return f"arm {cell[0]}"

    def populations(self, compliance: Compliance) -> dict[str, tuple[Cell, Cell]]:
        return {"all": ((0, 0), (1, 1))}

    def is_mixed(self, compliance: Compliance, cell: Cell) -> bool:
        return False


BY_CELL: Grouping = _ByCell()
BY_ARM: Grouping = _ByArm()
BY_FIRST_TREATMENT: Grouping = _ByFirstTreatment()
