"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A pandas or polars DataFrame, or a two-dimensional array.
Covariates: TypeAlias = Any
Rows: TypeAlias = slice | Array
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
