"""The size and the power of a trial in which not everybody will take what they are assigned."""

from ._design import TrialDesign

__all__ = ["TrialDesign"]
