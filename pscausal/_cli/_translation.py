"""The library's advice, in the words of the command line."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Whole phrases, since a single word such as switch_time may be the name of a user's column.
_PHRASES = {
    "Pass switch_time and set a window, or set a landmark": (
        "Pass --switch-time with --window, or pass --landmark"
    ),
    "Pass switch_time and set a window, or set a later landmark": (
        "Pass --switch-time with --window, or a later --landmark"
    ),
    "later window: plot.switching shows": "later --window: the report shows",
    "later landmark: plot.switching shows": "later --landmark: the report shows",
    "an earlier landmark, or a window": "an earlier --landmark, or --window",
    "late enough: use a window": "late enough: use --switch-time with --window",
    "use pscausal.crossover to estimate": "run pscausal crossover to estimate",
    "Set offset to a short time": "Set --offset to a short time",
    "If progression_time holds": "If --progression-time holds",
    "Check that received is the": "Check that --received is the",
    "leave switch_time missing": "leave --switch-time empty",
    "Check received and switch_time, or use IntentionToTreat": "Check --switch-time",
    "cannot be resampled. Omit groups": "cannot be resampled. Leave out --clusters",
    "at this size with simulated_power": "at this size with --simulate",
    "out; or pass missing='indicator'": "out; or pass --missing-covariates indicator",
    "not after landmark=": "not after --landmark ",
    "later ones, or use a window": "later ones with --times, or use --window",
    "or use auto_learners()": "or use --learners auto",
    "as boosted_learners() does": "as --learners boosted does",
    "Raise n_bootstrap, or alpha": "Raise --bootstrap",
    "are in diagnostics_.checks": "are in the report's model checks",
    "diagnostics_.selection says": "the report says",
    "Regularise it, and try sensitivity(zeta=...)": (
        "Name fewer --covariates, and see the report's sensitivity to defiers"
    ),
    "Compare with another clip, or": "Compare with another clip in Python, or",
    "monotone=False gives": "in Python, monotone=False gives",
}


def in_options(text: str) -> str:
    """Name options where a message names Python's arguments."""
    for phrase, options in _PHRASES.items():
        text = re.sub(re.escape(phrase).replace(r"\ ", r"\s+"), _wrapped(options), text)
    return text


def _wrapped(options: str) -> Callable[[re.Match[str]], str]:
    """Keep the line break of a phrase in a summary, where lines are filled."""

    def replace(found: re.Match[str]) -> str:
        gaps = iter(re.findall(r"\s+", found[0]))
        return re.sub(" ", lambda _: next(gaps, " "), options)

    return replace


@contextmanager
def translated_errors() -> Iterator[None]:
    """Do the same for the errors of a fit."""
    try:
        yield
    except ValueError as error:
        if (text := in_options(str(error))) == str(error):
            raise
        raise ValueError(text) from error
