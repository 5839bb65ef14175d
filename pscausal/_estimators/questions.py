"""Questions to a fit. Each states the vectors that it needs, so that they can share a pass."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from .._inference.analysis import Analysis, Estimation
from .._inference.vector import EstimateVector

_Answer = TypeVar("_Answer")
# From `emit`, by way of `read`, `answer` and a public function, to the user's line.
AT_USER = 5


@dataclass(frozen=True)
class Question(Generic[_Answer]):
    """The `vectors` for `analysis` to estimate, and how to `read` their estimations in turn."""

    analysis: Analysis
    vectors: Sequence[EstimateVector]
    read: Callable[[Iterator[Estimation]], _Answer]

    def answer(self) -> _Answer:
        """Answer this question alone."""
        return self.read(self.analysis.estimates(self.vectors))


def answers(questions: Sequence[Question[Any]]) -> Iterator[Any]:
    """Answer in turn. Questions to one analysis share a pass, if it has a bootstrap."""
    passes: dict[int, Iterator[Estimation]] = {}
    for question in questions:
        alike = [k for k, other in enumerate(questions) if other.analysis is question.analysis]
        if alike[0] not in passes:
            vectors = [vector for k in alike for vector in questions[k].vectors]
            passes[alike[0]] = question.analysis.estimates(vectors)
        own = islice(passes[alike[0]], len(question.vectors))
        yield question.read(own)
        deque(own, maxlen=0)  # what it left unread must not reach the next
