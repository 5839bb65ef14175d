"""What the adapter must know of other libraries' survival models."""

import copy
from typing import Any

from ..._utils.typing import Learner
from .hazardous import HazardousLearner, is_hazardous
from .lifelines import LifelinesLearner, is_lifelines
from .native import CentredLearner, is_sksurv_linear, is_sksurv_proportional


def needs_wrapper(learner: Learner) -> bool:
    """Recognise a survival model that cannot be given our data as they are."""
    return is_lifelines(learner) or is_hazardous(learner) or is_sksurv_linear(learner)


def wrapped(learner: Learner) -> Any:
    """Return a private copy of such a model, as one of our survival learners."""
    private = copy.deepcopy(learner)
    if is_lifelines(learner):
        return LifelinesLearner(private)
    return HazardousLearner(private) if is_hazardous(learner) else CentredLearner(private)


def weight_fault(learner: Learner) -> str | None:
    """Say why a model must not be given `sample_weight`, whatever its signature says."""
    if isinstance(learner, CentredLearner | HazardousLearner):
        learner = learner.model
    if is_sksurv_proportional(learner):
        return "its risk sets and its baseline hazard take no sample_weight"
    if is_hazardous(learner):
        return "its fit takes no sample_weight"
    return None
