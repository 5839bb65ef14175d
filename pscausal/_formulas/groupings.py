"""Which rows share an outcome and a censoring model: those of a cell, or those of an arm."""

from abc import ABC, abstractmethod

from .._utils.typing import Array
from .strata import Cell, Compliance, cell_name, cell_of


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
