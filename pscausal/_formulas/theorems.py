"""The estimators of Theorems 1 and 2, with the sensitivity parameters of Sections 6 and 7.

Every estimate is mean(N) / mean(D). For the multiply robust estimator, each row's N and D are
psi^(1) and psi^(2) of Theorem 2, in `multiply_robust_terms`. The other methods vary N.

No model is refitted for the sensitivity parameters, whose estimators the paper derives in Web
Appendices C.1 and D.1. Epsilon enters in `weight_in_cell`, and zeta in `strata.principal_scores`.
The inverse probability weights are in `weights`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array, Rows
from .strata import BY_ARM, BY_CELL, CELLS, Cell, Compliance, Grouping, principal_scores
from .weights import NuisancePredictions

EVERYBODY = "all"
# By cell, S_zs(u | X).
Survival = Mapping[Cell, Array | float]


class StratumCurve(NamedTuple):
    """What is to be estimated: S_{z,g}(u), the survival of stratum g under arm z.

    Attributes
    ----------
    stratum : str
        g.
    cell : (int, int)
        (z, s): the arm, and the treatment that the stratum takes in it.
    cell_mate : str, optional
        The other stratum that is seen in this cell, if there is one.
    zeta : float or (rows,)
        Defiers per complier (Section 7). It is 0 under monotonicity.
    epsilon : (grid, 1 or rows), optional
        This arm's epsilon_z(u) of Section 6: the compliers' survival over their cell-mates', given
        X. As a rule it is exp(xi_z u / t_max), which `_violations.parameters` computes from the
        user's xi. It is None under principal ignorability.
    on_risk : bool
        Whether epsilon is a ratio of risks instead.
    of_risk : bool
        Whether the curve is 1 less an estimate of the risk, as it is with a competing event.
    """

    stratum: str
    cell: Cell
    cell_mate: str | None = None
    zeta: float | Array = 0.0
    epsilon: Array | None = None
    on_risk: bool = False
    of_risk: bool = False

    def take(self, rows: Rows) -> "StratumCurve":
        """Select rows of the parameters that vary by row."""
        return self._replace(zeta=of_rows(self.zeta, rows), epsilon=of_rows(self.epsilon, rows))


def multiply_robust_terms(
    predicted: NuisancePredictions, curve: StratumCurve, S: Array | float, H: Array | float
) -> tuple[Array, Array]:
    """Return each row's psi^(1) and psi^(2) of Theorem 2. The estimate is the ratio of their means.

    The paper writes, with e_g = p_{z*s*} - k p_01 the stratum's principal score,

        psi^(1) = e_g (I H + S) + S R        psi^(2) = e_g + R

    where I = 1(assigned z, received s) / (pi_z p_zs). R is e_g's change when each arm's chance of
    treatment p_z is augmented to p_z + 1(assigned z) (received - p_z) / pi_z. So e_g + R is e_g at
    the augmented (p0, p1), and

        psi^(1) = f* S + I f H               psi^(2) = e_g + R

    with f = e_g and f* = e_g + R. Under Section 6's epsilon only f and f* change.

    S is the cell's fitted survival S_zs(u | X), and H the row's residual from it, corrected for
    censoring (see `residual`). They and psi^(1) are (grid, rows), and psi^(2) is (rows,).
    """
    scores, augmented_scores = predicted.scores(curve.zeta)
    f_star = weight_in_cell(curve, scores, read_at=augmented_scores)
    psi1 = f_star * S + _weight_of_outcome(predicted, curve, scores) * H
    psi2 = augmented_scores[curve.stratum]
    return psi1, psi2


def weight_in_cell(
    curve: StratumCurve, scores: dict[str, Array], read_at: dict[str, Array]
) -> Array:
    """Return f, a stratum's weight on its cell's survival. Epsilon of Section 6 enters here.

    Under principal ignorability f is the principal score. Otherwise the compliers c and their
    cell-mates m divide the cell's survival between them as

        f_c = epsilon e_c (e_c + e_m) / (epsilon e_c + e_m)        f_m = e_c + e_m - f_c

    What is returned is the tangent of f at the fitted `scores`, read at other scores a. With the
    compliers' fraction of the cell r = e_c / (e_c + e_m), that of f_c is

        epsilon (a_c + (epsilon - 1) r^2 (a_c + a_m)) / (1 + (epsilon - 1) r)^2

    At the fitted scores this is f, and at the augmented ones it is f*. The tangent also continues f
    where a fitted score is negative. The result is (grid, rows), or (rows,) without epsilon.

    As f is not linear in the scores, the estimate under epsilon needs a right principal model.
    """
    if curve.epsilon is None:
        return read_at[curve.stratum]
    mate = curve.cell_mate if curve.stratum == "complier" else curve.stratum
    assert mate is not None
    e_c, e_m = (scores[g] * (scores[g].real > 0) for g in ("complier", mate))
    r = e_c / (e_c + e_m + (e_c.real == 0))  # 0 without compliers, even in an empty cell
    epsilon, a_c, a_cell = curve.epsilon, read_at["complier"], read_at["complier"] + read_at[mate]
    # Epsilon - 1 is not formed, since it would lose a very small epsilon.
    shared = r**2 * a_cell
    f_c = (a_c - shared + epsilon * shared) * (epsilon / (1 - r + epsilon * r) ** 2)
    return f_c if curve.stratum == "complier" else a_cell - f_c


def _weight_of_outcome(
    predicted: NuisancePredictions, curve: StratumCurve, scores: dict[str, Array]
) -> Array:
    """Return I f, the weight of a row's own follow-up. It is 0 outside the stratum's cell."""
    if curve.cell_mate is None:
        # Alone in its cell, a stratum has f = p_zs, which cancels, however small it is.
        return predicted.cell_weight(curve.cell, mixed=False)
    f = weight_in_cell(curve, scores, read_at=scores)
    return predicted.cell_weight(curve.cell, mixed=True) * f


def of_rows(value: Array | float | None, rows: Rows) -> Array:
    """Select rows of a parameter, unless it is the same for all."""
    varies = isinstance(value, np.ndarray) and value.ndim and value.shape[-1] > 1
    return value[..., rows] if varies else value  # type: ignore[index, return-value]


class Residual(Enum):
    """What a method reads from the follow-up of a row, beyond the fitted curve."""

    NONE = auto()
    # H, which has mean 0 if the outcome model is right.
    AUGMENTED = auto()
    # 1(outlives u) / G(u-), which needs no outcome model.
    WEIGHTED = auto()


class Method(ABC):
    """A kind of analysis: how it groups the rows, and what its numerator N is."""

    name: str
    grouping: Grouping = BY_CELL
    residual = Residual.NONE
    # Whether N - estimate * D is the influence value once the models are right.
    efficient = False
    # Whether N has the weight f, through which epsilon acts.
    corrects_xi = True
    # Whether the effect is intention to treat over a share, so that its limits need the former.
    is_quotient = False
    # Without epsilon, the estimator is consistent if all the models of one of these sets are right.
    sufficient: tuple[tuple[str, ...], ...]

    @abstractmethod
    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        """Return each row's N, which must be linear in S and H."""

    def numerator(self, predicted: NuisancePredictions, curve: StratumCurve) -> Array:
        """Return each row's N at its predicted S and H, of shape (grid, rows)."""
        if not self._is_for_risk(curve):
            return self.formula(predicted, curve, predicted.survival, predicted.residual)
        weights = self.weights(predicted, curve).items()
        return reduce(np.add, (weight * predicted.values(of) for of, weight in weights))

    def weights(
        self, predicted: NuisancePredictions, curve: StratumCurve
    ) -> dict[Cell | str, Array]:
        """Return the weights in N, each (grid or 1, rows), by what they multiply.

        That is a cell for its S, "H" for the residual, and perhaps "spans" for a constant. They
        are found by giving the formula unit vectors. Derivatives and effective sizes need them.
        """
        cells = self.cells(curve.cell)
        *S, H = np.eye(len(cells) + 1)[..., None, None]
        found = self.formula(predicted, curve, dict(zip(cells, S, strict=True)), H)
        weights: dict[Cell | str, Array] = dict(zip((*cells, "H"), found, strict=True))
        if self._is_for_risk(curve):
            weights["spans"] = np.atleast_2d(self._offset(predicted, curve, found))
        return weights

    def _is_for_risk(self, curve: StratumCurve) -> bool:
        """Say whether the formula is meant for the risk 1 - S, which the paper does not cover.

        That is so if epsilon is a ratio of risks, and with a competing event. The latter makes no
        difference to an efficient N, which without events is D.
        """
        return curve.on_risk or (curve.of_risk and not self.efficient)

    def _offset(self, predicted: NuisancePredictions, curve: StratumCurve, weights: Array) -> Array:
        """Return what N gains where it is for the risk, given the `weights` of each S and of H.

        As N is linear in S and H, the risk's numerator is N for somebody who cannot have the
        event, less N. To get back to survival it is taken from the stratum's whole weight.
        """
        H = float(self.residual is Residual.WEIGHTED)
        own = reduce(np.add, weights[:-1], H * weights[-1])
        D = predicted.scores(curve.zeta)[1][curve.stratum]
        if self.efficient:
            return D - own
        plain = self.formula(predicted, curve._replace(epsilon=None), dict.fromkeys(CELLS, 1.0), H)
        return (D if curve.of_risk else plain) - (own if curve.on_risk else plain)

    def cells(self, own: Cell) -> tuple[Cell, ...]:
        """List the cells whose models enter a curve that is seen in its `own` cell."""
        return ((0, 0), (1, 1)) if self.is_quotient else (own,)

    def strata(self, compliance: Compliance, *, defiers: bool = False) -> tuple[str, ...]:
        """List the strata that are estimated."""
        return ("complier",) if self.is_quotient else compliance.strata(defiers=defiers)

    def labels(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        """Name those strata in results."""
        return strata

    def design(self, compliance: Compliance) -> str:
        """Say what the analysis makes of the pattern of compliance."""
        return compliance.name


class MultiplyRobust(Method):
    """Theorem 2. The sets of models that suffice are those of Proposition 1."""

    name = "multiply_robust"
    sufficient: tuple[tuple[str, ...], ...] = (
        ("propensity", "principal", "censoring"),
        ("propensity", "outcome"),
        ("principal", "outcome"),
    )
    residual = Residual.AUGMENTED
    efficient = True

    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        return multiply_robust_terms(predicted, curve, S[curve.cell], H)[0]


class Weighting(Method):
    """Theorem 1 (i): N = I f 1(outlives u) / G(u-). The last factor comes in the place of H."""

    name = "weighting"
    sufficient = (("propensity", "principal", "censoring"),)
    residual = Residual.WEIGHTED

    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        scores = principal_scores(predicted.treated, curve.zeta)
        return _weight_of_outcome(predicted, curve, scores) * H


class PrincipalOutcome(Method):
    """Theorem 1 (ii): N = f S."""

    name = "principal_outcome"
    sufficient = (("principal", "outcome"),)

    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        scores = principal_scores(predicted.treated, curve.zeta)
        return weight_in_cell(curve, scores, read_at=scores) * S[curve.cell]


class PropensityOutcome(Method):
    """Theorem 1 (iii): N = e S, with the score e made of the receipt itself, weighted by arm."""

    name = "propensity_outcome"
    sufficient = (("propensity", "outcome"),)
    corrects_xi = False

    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        observed = principal_scores((predicted.arm_weight * predicted.received), curve.zeta)
        return observed[curve.stratum] * S[curve.cell]


class ByAssignment(MultiplyRobust):
    """Intention to treat: Theorem 2 with receipt set to assignment, so that everybody complies."""

    name = "intention_to_treat"
    sufficient = (("propensity", "censoring"), ("outcome",))
    grouping = BY_ARM

    def labels(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        return (EVERYBODY,)

    def design(self, compliance: Compliance) -> str:
        return "receipt ignored"


class Instrumental(Method):
    """The compliers' curves under the exclusion restriction. This is not in the paper.

    N under arm s is the difference between the arms in the doubly robust term of P(S = s, T > u),
    so that N1 - N0 is the intention-to-treat term. The limits need each whole arm's curve too.
    """

    name = "instrumental_variable"
    sufficient = (("propensity", "censoring"), ("propensity", "outcome"), ("principal", "outcome"))
    grouping = BY_ARM
    residual = Residual.AUGMENTED
    efficient = is_quotient = True

    def formula(
        self, predicted: NuisancePredictions, curve: StratumCurve, S: Survival, H: Array | float
    ) -> Array:
        taken = curve.cell[1]
        if curve.stratum == EVERYBODY:
            return S[curve.cell] + predicted.arm_weight[taken] * H
        chance = predicted.augmented if taken else 1 - predicted.augmented
        weight = predicted.arm_weight * (predicted.received == taken)
        own, other = (chance[z] * S[z, z] + weight[z] * H for z in (taken, 1 - taken))
        return own - other


# The choices of `PrincipalSurvival(method=...)`.
METHODS: dict[str, Method] = {
    method.name: method
    for method in (MultiplyRobust(), Weighting(), PrincipalOutcome(), PropensityOutcome())
}
