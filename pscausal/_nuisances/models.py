"""The fitted models of one fold, which say where an error came from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from .._data.table import constant_columns, take_rows
from .._formulas.curves import Curves, ProportionalCurves
from .._formulas.groupings import Grouping
from .._utils.checks import listing
from .._utils.typing import Array, Covariates, Rows
from ..exceptions import LearnerError
from ..learners._linear.logistic import LogisticFit
from ..learners._linear.newton import LinearFit
from ..learners._linear.partial_likelihood import CoxFit
from .selection import Selection

# A nuisance and the rows that it is fitted on: () for all, (arm,) or (arm, received).
ModelKey = tuple[str, tuple[int, ...]]


class ProbabilityModel(Protocol):
    """A fitted model of assignment or of receipt."""

    def probability(self, table: Covariates, /) -> Array:
        """Return each row's chance of label 1."""


class SurvivalModel(Protocol):
    """A fitted model of the event or of censoring."""

    def curves(self, table: Covariates, /) -> Curves:
        """Return the rows' survival curves."""


@dataclass
class FoldModels:
    """One fold's fitted models, and what fitting them had to say.

    `linear` holds the coefficients of those that are default logistic or Cox models, and `cox`
    the default Cox models that had an event to fit.
    """

    name: str
    grouping: Grouping
    classifiers: dict[ModelKey, ProbabilityModel] = field(default_factory=dict)
    survival: dict[ModelKey, SurvivalModel] = field(default_factory=dict)
    linear: dict[ModelKey, LinearFit] = field(default_factory=dict)
    cox: dict[ModelKey, CoxFit] = field(default_factory=dict)
    separated: list[ModelKey] = field(default_factory=list)
    selections: dict[ModelKey, Selection] = field(default_factory=dict)
    messages: list[tuple[ModelKey, str]] = field(default_factory=list)

    def add_default(self, key: ModelKey, model: CoxFit | ProbabilityModel) -> None:
        """Keep a default model, which may be a constant."""
        if isinstance(model, CoxFit):
            self.survival[key] = model
            if len(model.jumps):
                self.cox[key] = model
        else:
            self.classifiers[key] = model
        if isinstance(model, CoxFit | LogisticFit):
            self.linear[key] = model.linear
            if model.linear.separated:
                self.separated.append(key)

    def place(self, key: ModelKey) -> str:
        """Name a model for messages."""
        return f"the {key[0]} model" + (f" in {self.grouping.rows_name(key[1])}" if key[1] else "")

    @contextmanager
    def blame(self, key: ModelKey, table: Covariates | None = None) -> Iterator[None]:
        """Say which model, fitted on `table`, an error came from, and keep the cause."""
        try:
            yield
        except (ImportError, LearnerError):
            raise
        except Exception as error:
            fold = f", {self.name}," if self.name else ""
            remedy = "Check that it takes these covariates and this few rows, or choose another."
            if table is not None and (constant := constant_columns(table)):
                remedy += (
                    f" In these rows {listing(constant)} never varies, which some models cannot "
                    "take: merge rare levels, or leave it out with `covariates`."
                )
            raise LearnerError(
                f"The learner for {self.place(key)}{fold} failed: {type(error).__name__}: {error}"
                f"\n{remedy}"
            ) from error

    def probability(
        self, key: ModelKey, features: dict[str, Covariates], rows: Rows = slice(None)
    ) -> Array:
        """Predict a propensity or a chance of treatment."""
        with self.blame(key):
            return self.classifiers[key].probability(take_rows(features[key[0]], rows))

    def curves(
        self, key: ModelKey, features: dict[str, Covariates], rows: Rows = slice(None)
    ) -> Curves:
        """Predict outcome or censoring curves."""
        with self.blame(key):
            curves = self.survival[key].curves(take_rows(features[key[0]], rows))
        return (
            curves if isinstance(curves, ProportionalCurves) else _BlamedCurves(curves, self, key)
        )


@dataclass(frozen=True)
class _BlamedCurves(Curves):
    """Curves are evaluated late, so their errors need naming too."""

    curves: Curves
    owner: FoldModels
    key: ModelKey

    def at(self, rows: Rows, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.at(rows, times)

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        with self.owner.blame(self.key):
            return self.curves.reciprocal(rows, times, floor)

    def own(self, rows: Array, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.own(rows, times)

    def hazards(self, rows: Rows, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.hazards(rows, times)

    def may_fall(self, times: Array) -> Array:
        return self.curves.may_fall(times)
