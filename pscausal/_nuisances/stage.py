"""Models that were fitted together, as the diagnostics read them."""

from dataclasses import dataclass

from .._data.sample import SortedSample
from .fitting import FoldModels, ModelKey, NuisanceSpec
from .folds import Fold
from .likelihoods import Likelihoods, observed_likelihoods


@dataclass(frozen=True)
class Stage:
    """The models of every repeat and fold, with the rows that they were fitted to.

    `held_out` holds the first repeat's `likelihoods`, or nothing if every model is a maximum
    likelihood fit judged on its own rows, which cannot be worse than a constant.
    """

    spec: NuisanceSpec
    sample: SortedSample
    folds: list[list[Fold]]
    models: list[list[FoldModels]]
    held_out: dict[ModelKey, Likelihoods]

    @property
    def likelihoods(self) -> dict[ModelKey, Likelihoods]:
        """The chance that each model gave to what was observed."""
        return self.held_out or observed_likelihoods(self.spec, self.sample, self.models[0][0])

    @property
    def fold_models(self) -> list[FoldModels]:
        """The models of all repeats, in one list."""
        return [fitted for repeat in self.models for fitted in repeat]

    @property
    def cross_fitted(self) -> bool:
        """Whether each row is predicted by models that did not see it."""
        return len(self.folds[0]) > 1
