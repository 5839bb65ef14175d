"""Let several questions to one bootstrapped model share a pass of the bootstrap."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from .._inference.bootstrap import Replicates
from .._inference.vector import EstimateVector
from .base import EffectEstimator

_Model = TypeVar("_Model", bound=EffectEstimator)


class _Wanted(Exception):
    """Stops a question where it would start its pass, and carries what it would estimate."""


def in_one_pass(model: _Model, questions: Sequence[Callable[[_Model], Any]]) -> list[Any]:
    """Return each `question(model)`. A question may run the bootstrap once at most.

    Each is first asked only as far as its pass, to learn what it needs, and then asked again.
    """
    analysis = model._analysis
    if not analysis.n_bootstrap:
        return [question(model) for question in questions]

    def served_by(source: Callable[[EstimateVector], Replicates]) -> _Model:
        twin = copy.copy(model)
        twin._analysis = replace(analysis, source=source)
        return twin

    def stop(vector: EstimateVector) -> Replicates:
        raise _Wanted(vector)

    answers, wanted = {}, {}
    for place, question in enumerate(questions):
        try:
            answers[place] = question(served_by(stop))
        except _Wanted as need:
            wanted[place] = need.args[0]
    drawn = iter(analysis.resample_all(list(wanted.values()), (0,)) if wanted else ())
    for place in wanted:
        answers[place] = questions[place](served_by(lambda _: next(drawn)))
    return [answers[place] for place in range(len(questions))]
