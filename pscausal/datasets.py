"""Simulated trials. None of them holds data on real people."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from ._data.target import as_time, make_target
from ._formulas.strata import cell_of, principal_scores
from ._utils.checks import check_integer
from ._utils.seeds import draw_seed
from ._utils.typing import Array, Seed

__all__ = ["make_aspirin_trial", "make_trial", "true_survival"]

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
    X = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x2**2 - 1, "x5": x3**2 - 1})
    x4, x5 = x2**2 - 1, x3**2 - 1
    propensity = 0.5 if randomized else expit(0.5 * x4 + 0.4 * x5)
    assigned = (rng.random(n_samples) < propensity).astype(int)
    received = (rng.random(n_samples) < _treatment_chance(assigned, x2, x3)).astype(int)
    failure = rng.exponential(1 / _hazard(assigned, received, x2, x3))
    censoring = rng.exponential(np.exp(2 - 0.3 * x4 - 0.2 * x5))
    time, event = np.minimum(failure, censoring), failure <= censoring
    flag = None
    if competing:
        other = (rng.exponential(size=n_samples) / _competing_rate(received, x2, x3)) ** (
            1 / _SHAPE
        )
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
    scores = principal_scores(_treatment_chance(0, x2, x3), _treatment_chance(1, x2, x3))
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


# The prevalence among compliers, always-takers and never-takers (the paper's Table 2), and a
# made-up log hazard ratio.
_ASPIRIN_FLAGS = {
    "female": (0.31, 0.30, 0.32, -0.1),
    "white": (0.82, 0.75, 0.76, -0.1),
    "hispanic": (0.03, 0.04, 0.04, 0.0),
    "no_internet": (0.09, 0.20, 0.18, 0.4),
    "smoker": (0.08, 0.14, 0.10, 0.4),
    "p2y12_inhibitor": (0.22, 0.23, 0.24, 0.2),
    "myocardial_infarction": (0.35, 0.40, 0.38, 0.3),
    "atrial_fibrillation": (0.08, 0.09, 0.09, 0.2),
    "coronary_intervention": (0.39, 0.40, 0.44, 0.1),
    "coronary_artery_disease": (0.92, 0.93, 0.95, 0.1),
    "bypass_graft": (0.24, 0.24, 0.25, 0.1),
    "hypertension": (0.84, 0.88, 0.87, 0.2),
    "hyperlipidemia": (0.88, 0.87, 0.88, -0.1),
    "peripheral_artery_disease": (0.22, 0.23, 0.27, 0.4),
    "heart_failure": (0.23, 0.27, 0.26, 0.6),
    "bleeding_history": (0.08, 0.10, 0.10, 0.3),
}
_DOSES = ("none", "81 mg", "162 mg", "325 mg")
_DOSE_SHARES = np.array(
    [[0.05, 0.83, 0.02, 0.10], [0.05, 0.44, 0.07, 0.44], [0.03, 0.87, 0.02, 0.08]]
)


def make_aspirin_trial(
    n_samples: int = 15_076, *, random_state: Seed = None
) -> tuple[pd.DataFrame, Array]:
    """Simulate a trial shaped like ADAPTABLE; the people and the effects are made up.

    Arm 1 is 325 mg of aspirin a day and arm 0 is 81 mg. The covariates and the strata (59%
    compliers, 6% always-takers, 35% never-takers) follow Table 2 of Cheng, Liu, Wruck and Li.
    Time is in months, up to 38, and about 6.5% have the event. Assignment to arm 1 multiplies
    the hazard by 1.12 among compliers and always-takers, and by 0.7 among never-takers, so
    the strata's effects nearly cancel. Every assumption of the method holds.

    Parameters
    ----------
    n_samples : int, default=15076
        The number of rows.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : pandas.DataFrame of shape (n_samples, 18)
        Age, sixteen flags and the category ``prior_aspirin``.
    y : numpy.ndarray of shape (n_samples,)
        The target, as from `make_target`.
    """
    check_integer("n_samples", n_samples, 1)
    rng = np.random.default_rng(draw_seed(random_state))
    stratum = rng.choice(3, size=n_samples, p=[0.593, 0.060, 0.347])
    age = rng.normal(
        np.array([66.47, 65.58, 67.67])[stratum], np.array([9.85, 10.06, 9.70])[stratum]
    )
    columns, risk = {"age": age.round(1)}, 0.03 * (age - 67)
    for name, (*prevalence, effect) in _ASPIRIN_FLAGS.items():
        columns[name] = (rng.random(n_samples) < np.array(prevalence)[stratum]).astype(int)
        risk += effect * columns[name]
    dose = (rng.random((n_samples, 1)) > _DOSE_SHARES.cumsum(axis=1)[stratum, :-1]).sum(axis=1)
    X = pd.DataFrame(columns).assign(prior_aspirin=pd.Categorical.from_codes(dose, _DOSES))

    assigned = rng.integers(2, size=n_samples)
    received = np.choose(stratum, [assigned, 1, 0])
    by_cell = np.array([[1.0, 1.0], [0.7, 1.12]])[assigned, received]
    failure = rng.exponential(1 / (0.00121 * by_cell * np.exp(risk)))
    withdrawal = rng.exponential(1 / (0.0065 * np.exp(0.4 * columns["no_internet"])))
    censoring = np.minimum(np.minimum(withdrawal, rng.uniform(14, 46, n_samples)), 38)
    time, event = np.minimum(failure, censoring).round(2), failure <= censoring
    return X, make_target(assigned=assigned, received=received, time=time, event=event)
