"""Data and shorthands for the tests."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from pscausal import PrincipalSurvival, make_target

ROOT = Path(__file__).parents[1]
STUDIES = Path(os.environ.get("PSCAUSAL_DATA", ROOT.parent / "shared" / "data"))
TIMES = [1, 2, 3]
EXACT = {"clip": 0, "n_knots": None, "monotone": False, "inference": "influence"}
# For tests that read no effect and no error, but only the models, warnings or files of a fit.
ROUGH = {"n_knots": 8, "inference": "influence"}
# scikit-learn 1.10 deprecates C for its inverse, alpha, which earlier versions lack.
PENALTY = "alpha" if "alpha" in LogisticRegression().get_params() else "C"


def logistic_regression(alpha=0, **options):
    """Return scikit-learn's logistic model, by default without a penalty."""
    inverse = 1 / alpha if alpha else np.inf
    return LogisticRegression(**{PENALTY: alpha if PENALTY == "alpha" else inverse}, **options)


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def curves(X, y, *, sample_weight=None, groups=None, **options):
    """Fit, and return the estimates and standard errors of all curves."""
    options = {"times": TIMES, "random_state": 0} | options
    model = PrincipalSurvival(**options).fit(X, y, sample_weight, groups)
    return model.result_.survival()[["estimate", "std_error"]].to_numpy()


def changed(y, **fields):
    y = y.copy()
    for name, values in fields.items():
        y[name] = values
    return y


def two_field(time, event):
    return np.rec.fromarrays([np.asarray(event, bool), np.asarray(time, float)], names="event,time")


def study_file(name):
    if not (STUDIES / name).exists():
        pytest.skip(f"{name} is other people's data: set PSCAUSAL_DATA to a folder that has it")
    return STUDIES / name


def public_file(name):
    path = STUDIES.parent / "files" / "public" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data: put it in ../files/public from PSCAUSAL_DATA")
    return path


def load_study(name, extra=()):
    if name == "jtpa":
        d = pd.read_csv(study_file("jtpa.csv"))
        columns = ["age", "hsged", "yearearn", "white", "children", "single", "male"]
        y = make_target(assigned=d.treatment, received=d.jtpa, time=d.days, event=d.delta)
    elif name == "ist_aspirin":
        d = pd.read_csv(study_file("ist.csv"))
        d = d[d.DASP14.str.upper().isin(["Y", "N"]) & d.TD.notna()]
        columns = ["AGE", "SEX", "RSBP", "RDELAY", "RCONSC", "RCT", "RVISINF"]
        y = make_target(assigned=d.RXASP, received=d.DASP14, time=d.TD, event=d.DIED)
    else:
        d = pd.read_stata(study_file("illinois.dta")).query("hie == 0")
        columns = ["age", "male", "black", "hispanic", "avprearn", "wkbeneft", "depallow"]
        y = make_target(
            assigned=d.jsie, received=d.lagree.fillna(0), time=d.wkpaid, event=d.wkpaid < 26
        )
    return d[[*columns, *extra]], y


def small_blend(monkeypatch):
    """Give `ConditionalEffect`'s default final model 4 trees for 30, and 2 folds for 5."""
    monkeypatch.setattr("pscausal.heterogeneity._blend._PAIRS_OF_TREES", 2)
    monkeypatch.setattr("pscausal.heterogeneity._blend._RIDGE_FOLDS", 2)


def cell(y, assigned, received):
    return (y["assigned"] == assigned) & (y["received"] == received)


def switching_trial(n_rows=2000, **fields):
    """Return the reference trial with switch times, those after an event taken as none."""
    rows = reference("switch")[:n_rows]
    late = rows.switch_time > rows.time
    rows = rows.assign(received=rows.received ^ late, switch_time=rows.switch_time.mask(late))
    rows = rows.assign(**fields)
    return rows[["x1", "x2"]], make_target(**rows.drop(columns=["x1", "x2"]))
