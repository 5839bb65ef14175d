"""The estimator of Cheng, Liu, Wruck and Li as the paper prints it, with no code of pscausal's.

The letters are the paper's: covariates X, assignment Z, receipt S, follow-up U and event flag
delta. A curve is P(T > u), which differs from the paper's P(T >= u) only at an event time. The
Cox model is for times without ties, where Breslow's and Efron's rules agree.
"""

import numpy as np
from scipy.optimize import root
from scipy.special import expit


def logistic(X, label, rows):
    """Fit a logistic model to some rows, and return everybody's probability (Section 3.1)."""
    V = np.column_stack([np.ones(len(X)), X])

    def score(b):
        return V[rows].T @ (label[rows] - expit(V[rows] @ b))

    return expit(V @ root(score, np.zeros(V.shape[1]), tol=1e-13).x)


def cox(X, U, flag, rows):
    """Fit a Cox model to some rows, and return the function S(t, i) of a time and any row."""
    jumps = U[rows & flag]
    at_risk = (jumps[:, None] <= U) & rows

    def score(b):
        weight = at_risk * np.exp(X @ b)
        return (X[rows & flag] - weight @ X / weight.sum(axis=1, keepdims=True)).sum(axis=0)

    risk = np.exp(X @ root(score, np.zeros(X.shape[1]), tol=1e-13).x)
    breslow = 1 / (at_risk @ risk)
    return lambda t, i: np.exp(-breslow[jumps <= t].sum() * risk[i])


def before(curve, t):
    return curve(t - 1e-9) if t > 0 else 1.0


def residual(survival, censoring, jumps, U, delta, u):
    """Return H(u) of Theorem 2 for one row. Its integral is a sum over the jumps of the curve."""
    total = 0.0
    for t in {t for t in jumps if t <= min(U, u)} | ({U} if delta and u >= U else set()):
        hazard = 1 - survival(t) / before(survival, t)
        total += (hazard - (delta and t == U)) / (survival(t) * before(censoring, t))
    return survival(u) * total


def estimates(X, Z, S, U, delta, z, g, u):
    """Return the survival to u of stratum g under arm z, by each method, and Theorem 2's error."""
    k, s, z_, s_ = {"complier": (1, z, 1, 1), "never_taker": (0, 0, 1, 0)}.get(g, (0, 1, 0, 1))
    everybody, cell = np.arange(len(X)), (z == Z) & (s == S)

    pi1 = logistic(X, Z, everybody)
    pi = {0: 1 - pi1, 1: pi1}
    p = {(arm, 1): logistic(X, S, arm == Z) for arm in (0, 1)}
    p |= {(arm, 0): 1 - p[arm, 1] for arm in (0, 1)}
    outcome, censoring = cox(X, U, delta, cell), cox(X, U, ~delta, cell)
    S_zs, G_zs, H = outcome(u, everybody), censoring(u, everybody), np.zeros(len(X))
    for i in np.flatnonzero(cell):
        own = (lambda t, i=i, curve=curve: curve(t, i) for curve in (outcome, censoring))
        H[i] = residual(*own, U[cell & delta], U[i], delta[i], u)

    # Theorem 2.
    e_g = p[z_, s_] - k * p[0, 1]
    R = (z_ == Z) / pi[z_] * ((s_ == S) - p[z_, s_]) - k * (1 - Z) / pi[0] * (S - p[0, 1])
    psi1 = e_g * (cell / (p[z, s] * pi[z]) * H + S_zs) + S_zs * R
    psi2 = R + e_g
    robust = psi1.mean() / psi2.mean()
    influence = (psi1 - robust * psi2) / psi2.mean()

    # Theorem 1, parts (i) to (iii).
    taken = {arm: S * (arm == Z) / pi[arm] for arm in (0, 1)}
    seen = {"complier": taken[1] - taken[0], "never_taker": 1 - taken[1]}.get(g, taken[0])
    return {
        "multiply_robust": robust,
        "std_error": influence.std(ddof=1) / np.sqrt(len(X)),
        "weighting": np.mean(e_g * cell / (p[z, s] * pi[z]) * (u < U) / G_zs) / psi2.mean(),
        "principal_outcome": np.mean(e_g * S_zs) / psi2.mean(),
        "propensity_outcome": np.mean(seen * S_zs) / psi2.mean(),
    }


def kaplan_meier(time, event, u):
    times = np.unique(time[event & (time <= u)])
    return np.prod([1 - (event & (time == t)).sum() / (time >= t).sum() for t in times])
