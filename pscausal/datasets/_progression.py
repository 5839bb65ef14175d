"""A simulated cancer trial in which people switch after progression, and its true curves."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.target import make_target
from .._data.times import given_times
from .._utils.checks import check_choice, check_integer, check_number
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Seed

# Times are in months. The last two are the chances of an ECOG score of 1 and of severe progression.
_AGES, _CUTOFFS, _SHAPE, _ECOG, _SEVERE = np.arange(45, 81), (24.0, 40.0), 1.3, 0.5, (0.35, 0.55)


def _mean_to_progression(age: Array, ecog: Array) -> Array:
    return 6 * np.exp(-0.01 * (age - 62) - 0.3 * ecog)


def _scale_after(age: Array, ecog: Array, severe: Array) -> Array:
    """Return the Weibull scale of the untreated time from progression to death."""
    return 16 * np.exp(-0.015 * (age - 62) - 0.3 * ecog - 0.9 * severe)


def make_progression_trial(
    n_samples: int = 1000,
    *,
    time_ratio: float = 1.5,
    late_effect: float = 1.0,
    wait: float = 2.0,
    both_arms: bool = False,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, pd.DataFrame]:
    """Simulate a cancer trial in which about half of the controls cross over after progression.

    Time is in months, to a cut-off between 24 and 40. Those whose progression is severe die sooner,
    and are less likely to switch. With the defaults, all three methods of `pscausal.crossover` are
    right. Without `visits`, the two-stage method and the censoring weights are not.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of people.
    time_ratio : float, default=1.5
        The factor by which the treatment stretches time.
    late_effect : float, default=1.0
        The part of its log that those in arm 0 get after a switch. Any other value than 1 breaks
        the rank-preserving model's one effect for all.
    wait : float, default=2.0
        The most months from progression to a switch. With 0, people switch on that day.
    both_arms : bool, default=False
        Whether about a quarter of arm 1 also stop the treatment after progression.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : pandas.DataFrame of shape (n_samples, 2)
        ``age`` in years, and ``ecog``, which is 0 or 1.
    y : numpy.ndarray of shape (n_samples,)
        The target, with ``switch_time``, ``progression_time`` and ``cutoff_time``.
    visits : pandas.DataFrame
        Columns person, time and severe, which is 0 at time 0 and measured again at progression.

    See Also
    --------
    true_progression_survival : The true curves.
    """
    check_integer("n_samples", n_samples, 1)
    check_number("time_ratio", time_ratio, 0)
    check_number("late_effect", late_effect)
    check_number("wait", wait, 0, closed=True)
    check_choice("both_arms", both_arms, (True, False))
    rng = np.random.default_rng(draw_seed(random_state))
    age, ecog = rng.choice(_AGES, n_samples), (rng.random(n_samples) < _ECOG).astype(int)
    severe = (rng.random(n_samples) < np.take(_SEVERE, ecog)).astype(int)
    arm, cutoff = rng.integers(2, size=n_samples), rng.uniform(*_CUTOFFS, n_samples)
    progression = rng.exponential(_mean_to_progression(age, ecog)) * time_ratio**arm
    unswitched = _scale_after(age, ecog, severe) * rng.weibull(_SHAPE, n_samples) * time_ratio**arm

    # The hazard of switching is constant until `wait`, by when it has added up to this.
    total = np.take([1.2, 0.45 * both_arms], arm) * np.exp(-0.9 * severe - 0.2 * ecog)
    draw = rng.exponential(size=n_samples)
    delay = np.where(draw < total, wait * draw / np.maximum(total, draw), np.inf)
    stretch = np.take([time_ratio**late_effect, 1 / time_ratio], arm)
    death = progression + unswitched + (stretch - 1) * np.maximum(unswitched - delay, 0)
    time = np.minimum(death, cutoff)
    progressed, switched = progression < time, (delay < unswitched) & (progression + delay < time)
    y = make_target(
        assigned=arm,
        received=arm ^ switched,
        time=time,
        event=death < cutoff,
        switch_time=np.where(switched, progression + delay, np.nan),
        progression_time=np.where(progressed, progression, np.nan),
        cutoff_time=cutoff,
    )
    visits = pd.DataFrame(
        {
            "person": np.append(np.arange(n_samples), np.flatnonzero(progressed)),
            "time": np.append(np.zeros(n_samples), progression[progressed]),
            "severe": np.append(np.zeros_like(severe), severe[progressed]),
        }
    )
    X = pd.DataFrame({"age": age, "ecog": ecog})
    return X, y, visits.sort_values(["person", "time"], ignore_index=True)


def true_progression_survival(
    times: ArrayLike = (12, 24), *, time_ratio: float = 1.5
) -> pd.DataFrame:
    """Return each arm's survival in `make_progression_trial` had nobody switched, by quadrature.

    Parameters
    ----------
    times : float or array-like, default=(12, 24)
        Months, which are sorted and made distinct.
    time_ratio : float, default=1.5
        As in `make_progression_trial`. Its other options do not affect these curves.

    Returns
    -------
    pandas.DataFrame
        Columns arm, time and survival, in the order of `Result.survival`.
    """
    check_number("time_ratio", time_ratio, 0)
    age, ecog, severe = (v.reshape(-1, 1) for v in np.meshgrid(_AGES, (0, 1), (0, 1)))
    chance = np.where(severe, np.take(_SEVERE, ecog), 1 - np.take(_SEVERE, ecog))
    chance = (chance * np.where(ecog, _ECOG, 1 - _ECOG)).ravel() / len(_AGES)
    mean, scale = _mean_to_progression(age, ecog), _scale_after(age, ecog, severe)
    nodes, weights = np.polynomial.legendre.leggauss(64)

    def untreated(time: float) -> float:
        progression = time * (nodes + 1) / 2
        dead = -np.expm1(-(((time - progression) / scale) ** _SHAPE))
        return 1 - chance @ (np.exp(-progression / mean) / mean * dead) @ weights * time / 2

    points = np.unique(given_times(times))
    rows = [(arm, t, untreated(t / time_ratio**arm)) for arm in (0, 1) for t in points]
    return pd.DataFrame(rows, columns=["arm", "time", "survival"])
