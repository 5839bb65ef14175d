"""A small trial in which people of both arms switch, mostly before time 1."""

import numpy as np
import pandas as pd

from pscausal import make_target


def crossover(size=900, *, competing=False):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=size), "sex": rng.integers(2, size=size)})
    arm = rng.integers(2, size=size)
    wait = np.where(rng.random(size) < 0.3, rng.exponential(0.45, size), np.inf)
    until, left = rng.exponential(3 * np.exp(-0.3 * X.age)), rng.uniform(0.5, 6, size)
    time, ended = np.minimum(until, left), until <= left
    other, switched = competing & (rng.random(size) < 0.3), wait < time
    return X, make_target(
        assigned=arm,
        received=arm ^ switched,
        time=time,
        event=ended & ~other,
        competing=ended & other if competing else None,
        switch_time=np.where(switched, wait, np.nan),
    )
