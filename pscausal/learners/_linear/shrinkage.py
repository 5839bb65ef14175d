"""Ridge penalties that the data choose, by the marginal likelihood (MacKay 1992)."""

import numpy as np
from scipy.linalg import lapack

from ..._utils.typing import Array
from .newton import Likelihood

# A penalty is the inverse of a coefficient's prior variance. The least keeps a separated fit
# finite, and at the largest a column is as good as left out.
_LEAST, _FIRST, _LARGEST = 0.5, 10.0, 1e9
_MOST_STEPS, _UPDATES = 12, 5
# Nuisances need no more precision than this root mean square change in the predictor.
_CLOSE = 0.02


def fit_shrunk(
    likelihood: Likelihood, design: Array, group: Array, start: Array, strictness: Array
) -> tuple[Array, Array]:
    """Return the coefficients and penalties of a (columns, rows) design. A `group` shares one.

    The group -1 has none. A group is left out unless its chi-square statistic is its `strictness`
    times its degrees of freedom; with 1 the penalties maximise the marginal likelihood.
    """
    free, group = group < 0, np.maximum(group, 0)
    beta, penalty = start, np.where(free, 0.0, _FIRST)
    predictor = beta @ design
    state = likelihood.evaluate(predictor)
    for _ in range(_MOST_STEPS):
        information = likelihood.information(design, state)
        pull = design @ state.residual + information @ beta
        for update in range(_UPDATES + 1):
            factor = lapack.dpotrf(information + np.diag(penalty), lower=True)[0]
            root = lapack.dtrtri(factor, lower=True)[0]
            target = (root @ pull) @ root
            if update < _UPDATES:
                freedom = 1 - penalty * np.einsum("ij,ij->j", root, root)
                used, size = (np.bincount(group, v * ~free) for v in (freedom, target**2))
                chosen = strictness * np.maximum(used, 1e-30) / np.maximum(size, 1e-60)
                penalty = np.where(free, 0.0, np.clip(chosen, _LEAST, _LARGEST)[group])
        step, before = target - beta, state.value - penalty @ beta**2 / 2
        move = step @ design
        with np.errstate(all="ignore"):
            for _ in range(20):
                state = likelihood.evaluate(predictor + move)
                after = state.value - penalty @ (beta + step) ** 2 / 2
                if np.isfinite(after) and after >= before - 1e-9:
                    break
                step, move = step / 2, move / 2
        beta, predictor = beta + step, predictor + move
        if move @ move < _CLOSE**2 * len(move):
            break
    return beta, penalty
