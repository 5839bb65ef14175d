"""The boosted learners."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from xgboost import XGBClassifier

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial, true_survival
from pscausal.exceptions import LearnerWarning, OverlapWarning
from pscausal.learners import (
    CoxPH,
    XGBoostSurvival,
    boosted_learners,
)
from tests.helpers import TIMES, curves


def test_xgboost_at_its_defaults_triggers_both_warnings():
    X, y = make_trial(4000, random_state=0)
    with pytest.warns((LearnerWarning, OverlapWarning)) as caught:
        model = PrincipalSurvival(
            times=TIMES,
            principal_model=XGBClassifier(n_jobs=1),
            propensity_model=XGBClassifier(n_jobs=1),
            random_state=0,
        ).fit(X, y)
    text = " ".join(str(w.message) for w in caught)
    assert "worse than a constant" in text and "few rows dominate" in text
    assert (
        model.diagnostics_.losses.query("nuisance == 'propensity'")
        .eval("loss > constant_loss")
        .all()
    )


def test_boosted_learners_remove_the_bias_of_linear_models_without_a_learner_warning():
    X, y = make_trial(6000, random_state=1)
    truth = true_survival(TIMES).survival[:3]
    model = PrincipalSurvival(times=TIMES, random_state=0, **boosted_learners()).fit(
        X[["x1", "x2", "x3"]], y
    )
    assert np.abs(model.result_.survival().estimate[:3] - truth).max() < 0.04
    assert np.abs(curves(X[["x1", "x2", "x3"]], y)[:3, 0] - truth).max() > 0.06
    assert not any("constant" in text for text in model.diagnostics_.warnings)


def test_boosted_learners_are_safe_on_a_thousand_rows_with_many_useless_columns():
    X, y = make_trial(1000, randomized=True, random_state=0)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 20))).add_prefix("n")
    found = curves(X.join(noise), y, **boosted_learners())
    assert np.mean(found[:, 1] / curves(X, y)[:, 1]) < 1.3
    assert (np.abs(found[:, 0] - true_survival(TIMES).survival) < 3.5 * found[:, 1]).all()


def test_xgboost_cox_finds_the_cox_hazard_ratio_under_ties(tied):
    margins = XGBoostSurvival().fit(*tied).predict(pd.DataFrame({"x": [0, 1]}))
    assert margins[1] - margins[0] == pytest.approx(CoxPH().fit(*tied).coef_[0], abs=1e-3)


@pytest.mark.parametrize("objective", ["cox", "aft"])
def test_xgboost_ignores_row_order_and_weights_are_repeated_rows(tied, objective):
    X, y = tied
    X = X.assign(
        level=pd.Categorical(["a", "b", None, "c"] * 500),
        gap=np.where(X.index % 7, X.index % 5, np.nan),
    )

    def predict(rows, weight=None):
        return (
            XGBoostSurvival(objective, n_estimators=30)
            .fit(X.iloc[rows], y[rows], weight)
            .predict_survival(X, [0, 1, 2])
        )

    everyone, weight = np.arange(2000), np.arange(2000) % 3
    assert_array_equal(predict(np.random.default_rng(0).permutation(2000)), predict(everyone))
    assert_allclose(predict(everyone, weight), predict(np.repeat(everyone, weight)), atol=1e-5)


def test_import_loads_no_extra():
    code = "import sys, pscausal; print({'xgboost', 'sksurv', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_extra_gives_the_install_command(trial, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(ImportError, match=r"pip install.*\[ml\]"):
        boosted_learners()
    with pytest.raises(ImportError, match="pip install"):
        curves(*trial, outcome_model=XGBoostSurvival())
