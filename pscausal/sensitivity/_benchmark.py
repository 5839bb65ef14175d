"""Observed covariates as yardsticks for the xi of the paper's Section 6. This is our addition."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from scipy.optimize import minimize_scalar

from .._data.table import column_names, column_positions
from .._estimators.finished import finished
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.vector import Violation
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array
from .._violations.parameters import SensitivityModel
from .._violations.paths import XiPath


def benchmark(
    model: PrincipalSurvival,
    covariates: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    *,
    eta0: float = 1,
    eta1: float = 1,
    t_max: float | None = None,
    xi_scale: str = "survival",
) -> pd.DataFrame:
    """Express each observed covariate's strength as a value of xi.

    The model is refitted, on the same folds, without the covariate in the principal and
    outcome models. Its xi under an arm is the one that brings that fit's complier curve
    closest, in least squares, to the full fit's. A tipping point far beyond these values needs
    an unmeasured confounder stronger than any measured one.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    covariates : list or dict, optional
        The columns to leave out, one at a time; or ``{name: columns}``, to leave out several
        together. By default each column that the principal or the outcome model uses.
    eta0, eta1, t_max
        The shape of the violation over time.
    xi_scale : {"survival", "risk"}, default="survival"
        Whether xi is a log ratio of survival or of risk, as in `PrincipalSurvival.sensitivity`.

    Returns
    -------
    pandas.DataFrame
        Columns covariate, xi0 and xi1. An arm in which compliers have no cell-mates has 0.
    """
    sensitivity = SensitivityModel(finished(model, PrincipalSurvival).analysis, xi_scale)
    analysis, fit = sensitivity.analysis, sensitivity.analysis.fit
    names, used = column_names(fit.data.table), fit.data.inputs.columns
    if isinstance(covariates, Mapping):
        groups = [
            (k, column_positions(fit.data.table, v, "covariates")) for k, v in covariates.items()
        ]
    else:
        chosen = sorted({*used["principal"], *used["outcome"]})
        if covariates is not None:
            chosen = list(column_positions(fit.data.table, covariates, "covariates"))
        groups = [(names[j], (j,)) for j in chosen]
    full, rows = sensitivity.curves(Violation())[0], []
    for name, dropped in groups:
        columns = {
            k: tuple(j for j in used[k] if j not in dropped) for k in ("principal", "outcome")
        }
        data = fit.data.with_columns(fit.spec.learners, used | columns)
        reduced = SensitivityModel(
            replace(analysis, fit=CrossFit.run(data, fit.spec, fit.folds, analysis.n_jobs)),
            xi_scale,
        )
        xi0 = _closest_xi(reduced, 0, full[0], eta0, t_max)
        rows.append((name, xi0, _closest_xi(reduced, 1, full[1], eta1, t_max)))
    return pd.DataFrame(rows, columns=["covariate", "xi0", "xi1"])


def _closest_xi(
    reduced: SensitivityModel, arm: int, target: Array, eta: float, t_max: float | None
) -> float:
    """Return the xi that minimises the sum over times of (S_{z,c}(u; xi) - target(u)) ** 2."""
    if arm not in reduced.arms:
        return 0.0
    path = XiPath(reduced, arm, eta, t_max)

    def distance(xi: float) -> float:
        return float(((path.curves(xi)[0, arm] - target) ** 2).sum())

    largest = path.largest
    # A minimum can be placed only to the square root of the machine's precision.
    found = minimize_scalar(distance, bounds=(-largest, largest), options={"xatol": 2e-8 * largest})
    return float(found.x)
