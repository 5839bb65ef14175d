"""Seeds, and the random choices that depend on nothing else."""

import numpy as np

from .checks import check_integer
from .typing import Array, Seed


def draw_seed(random_state: Seed) -> int:
    """Turn a `random_state` into one integer. None is NumPy's global one, as in scikit-learn."""
    if random_state is None:
        return int(np.random.randint(2**31 - 1))  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if not isinstance(random_state, np.random.Generator):
        check_integer("random_state", random_state, 0)
    return int(np.random.default_rng(random_state).integers(2**31 - 1))


def repeatable_seed(random_state: Seed) -> int:
    """Return the integer that repeats a fit: the `random_state` itself, or else one drawn."""
    return random_state if isinstance(random_state, int | np.integer) else draw_seed(random_state)


def child_seed(seed: int, *path: int) -> int:
    """Derive the seed of one task from its place, so that the order of work cannot matter."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1)[0] >> 1)


def replicate_seeds(seed: int, n_replicates: int) -> list[int]:
    """Draw every replicate's seed before any is dispatched."""
    return [child_seed(seed, index) for index in range(n_replicates)]


def stratified_folds(label: Array, n_folds: int, seed: int) -> Array:
    """Deal shuffled rows to folds, label by label; unlike StratifiedKFold, at any label size."""
    shuffled = np.random.default_rng(seed).permutation(len(label))
    fold = np.empty(len(label), dtype=int)
    fold[shuffled[np.argsort(label[shuffled], kind="stable")]] = np.arange(len(label)) % n_folds
    return fold
