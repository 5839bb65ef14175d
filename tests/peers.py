"""Other libraries' survival models, imported on use so that only the tests that need one skip.

These libraries hold pandas or scikit-learn back, so they are absent when the newest are tested.
A table of learners therefore holds functions that build them.
"""

import pytest

_MODELS = {
    "hazardous": "SurvivalBoost",
    "lifelines": """AalenAdditiveFitter CoxPHFitter CoxTimeVaryingFitter CRCSplineFitter
        GeneralizedGammaRegressionFitter LogLogisticAFTFitter LogNormalAFTFitter
        PiecewiseExponentialRegressionFitter WeibullAFTFitter""",
    "sksurv.ensemble": """ComponentwiseGradientBoostingSurvivalAnalysis ExtraSurvivalTrees
        GradientBoostingSurvivalAnalysis RandomSurvivalForest""",
    "sksurv.linear_model": "CoxnetSurvivalAnalysis CoxPHSurvivalAnalysis IPCRidge",
    "sksurv.svm": "FastSurvivalSVM",
    "sksurv.tree": "SurvivalTree",
}


def __getattr__(name):
    for module, names in _MODELS.items():
        if name in names.split():
            return getattr(pytest.importorskip(module), name)
    raise AttributeError(name)
