"""The columns that each nuisance model sees."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Self

from .._utils.checks import suggestion
from .._utils.typing import Covariates, Learners
from .encoding import Encoder
from .table import column_positions, take_columns

NUISANCES = ("propensity", "principal", "outcome", "censoring")


@dataclass(frozen=True)
class ModelInputs:
    """What each nuisance sees: its columns, encoded for a default learner and else untouched."""

    columns: dict[str, tuple[int, ...]]
    encoders: dict[str, Encoder]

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
        columns = dict.fromkeys(learners, tuple(range(table.shape[1])))
        for name, wanted in covariates.items():
            if name not in learners:
                raise ValueError(f"covariates has no model {name!r}. {suggestion(name, learners)}")
            if wanted is not None:
                columns[name] = column_positions(table, wanted, f"covariates[{name!r}]")
        if isinstance(learners["propensity"], Real):
            if covariates.get("propensity") is not None and columns["propensity"]:
                raise ValueError(
                    "covariates['propensity'] cannot be used with a known propensity. Remove one."
                )
            columns["propensity"] = ()
        return columns

    @classmethod
    def fit(
        cls, table: Covariates, learners: Learners, columns: dict[str, tuple[int, ...]]
    ) -> Self:
        """Fit an encoder per distinct set of columns; no columns means the marginal model."""
        default = [name for name in learners if learners[name] is None or not columns[name]]
        encoders = {
            chosen: Encoder.fit(take_columns(table, chosen))
            for chosen in dict.fromkeys(columns[name] for name in default)
        }
        return cls(columns, {name: encoders[columns[name]] for name in default})

    def transform(self, table: Covariates) -> dict[str, Covariates]:
        """Return each nuisance's table; nuisances that see the same thing share one object."""
        made: dict[Hashable, Covariates] = {}
        for name, chosen in self.columns.items():
            if (key := (chosen, name in self.encoders)) not in made:
                made[key] = take_columns(table, chosen)
                if name in self.encoders:
                    made[key] = self.encoders[name].transform(made[key])
        return {name: made[chosen, name in self.encoders] for name, chosen in self.columns.items()}
