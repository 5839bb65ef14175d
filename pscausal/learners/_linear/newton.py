"""Newton's method for the default models, safe on untidy designs, and the logistic model."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from ..._utils.typing import Array

# A finite maximum takes under ten steps as a rule, so a fit that needs this many has none.
_MAX_STEPS = 60
# A column with less than this share of its variance unexplained by earlier ones is aliased.
_ALIASED = 1e-11
# Steps are measured by the most that they move a row's linear predictor.
_LAST_STEP = 1e-6


class Likelihood(Protocol):
    """A concave log-likelihood of the linear predictor."""

    weight: Array
    n_events: int

    def evaluate(self, predictor: Array) -> Any:
        """Return a state: the `value`, and as `residual` its derivative by each row's predictor."""

    def information(self, design: Array, state: Any) -> Array:
        """Return the information for a (columns, rows) design."""


@dataclass(frozen=True)
class LinearFit:
    """Coefficients on the data's own scale; `separated` if the fallback ridge was needed.

    `basis` maps the coefficients of uncorrelated columns of variance 1 to `coef`. The ridge
    counts once for each of the data's `copies` of themselves.
    """

    coef: Array
    centre: Array
    intercept: float
    separated: bool
    n_steps: int
    basis: Array
    copies: int = 1

    def predictor(self, X: Array) -> Array:
        """Return the linear predictor."""
        if np.abs(self.centre) @ np.abs(self.coef) > 1e3:  # the short way would lose digits
            return (X - self.centre) @ self.coef + self.intercept
        return X @ self.coef + (self.intercept - self.centre @ self.coef)


def fit_linear(
    likelihood: Likelihood,
    X: Array,
    *,
    intercept: float | None = None,
    alpha: float = 0.0,
    start: LinearFit | None = None,
    copies: int = 1,
) -> LinearFit:
    """Maximise a likelihood of the linear predictor, for a (rows, columns) matrix `X`.

        predictor = intercept + (X - centre) @ coef

    `intercept` is the first guess of one, or None for a model without. `alpha` is a ridge on
    the standardised coefficients; `start` is for fits without one. Where no finite maximum
    exists, or columns outnumber events, the penalty is half the variance of the linear
    predictor: weak, and the same however the columns are coded.
    """
    design, centre, basis = orthonormalise(X, likelihood.weight, decorrelate=alpha == 0)
    rank, unit = len(design), float(likelihood.weight.mean())
    guess, ridged = np.zeros(rank), np.ones(rank)
    if start is not None:
        # The design is orthonormal, so this projects the start's predictor onto it.
        guess = design @ (likelihood.weight * start.predictor(X)) / likelihood.weight.sum()
    if intercept is not None:
        design = np.vstack([design, np.ones(design.shape[1])])
        first = intercept if start is None else start.predictor(centre[None])[0]
        guess, ridged = np.append(guess, first), np.append(ridged, 0.0)

    separated = alpha == 0 and rank * copies >= likelihood.n_events
    if not separated:
        beta, n_steps, converged = _maximise(likelihood, design, guess, alpha * ridged, unit)
        separated = not converged
    if separated:
        penalty = max(alpha, unit * copies) * ridged
        beta, n_steps, _ = _maximise(likelihood, design, guess * (1 - ridged), penalty, unit)
    fitted_intercept = 0.0 if intercept is None else float(beta[-1])
    coef = basis @ beta[:rank]
    return LinearFit(coef, centre, fitted_intercept, separated, n_steps, basis, copies)


def runaway(
    likelihood: Likelihood, X: Array, fit: LinearFit, *, intercept: bool
) -> tuple[Array, Array]:
    """Return how a separated fit's coefficients and predictor move as its ridge fades.

    Between a faint ridge and a hundredth of it, whatever has a finite maximum stands still,
    and the rows that are set apart move by about log(100).
    """
    design, _, basis = orthonormalise(X, likelihood.weight, decorrelate=True)
    rank, unit = len(design), float(likelihood.weight.mean())
    beta = design @ (likelihood.weight * fit.predictor(X)) / likelihood.weight.sum()
    # The ridge on one row fades with their number, and must stay above the solver's tolerance.
    ridge = np.full(rank, unit * (1e-2 + 1e-6 * len(X)))
    if intercept:
        design = np.vstack([design, np.ones(len(X))])
        beta, ridge = np.append(beta, fit.intercept), np.append(ridge, 0.0)
    near = _maximise(likelihood, design, beta, ridge, unit)[0]
    step = _maximise(likelihood, design, near, ridge / 100, unit)[0] - near
    return basis @ step[:rank], step @ design


def orthonormalise(X: Array, weight: Array, *, decorrelate: bool) -> tuple[Array, Array, Array]:
    """Return the (rank, rows) design, the column means and the map to X's coefficients."""
    columns = np.array(X.T, order="C")
    share = weight / weight.sum()
    low, high = columns.min(axis=1), columns.max(axis=1)
    varies = high - low > 1e-14 * np.maximum(np.abs(low), np.abs(high))
    centre = columns @ share
    span = np.where(varies, high - low, np.inf)
    columns -= centre[:, None]
    columns *= (1 / span)[:, None]
    scaled = columns if weight.min() == weight.max() else columns * np.sqrt(weight / weight.mean())
    covariance = scaled @ scaled.T / len(weight)
    kept = np.flatnonzero(varies)
    deviation = np.sqrt(covariance.diagonal()[kept])
    rotation = np.eye(len(kept))
    if decorrelate and len(kept):
        rotation = _whitening(covariance[kept][:, kept] / np.outer(deviation, deviation))
    basis = np.zeros((len(columns), rotation.shape[1]))
    basis[kept] = rotation / deviation[:, None]
    return basis.T @ columns, centre, basis / span[:, None]


def _whitening(correlation: Array) -> Array:
    """Invert the Cholesky factor, skipping each column that earlier ones explain."""
    size = len(correlation)
    factor, kept = np.zeros((size, size)), np.zeros(size, dtype=bool)
    for j in range(size):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        kept[j] = rest[0] >= _ALIASED
        if kept[j]:
            factor[j:, j] = rest / np.sqrt(rest[0])
    factor = factor[kept][:, kept]
    rotation = np.zeros((size, len(factor)))
    rotation[kept] = lapack.dtrtri(factor, lower=True)[0].T
    return rotation


def _maximise(
    likelihood: Likelihood, design: Array, beta: Array, penalty: Array, unit: float
) -> tuple[Array, int, bool]:
    """Maximise l(beta @ design) - penalty @ beta^2 / 2, by Newton's method with step halving.

        step = (information + diag(penalty))^-1 (design @ residual - penalty * beta)

    `design` is (columns, rows), and `unit` is the mean weight. Return beta, the number of steps,
    and whether the maximum is finite.
    """
    if not len(beta):
        return beta, 0, True
    ridge, size, previous = np.diag(penalty), np.inf, np.inf
    # The information is reused while steps are short and shrinking fast. With many columns it
    # costs several steps' worth, so it is worth reusing sooner.
    short = 0.5 if len(design) > 10 else 0.01
    # A trial step may overflow; it is then halved like any other that fails to improve.
    with np.errstate(all="ignore"):
        predictor = beta @ design
        state = likelihood.evaluate(predictor)
        value = state.value - penalty @ beta**2 / 2
        for n_steps in range(1, _MAX_STEPS + 1):
            if size >= min(short, previous / 4):
                information = likelihood.information(design, state) + ridge
            gradient = design @ state.residual - penalty * beta
            _, step, singular = lapack.dposv(information, gradient)
            move = step @ design
            size, previous = np.abs(move).max(), size
            if singular or not np.isfinite(size):
                break
            if size < _LAST_STEP:
                return beta + step, n_steps, True
            if size > 0.5 and gradient @ step < 1e-8 * unit:
                break  # long steps that gain nothing: the maximum lies at infinity
            for _ in range(40):
                state = likelihood.evaluate(predictor + move)
                trial = state.value - penalty @ (beta + step) ** 2 / 2
                if np.isfinite(trial) and trial >= value - 1e-12 * abs(value):
                    break
                step, move = step / 2, move / 2
            else:
                break
            beta, predictor, value = beta + step, predictor + move, trial
    return beta, n_steps, False


class _BernoulliState(NamedTuple):
    value: float
    residual: Array
    variance: Array


class Bernoulli:
    """The logistic model's likelihood. Its events are the rarer of the two labels."""

    def __init__(self, label: Array, weight: Array) -> None:
        self.weight = weight
        self.successes = weight * label
        self.n_events = int(min(label.sum(), len(label) - label.sum()))

    def evaluate(self, predictor: Array) -> _BernoulliState:
        """Return the log-likelihood, and by row w (y - p) and w p (1 - p), p = expit(predictor)."""
        odds = np.exp(-np.abs(predictor))  # of the less likely label, so that they cannot overflow
        normaliser, likelier = np.maximum(predictor, 0) + np.log1p(odds), self.weight / (1 + odds)
        return _BernoulliState(
            value=float(self.successes @ predictor - self.weight @ normaliser),
            residual=self.successes - likelier * np.where(predictor > 0, 1, odds),
            variance=likelier * odds / (1 + odds),
        )

    def information(self, design: Array, state: _BernoulliState) -> Array:
        """Return the sum of w p (1 - p) x x' over the rows x of a (columns, rows) design."""
        return (design * state.variance) @ design.T


@dataclass(frozen=True)
class LogisticFit:
    """A fitted logistic model on encoded covariates."""

    linear: LinearFit

    def probability(self, X: Array) -> Array:
        """Return the chance of label 1."""
        return expit(self.linear.predictor(X))


def fit_logistic(
    X: Array, label: Array, weight: Array, start: LinearFit | None = None, copies: int = 1
) -> LogisticFit:
    """Fit P(label = 1 | x) = expit(a + x'b), to labels of both kinds with positive weights.

    `X` is (rows, columns). On a trial of 1,000 rows, scikit-learn's solver would be the largest
    cost of a bootstrap replicate.
    """
    rate = np.average(label, weights=weight)
    intercept = float(np.log(rate / (1 - rate)))
    likelihood = Bernoulli(label, weight)
    return LogisticFit(fit_linear(likelihood, X, intercept=intercept, start=start, copies=copies))
