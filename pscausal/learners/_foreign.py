"""What the adapter must know of other libraries' survival models."""

import copy
from typing import Any

from ._lifelines import LifelinesLearner, is_lifelines


def needs_wrapper(learner: Any) -> bool:
    """Recognise a survival model that does not have scikit-survival's or our own interface."""
    return is_lifelines(learner)


def wrapped(learner: Any) -> Any:
    """Return a private copy of such a model, as one of our survival learners."""
    return LifelinesLearner(copy.deepcopy(learner))


def weight_fault(learner: Any) -> str | None:
    """Say why a model that accepts `sample_weight` must not be given it, if that is so."""
    return None
