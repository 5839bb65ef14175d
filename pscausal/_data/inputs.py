"""The columns that each nuisance model sees."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from .._utils.checks import listing, suggestion
from .._utils.typing import Array, Covariates, Learner, Learners
from .encoding import Encoder
from .table import column_positions, plain_values, take_columns, to_pandas

NUISANCES = ("propensity", "principal", "outcome", "censoring")
# A competing event has a model of its own, with the outcome's learner and columns. A window adds
# one of switching.
MODELS = (*NUISANCES, "competing", "switch")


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
