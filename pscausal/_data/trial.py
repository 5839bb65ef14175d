"""Everything that is known of a trial before a model is fitted."""

from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import ArrayLike

from .._formulas.groupings import BY_CELL, Grouping
from .._formulas.strata import Compliance
from .._utils.checks import check_choice
from .._utils.typing import Array, Covariates, Learners
from .inputs import ModelInputs
from .sample import SortedSample
from .table import take_rows


@dataclass(frozen=True)
class TrialData:
    """A sample with the user's table, in the same order, and the map between them.

    `n_given` also counts the rows of weight 0, which the sample leaves out.
    """

    table: Covariates
    inputs: ModelInputs
    sample: SortedSample
    compliance: Compliance
    n_given: int

    @classmethod
    def of(
        cls,
        table: Covariates,
        y: Array,
        learners: Learners,
        covariates: object,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        *,
        grouping: Grouping = BY_CELL,
        missing: str = "error",
        drawn: bool = True,
    ) -> Self:
        """Encode and sort. `drawn` is as in `SortedSample.of`."""
        check_choice("missing", missing, ("error", "indicator"))
        sample = SortedSample.of(table, y, sample_weight, groups, grouping=grouping, drawn=drawn)
        table = take_rows(table, sample.position)
        columns = ModelInputs.choose(table, learners, covariates)
        inputs = ModelInputs.fit(table, learners, columns, missing)
        sample = replace(sample, features=inputs.transform(table))
        return cls(table, inputs, sample, Compliance.of(sample.assigned, sample.received), len(y))

    def new_rows(
        self, table: Covariates, y: Array, sample_weight: ArrayLike | None
    ) -> tuple[Covariates, SortedSample]:
        """Sort other rows, and encode them as these are."""
        sample = SortedSample.of(
            table, y, sample_weight, grouping=self.sample.grouping, drawn=False
        )
        table = take_rows(table, sample.position)
        return table, replace(sample, features=self.inputs.transform(table))

    def with_columns(self, learners: Learners, columns: dict[str, tuple[int, ...]]) -> Self:
        """Give the nuisances other columns of the same rows."""
        if "competing" in columns:
            columns = columns | {"competing": columns["outcome"]}
        inputs = ModelInputs.fit(self.table, learners, columns, self.inputs.missing)
        sample = replace(self.sample, features=inputs.transform(self.table))
        return replace(self, inputs=inputs, sample=sample)
