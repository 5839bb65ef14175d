"""The kinds of analysis: each says how it groups the rows and what its numerator N is.

Every N is linear in the outcome curve S and the residual H, so a kind only gives their weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .strata import BY_ARM, BY_CELL, Cell, Compliance, Grouping, principal_scores
from .terms import NuisancePredictions, denominators, weights_in_cell

EVERYBODY = "all"


class Part(NamedTuple):
    """One cell's part of a numerator: `on_curve` * S + `on_residual` * H + `constant`.

    None stands for 0.
    """

    cell: Cell
    on_curve: Array | None
    on_residual: Array | None
    constant: Array | None = None

    def times(self, multiplier: Array) -> "Part":
        """Scale each row's weights."""
        return Part(self.cell, *(None if w is None else w * multiplier for w in self[1:]))


class Mixture(NamedTuple):
    """The strata seen in a cell, compliers first, with the defier ratio and their epsilon.

    With `on_risk`, epsilon is a ratio of risks and not of survival.
    """

    cell: Cell
    members: tuple[str, ...]
    zeta: float | Array
    ratio: Array | None
    on_risk: bool = False


class Residual(Enum):
    """What a method reads from the follow-up of a row, beyond the fitted curve."""

    NONE = auto()
    # H, which has mean 0 if the outcome model is right.
    AUGMENTED = auto()
    # 1(outlives u) / G(u-), which needs no outcome model.
    WEIGHTED = auto()


def factors(record: NuisancePredictions, parts: list[Part]) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs of weights and (grid, rows) values whose products sum to N."""
    for part in parts:
        if part.on_curve is not None:
            yield part.on_curve, record.survival[part.cell]
        # Rows are sorted by cell, so in most runs of them H has no weight at all.
        if part.on_residual is not None and (part.on_curve is None or part.on_residual.any()):
            yield part.on_residual, record.residual
        if part.constant is not None:
            yield part.constant, record.spans[:, None]


def numerator(record: NuisancePredictions, parts: list[Part]) -> Array:
    """Return N, of shape (grid, rows)."""
    return reduce(np.add, (weight * values for weight, values in factors(record, parts)))


class Method(ABC):
    """A kind of analysis."""

    name: str
    grouping: Grouping = BY_CELL
    residual = Residual.NONE
    # Whether N - estimate * D is the influence value once the models are right.
    efficient = False
    corrects_xi = True
    # Whether the effect is intention to treat over a share, so that its limits need the former.
    is_quotient = False
    # The estimator is consistent if all the models of any one of these sets are right.
    sufficient: tuple[tuple[str, ...], ...]

    @abstractmethod
    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        """Give the parts of N for each stratum of a mixture. The last may go unread."""

    def numerators(
        self, record: NuisancePredictions, mixture: Mixture, *, of_risk: bool
    ) -> Iterable[list[Part]]:
        """Return `parts`, with the constant that comes of applying them to a risk, not to S.

        Epsilon may be a ratio of risks; and with `of_risk` the estimate itself is of one, so that
        N is D less the risk's numerator. For an efficient N that makes no difference.
        """
        found = self.parts(record, mixture)
        tilted, anchored = (
            mixture.on_risk and mixture.ratio is not None,
            of_risk and not self.efficient,
        )
        if not (tilted or anchored):
            return found
        found = list(found)
        plain = found if mixture.ratio is None else self.parts(record, mixture._replace(ratio=None))
        shares = denominators(record, mixture.zeta)
        for k, ((part,), (untilted,)) in enumerate(zip(found, plain, strict=True)):
            whole = shares[mixture.members[k]] if anchored else self._without_events(untilted)
            taken = self._without_events(part if tilted else untilted)
            found[k] = [part._replace(constant=whole - taken)]
        return found

    def _without_events(self, part: Part) -> Array:
        """Return what N would be if nobody ever had the event."""
        weight = part.on_residual if self.residual is Residual.WEIGHTED else part.on_curve
        assert weight is not None
        return weight

    def strata(self, compliance: Compliance, *, defiers: bool = False) -> tuple[str, ...]:
        """List the strata that are estimated."""
        return compliance.strata(defiers=defiers)

    def reads(self, mixture_cell: Cell, cell: Cell) -> bool:
        """Say whether the curves of a mixture have a part in a cell."""
        return mixture_cell == cell

    def labels(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        """Name those strata in results."""
        return strata

    def design(self, compliance: Compliance) -> str:
        """Say what the analysis makes of the pattern of compliance."""
        return compliance.name


def _residual_weights(record: NuisancePredictions, mixture: Mixture) -> Iterator[Array]:
    cell, members, zeta, ratio, _ = mixture
    weight = record.cell_weight(cell, mixed=len(members) > 1)
    # Alone in its cell, a stratum has f = p_zs exactly, which needs no floor.
    if len(members) == 1 or not weight.any():
        return repeat(weight, len(members))
    return (weight * f for f in weights_in_cell(record, members, zeta, ratio))


class MultiplyRobust(Method):
    """N = f* S + I f H, where f* is the doubly robust stand-in for f."""

    name = "multiply_robust"
    sufficient: tuple[tuple[str, ...], ...] = (
        ("propensity", "principal", "censoring"),
        ("propensity", "outcome"),
        ("principal", "outcome"),
    )
    residual = Residual.AUGMENTED
    efficient = True

    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        cell, members, zeta, ratio, _ = mixture
        corrected = weights_in_cell(record, members, zeta, ratio, robust=True)
        weights = _residual_weights(record, mixture)
        return ([Part(cell, f, w)] for f, w in zip(corrected, weights, strict=True))


class Weighting(Method):
    """N = I f 1(outlives u) / G(u-)."""

    name = "weighting"
    sufficient = (("propensity", "principal", "censoring"),)
    residual = Residual.WEIGHTED

    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        return ([Part(mixture.cell, None, w)] for w in _residual_weights(record, mixture))


class PrincipalOutcome(Method):
    """N = f S."""

    name = "principal_outcome"
    sufficient = (("principal", "outcome"),)

    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        return [
            [Part(mixture.cell, f, None)]
            for f in weights_in_cell(record, mixture.members, mixture.zeta, mixture.ratio)
        ]


class PropensityOutcome(Method):
    """N = e S, with the score e made of the receipt itself, weighted by arm."""

    name = "propensity_outcome"
    sufficient = (("propensity", "outcome"),)
    corrects_xi = False

    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        observed = record.arm_weight * record.received
        scores = principal_scores(observed[0], observed[1], mixture.zeta)
        return [[Part(mixture.cell, scores[stratum], None)] for stratum in mixture.members]


class ByAssignment(MultiplyRobust):
    """Intention to treat: receipt is taken to be the assignment, so everybody is a complier."""

    name = "intention_to_treat"
    sufficient = (("propensity", "censoring"), ("outcome",))
    grouping = BY_ARM

    def labels(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        return (EVERYBODY,)

    def design(self, compliance: Compliance) -> str:
        return "receipt ignored"


class Instrumental(Method):
    """The compliers' curves under the exclusion restriction.

    N under arm s is the difference between the arms in the doubly robust term of
    P(S = s, T > u), so that N1 - N0 is the intention-to-treat term.
    """

    name = "instrumental_variable"
    sufficient = (("propensity", "censoring"), ("propensity", "outcome"), ("principal", "outcome"))
    grouping = BY_ARM
    residual = Residual.AUGMENTED
    efficient = is_quotient = True

    def strata(self, compliance: Compliance, *, defiers: bool = False) -> tuple[str, ...]:
        return ("complier",)

    def reads(self, mixture_cell: Cell, cell: Cell) -> bool:
        return True

    def parts(self, record: NuisancePredictions, mixture: Mixture) -> Iterable[list[Part]]:
        taken, parts = mixture.cell[1], []
        if mixture.members == (EVERYBODY,):
            return [[Part(mixture.cell, np.ones(len(record.assigned)), record.arm_weight[taken])]]
        for arm in (0, 1):
            sign = 1 if arm == taken else -1
            chance = record.corrected[arm] if taken else 1 - record.corrected[arm]
            weight = record.arm_weight[arm] * (record.received == taken)
            parts.append(Part((arm, arm), sign * chance, sign * weight))
        return [parts]


# The choices of `PrincipalSurvival(method=...)`.
METHODS: dict[str, Method] = {
    method.name: method
    for method in (MultiplyRobust(), Weighting(), PrincipalOutcome(), PropensityOutcome())
}
