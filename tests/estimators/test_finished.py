"""The way in to a fit, for what lies above the estimators."""

import pytest
from sklearn.exceptions import NotFittedError

from pscausal import IntentionToTreat, PrincipalSurvival, heterogeneity, sensitivity


def test_only_a_fitted_model_of_the_right_kind_is_opened(model):
    with pytest.raises(TypeError, match="fitted PrincipalSurvival, not IntentionToTreat"):
        sensitivity.bounds(IntentionToTreat())
    with pytest.raises(TypeError, match="PrincipalSurvival or comparator, not Result"):
        heterogeneity.subgroups(model.result_, "x1")
    with pytest.raises(NotFittedError):
        sensitivity.bounds(PrincipalSurvival())
