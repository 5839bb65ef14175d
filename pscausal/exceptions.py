"""Warnings and errors. Bad input raises a plain ``ValueError`` or ``TypeError``."""

__all__ = [
    "BootstrapError",
    "CovariateWarning",
    "InferenceWarning",
    "LearnerError",
    "LearnerWarning",
    "ModelWarning",
    "OverlapWarning",
    "PscausalWarning",
    "SensitivityWarning",
    "SeparationWarning",
    "SupportWarning",
    "TimingWarning",
]


class PscausalWarning(UserWarning):
    """Base class of every warning that pscausal raises."""


class SeparationWarning(PscausalWarning):
    """A logistic or Cox model had no finite maximum and was fitted with a weak ridge."""


class OverlapWarning(PscausalWarning):
    """Probabilities were floored at ``clip``, or a few rows dominate an estimate."""


class SupportWarning(PscausalWarning):
    """The data say little about a stratum or a reporting time."""


class CovariateWarning(PscausalWarning):
    """A covariate gives away the follow-up or the receipt, or the weights leave it unbalanced."""


class LearnerWarning(PscausalWarning):
    """A learner predicts badly out of fold, or raised a warning of its own."""


class ModelWarning(PscausalWarning):
    """Too many of the default models look wrong, or the data refute an instrument."""


class InferenceWarning(PscausalWarning):
    """Standard errors, intervals or tests are missing or may be unreliable."""


class SensitivityWarning(PscausalWarning):
    """A sensitivity parameter is outside its range, or has nothing to act on."""


class TimingWarning(PscausalWarning):
    """Receipt looks late, switching follows prognosis, or a window or landmark is badly placed."""


class LearnerError(ValueError, RuntimeError):
    """A learner failed. The message names the nuisance, the cell and the fold."""


class BootstrapError(ValueError, RuntimeError):
    """More than 10% of the bootstrap replicates failed."""
