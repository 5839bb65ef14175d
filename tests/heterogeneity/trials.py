"""A trial in which the treatment helps only those with a marker near 0."""

from functools import cache

import numpy as np
from scipy.special import expit

from benchmarks.benefit_designs import Design

DESIGN = Design(
    risk=lambda X: 0.45 * expit(X.x1),
    varying=lambda X: 0.5 * (X.x0.abs() < 0.7),
    constant=0.15,
    n_columns=4,
)


@cache
def drawn(n_rows, seed=0, varying=True):
    return DESIGN.draw(n_rows, np.random.default_rng(seed), varying)[:2]


def error(predicted, X, varying=True):
    """Return the root mean squared error among compliers."""
    squares = (predicted - DESIGN.effect(X, varying)) ** 2
    return np.sqrt(np.average(squares, weights=DESIGN.chances(X)[1]))
