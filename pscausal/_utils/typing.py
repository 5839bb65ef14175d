"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A pandas or polars DataFrame, or a two-dimensional array.
Covariates: TypeAlias = Any
Rows: TypeAlias = slice | Array
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
# A user's classifier or survival model, from any library.
Learner: TypeAlias = Any
# By nuisance: a learner, a known probability, or None for the default model.
Learners: TypeAlias = dict[str, Learner]
# A structured array or data frame that holds the fields of `y`.
Target: TypeAlias = Any
