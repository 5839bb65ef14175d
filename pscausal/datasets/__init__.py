"""Simulated trials. None of them holds data on real people."""

from ._aspirin import make_aspirin_trial
from ._crossover import make_crossover_trial, true_crossover_survival
from ._paper import make_trial, true_survival
from ._progression import make_progression_trial, true_progression_survival

__all__ = [
    "make_aspirin_trial",
    "make_crossover_trial",
    "make_progression_trial",
    "make_trial",
    "true_crossover_survival",
    "true_progression_survival",
    "true_survival",
]
