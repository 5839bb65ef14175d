"""A simulated trial in the shape of ADAPTABLE."""

import numpy as np
import pandas as pd

from .._data.target import make_target
from .._utils.checks import check_integer
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Seed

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
