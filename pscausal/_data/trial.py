"""All that is known of a trial before fitting: its rows, and the columns that each model sees."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._formulas.strata import BY_CELL, MISCODED, Compliance, Grouping
from .._utils.checks import check_choice, listing, suggestion
from .._utils.typing import Array, Covariates, Learner, Learners
from .encoding import Encoder
from .sample import SortedSample
from .table import (
    column_positions,
    plain_values,
    take_columns,
    take_rows,
    to_pandas,
)
from .target import check_groups, check_length, check_weights
from .timing import AT_START, Randomised, Timing, heavy_crossover

NUISANCES = ("propensity", "principal", "outcome", "censoring")
# A competing event has a model of its own, with the outcome's learner and columns. A window adds
# one of switching.
MODELS = (*NUISANCES, "competing", "switch")


def is_learner(learner: Learner) -> bool:
    """Tell a user's learner from the default one and from a known probability."""
    return learner is not None and not isinstance(learner, Real | str)


@dataclass(frozen=True)
class ModelInputs:
    """What each nuisance sees: its columns, encoded for a default learner and else untouched."""

    columns: dict[str, tuple[int, ...]]
    encoders: dict[str, Encoder]
    missing: str

    @staticmethod
    def choose(
        table: Covariates, learners: Learners, covariates: object
    ) -> dict[str, tuple[int, ...]]:
        """Resolve the `covariates` option to column positions."""
        covariates = {} if covariates is None else covariates
        if not isinstance(covariates, Mapping):
            raise TypeError(
                "covariates must be a dict such as {'outcome': ['age', 'sex']}. To use the same "
                "columns in every model, select them in X."
            )
        known = _known_column(table, learners["propensity"])
        columns = dict.fromkeys(learners, tuple(j for j in range(table.shape[1]) if j not in known))
        names = [name for name in learners if name != "competing"]
        for name, wanted in covariates.items():
            if name == "switch" and name not in names:
                raise ValueError("covariates['switch'] is for a window. Set one, or remove it.")
            if name not in names:
                raise ValueError(f"covariates has no model {name!r}. {suggestion(name, names)}")
            if wanted is not None:
                columns[name] = column_positions(table, wanted, f"covariates[{name!r}]")
        if isinstance(learners["propensity"], Real | str):
            if covariates.get("propensity") is not None and columns["propensity"]:
                raise ValueError(
                    "covariates['propensity'] cannot be used with a known propensity. Remove one."
                )
            columns["propensity"] = known
        if "competing" in learners:
            columns["competing"] = columns["outcome"]
        return columns

    @classmethod
    def fit(
        cls,
        table: Covariates,
        learners: Learners,
        columns: dict[str, tuple[int, ...]],
        missing: str,
    ) -> Self:
        """Fit an encoder per distinct set of columns; no columns means the marginal model."""
        default = [name for name in learners if learners[name] is None or not columns[name]]
        encoders = {
            chosen: Encoder.fit(take_columns(table, chosen), fill=missing == "indicator")
            for chosen in dict.fromkeys(columns[name] for name in default)
        }
        return cls(columns, {name: encoders[columns[name]] for name in default}, missing)

    def transform(self, table: Covariates) -> dict[str, Covariates]:
        """Return each nuisance's table; nuisances that see the same thing share one object."""
        made: dict[Hashable, Covariates] = {}
        for name, chosen in self.columns.items():
            if (key := (chosen, name in self.encoders)) not in made:
                made[key] = take_columns(table, chosen)
                if name in self.encoders:
                    made[key] = self.encoders[name].transform(made[key])
        return {name: made[chosen, name in self.encoders] for name, chosen in self.columns.items()}


def _known_column(table: Covariates, propensity: Learner) -> tuple[int, ...]:
    """Find the column that `propensity_model` names, if it does, and check its values."""
    if not isinstance(propensity, str):
        return ()
    columns = column_positions(table, propensity, "propensity_model")[:1]
    known_chances(take_columns(table, columns))
    return columns


def known_chances(table: Covariates) -> Array:
    """Read a table's one column as each row's known chance of arm 1."""
    column = to_pandas(table).iloc[:, 0]
    chance = pd.to_numeric(plain_values(column), errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~((chance > 0) & (chance < 1))).any():
        raise ValueError(
            f"The known propensity, column {column.name!r}, must be a number strictly between 0 "
            f"and 1, but {bad.sum():,} rows hold values such as "
            f"{listing(column[bad].unique(), 3)}. Give each row its chance of arm 1, and leave out "
            "rows that could only get one arm."
        )
    return chance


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
    def from_inputs(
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
        """Encode and sort. `drawn` is as in `SortedSample.from_target`."""
        check_choice("missing", missing, ("error", "indicator"))
        everybody = _randomised(table, y, sample_weight, groups) if timing.name else None
        if everybody is not None:
            timing.check_reach(everybody.y)
        sample = SortedSample.from_target(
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
        sample = SortedSample.from_target(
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
        return Compliance.from_rows(sample.assigned, sample.received)
    except ValueError as error:
        if not (name := sample.timing.name) or not np.ptp(sample.assigned):
            raise
        if cause := heavy_crossover(everybody, sample.timing):
            raise ValueError(str(error).replace(MISCODED, cause)) from None
        when = f"With the {name}, receipt is the treatment at time {sample.timing.settled:g}"
        raise ValueError(f"{error} {when}: another time may help.") from None
