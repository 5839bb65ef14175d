"""Plots of results, balance, overlap, sensitivity, crossover, power and who benefits.

Each function draws on the axes that it is given, or on a new pyplot figure, and returns an
array of axes. None changes matplotlib's settings. Colours are from Okabe and Ito's
colour-blind safe set, and line styles and markers repeat what they say.
"""

from ._benefit import benefit, comparison
from ._crossover import adjusted, weights, z_curve
from ._forest import forest
from ._power import power
from ._results import effects, survival
from ._scores import balance, overlap
from ._sensitivity import sensitivity
from ._switching import switching

__all__ = [
    "adjusted",
    "balance",
    "benefit",
    "comparison",
    "effects",
    "forest",
    "overlap",
    "power",
    "sensitivity",
    "survival",
    "switching",
    "weights",
    "z_curve",
]
