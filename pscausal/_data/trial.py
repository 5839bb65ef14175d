"""Everything that is known of a trial before a model is fitted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._formulas.groupings import BY_CELL, Grouping
from .._formulas.strata import MISCODED, Compliance
from .._utils.checks import check_choice
from .._utils.typing import Array, Covariates, Learners
from .inputs import ModelInputs
from .sample import SortedSample
from .table import take_rows
from .target import check_groups, check_length, check_weights
from .timing import AT_START, Randomised, Timing, heavy_crossover


@dataclass(frozen=True)
class TrialData:
    """A sample with the user's table, in the same order, and the map between them.

    `n_given` also counts the rows of weight 0, which the sample leaves out. A window or a landmark
    changes the sample, so it then keeps everybody who was `randomised`.
    """

    table: Covariates
    inputs: ModelInputs
    sample: SortedSample
    compliance: Compliance
    n_given: int
    randomised: Randomised | None = None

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
        timing: Timing = AT_START,
    ) -> Self:
        """Encode and sort. `drawn` is as in `SortedSample.of`."""
        check_choice("missing", missing, ("error", "indicator"))
        everybody = _randomised(table, y, sample_weight, groups) if timing.name else None
        if everybody is not None:
            timing.check_reach(everybody.y)
        sample = SortedSample.of(
            table, y, sample_weight, groups, grouping=grouping, drawn=drawn, timing=timing
        )
        table = take_rows(table, sample.position)
        columns = ModelInputs.choose(table, learners, covariates)
        inputs = ModelInputs.fit(table, learners, columns, missing)
        sample = replace(sample, features=inputs.transform(table), censorable=not sample.yes_or_no)
        return cls(table, inputs, sample, _compliance(sample, everybody), len(y), everybody)

    def why_few_compliers(self, otherwise: str = MISCODED) -> str:
        """Blame heavy crossover, if there was any by the time that receipt is settled."""
        return heavy_crossover(self.randomised, self.sample.timing) or otherwise

    def new_rows(
        self, table: Covariates, y: Array, sample_weight: ArrayLike | None
    ) -> tuple[Covariates, SortedSample]:
        """Sort other rows, and encode them as these are."""
        grouping, timing = self.sample.grouping, self.sample.timing
        sample = SortedSample.of(
            table, y, sample_weight, grouping=grouping, drawn=False, timing=timing
        )
        table = take_rows(table, sample.position)
        features = self.inputs.transform(table)
        return table, replace(sample, features=features, censorable=self.sample.censorable)

    def with_columns(self, learners: Learners, columns: dict[str, tuple[int, ...]]) -> Self:
        """Give the nuisances other columns of the same rows."""
        if "competing" in columns:
            columns = columns | {"competing": columns["outcome"]}
        inputs = ModelInputs.fit(self.table, learners, columns, self.inputs.missing)
        sample = replace(self.sample, features=inputs.transform(self.table))
        return replace(self, inputs=inputs, sample=sample)


def _randomised(
    table: Covariates, y: Array, sample_weight: ArrayLike | None, groups: ArrayLike | None
) -> Randomised:
    check_length("y", len(y), table.shape[0])
    weight = check_weights(sample_weight, len(y))
    kept = np.flatnonzero(weight)
    cluster = None if groups is None else check_groups(groups, len(y), kept)
    weights = None if sample_weight is None else weight[kept]
    return Randomised(take_rows(table, kept), y[kept], weights, cluster, kept)


def _compliance(sample: SortedSample, everybody: Randomised | None) -> Compliance:
    try:
        return Compliance.of(sample.assigned, sample.received)
    except ValueError as error:
        if not (name := sample.timing.name) or not np.ptp(sample.assigned):
            raise
        if cause := heavy_crossover(everybody, sample.timing):
            raise ValueError(str(error).replace(MISCODED, cause)) from None
        when = f"With the {name}, receipt is the treatment at time {sample.timing.settled:g}"
        raise ValueError(f"{error} {when}: another time may help.") from None
