"""The paper's simulated trial, and its true curves."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from .._data.target import as_time, make_target
from .._formulas.strata import cell_of, principal_scores
from .._utils.checks import check_integer
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Seed

_STRATA = ("complier", "always_taker", "never_taker")
# The log hazard's coefficients of x3, x4 and x5, by assigned and received.
_OUTCOME = np.array([[[0.2, 0.4, 0.5], [0, 0.4, 0.2]], [[0, 0.4, -0.3], [0, -0.3, 0.2]]])
# The competing event's cumulative hazard grows with this power of time.
_SHAPE = 1.5


def _treatment_chance(arm: int | Array, x2: Array, x3: Array) -> Array:
    return expit(-0.5 + arm + 0.5 * (x2**2 - 1) + 0.4 * (x3**2 - 1))


def _hazard(arm: int | Array, received: int | Array, x2: Array, x3: Array) -> Array:
    terms = np.stack([x3, x2**2 - 1, x3**2 - 1], axis=-1)
    return np.exp(-1 + 0.5 * received + (_OUTCOME[arm, received] * terms).sum(axis=-1))


def _competing_rate(received: int | Array, x2: Array, x3: Array) -> Array:
    return np.exp(-2.5 - 0.4 * received + 0.5 * x2 - 0.3 * x3 + 0.25 * (x3**2 - 1))


def make_trial(
    n_samples: int = 1000,
    *,
    randomized: bool = False,
    random_state: Seed = None,
    competing: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Simulate the design of section 4 of Cheng, Liu, Wruck and Li (arXiv:2305.13443).

    x1 is a coin flip, x2 and x3 are standard normal, x4 = x2² - 1 and x5 = x3² - 1. Logistic
    and Cox models are right given all five, and wrong given only the first three.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    randomized : bool, default=False
        Whether assignment is a fair coin, or depends on x4 and x5.
    random_state : int, RandomState or Generator, optional
        The seed.
    competing : bool, default=False
        Whether to add a competing event, which is not in the paper. Its hazard rises with time,
        and depends on the covariates and the treatment in another way than the event's.

    Returns
    -------
    X : pandas.DataFrame of shape (n_samples, 5)
        The covariates x1 to x5.
    y : numpy.ndarray of shape (n_samples,)
        The target, as from `make_target`.
    """
    check_integer("n_samples", n_samples, 1)
    rng = np.random.default_rng(draw_seed(random_state))
    x1, (x2, x3) = rng.integers(2, size=n_samples).astype(float), rng.normal(size=(2, n_samples))
    x4, x5 = x2**2 - 1, x3**2 - 1
    X = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x5})
    propensity = 0.5 if randomized else expit(0.5 * x4 + 0.4 * x5)
    assigned = (rng.random(n_samples) < propensity).astype(int)
    received = (rng.random(n_samples) < _treatment_chance(assigned, x2, x3)).astype(int)
    failure = rng.exponential(1 / _hazard(assigned, received, x2, x3))
    censoring = rng.exponential(np.exp(2 - 0.3 * x4 - 0.2 * x5))
    time, event = np.minimum(failure, censoring), failure <= censoring
    flag = None
    if competing:
        limit = rng.exponential(size=n_samples)
        other = (limit / _competing_rate(received, x2, x3)) ** (1 / _SHAPE)
        flag = other < time
        time, event = np.minimum(time, other), event & ~flag
    return X, make_target(
        assigned=assigned, received=received, time=time, event=event, competing=flag
    )


def _incidences(rate: Array, other: Array, times: Array) -> Array:
    """Return both causes' (2, times, ...) incidences, by Gauss's rule over the event's own fall."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    found = np.empty((2, len(times), *rate.shape))
    for k, time in enumerate(times):
        alone = -np.expm1(-rate * time)
        at = -np.log1p(-np.multiply.outer((nodes + 1) / 2, alone)) / rate
        found[0, k] = alone * np.tensordot(weights / 2, np.exp(-other * at**_SHAPE), 1)
        found[1, k] = -np.expm1(-rate * time - other * time**_SHAPE) - found[0, k]
    return found


def true_survival(times: ArrayLike = (1, 2, 3, 4, 5), *, competing: bool = False) -> pd.DataFrame:
    """Return the true curves of `make_trial`, the same in both designs, by quadrature.

    Parameters
    ----------
    times : float or array-like, default=(1, 2, 3, 4, 5)
        Times, which are sorted and made distinct.
    competing : bool, default=False
        As in `make_trial`.

    Returns
    -------
    pandas.DataFrame
        Columns stratum, arm, time, survival and share, in the order of `Result.survival`. With
        `competing`, survival is 1 - risk, and the columns risk and competing_risk follow.
    """
    points = np.unique(as_time("times", np.atleast_1d(times)))
    x2, x3 = np.meshgrid(*[np.linspace(-7, 7, 141)] * 2)
    density = np.exp(-(x2**2 + x3**2) / 2)
    scores = principal_scores(np.array([_treatment_chance(arm, x2, x3) for arm in (0, 1)]))
    rows, risks = [], []
    for stratum in _STRATA:
        weight = density * scores[stratum]
        for arm in (0, 1):
            hazard = _hazard(*cell_of(stratum, arm), x2, x3)
            if competing:
                other = _competing_rate(cell_of(stratum, arm)[1], x2, x3)
                found = _incidences(hazard, other, points)
                risks.append(np.tensordot(found, weight / weight.sum(), 2).T)
            for time in points:
                survival = np.average(np.exp(-time * hazard), weights=weight)
                rows.append((stratum, arm, time, survival, weight.sum() / density.sum()))
    table = pd.DataFrame(rows, columns=["stratum", "arm", "time", "survival", "share"])
    if not competing:
        return table
    risk, other = np.concatenate(risks).T
    return table.assign(survival=1 - risk, risk=risk, competing_risk=other)
