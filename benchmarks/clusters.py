"""How often the default limits miss, with clusters and rare events.

The rule for clusters was chosen on other designs and seeds than these.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri
from scipy.stats import multivariate_normal

from pscausal import IntentionToTreat, PrincipalSurvival, make_target

from .harness import covers, options, rate_error, replicate, show

FIRST_SEED = 50_000


class Design(NamedTuple):
    """Clusters whose rows have the event by time 1 with chance `risk`, whatever their arm.

    `correlation` is that of two rows' events in one cluster. Clusters' risks follow a Beta
    distribution; in the `untidy` trials they are normal on the probit scale, and there are
    unequal sizes, noncompliance, a covariate and censoring. `whole` clusters are randomised.
    """

    clusters: int
    size: int
    risk: float
    correlation: float
    whole: bool
    untidy: bool

    def _risks(self, rng):
        if not self.correlation:
            return np.full(self.clusters, self.risk)
        if not self.untidy:
            total = 1 / self.correlation - 1
            return rng.beta(self.risk * total, (1 - self.risk) * total, self.clusters)
        level, both = (
            ndtri(self.risk),
            self.risk**2 + self.correlation * self.risk * (1 - self.risk),
        )
        latent = brentq(
            lambda r: multivariate_normal.cdf([level] * 2, cov=[[1, r], [r, 1]]) - both, 0, 0.9
        )
        return ndtr(
            (level + np.sqrt(latent) * rng.normal(size=self.clusters)) / np.sqrt(1 - latent)
        )

    def draw(self, seed):
        """Return X, y and the clusters."""
        rng = np.random.default_rng([seed, self.clusters, self.size])
        sizes = self.size * (rng.uniform(0.3, 1.7, self.clusters) if self.untidy else 1)
        cluster = np.repeat(np.arange(self.clusters), np.round(sizes).astype(int))
        x, n_rows = rng.normal(size=len(cluster)), len(cluster)
        assigned = cluster % 2 if self.whole else rng.integers(2, size=n_rows)
        with np.errstate(divide="ignore", over="ignore"):
            failure = rng.exponential(size=n_rows) / np.abs(np.log1p(-self._risks(rng)))[cluster]
        received, censoring = assigned, np.full(n_rows, 1.5)
        if self.untidy:
            received = rng.random(n_rows) < expit(-1.5 + 2.7 * assigned + 0.5 * x)
            censoring = np.minimum(rng.exponential(6, n_rows), censoring)
        time, event = np.minimum(failure, censoring), failure <= censoring
        y = make_target(assigned=assigned, received=received, time=time, event=event)
        return x[:, None] if self.untidy else None, y, cluster


DESIGNS = [
    Design(clusters, size, risk, correlation, whole, untidy)
    for (clusters, size), risk, correlation, (whole, untidy) in itertools.product(
        [(20, 100), (60, 50)], [0.01, 0.03, 0.05], [0, 0.02, 0.1], [(True, False), (False, True)]
    )
]


def trials(design, first, count):
    design, rows = DESIGNS[design], []
    for seed in range(first, first + count):
        X, y, cluster = design.draw(seed)
        kind = PrincipalSurvival if design.untidy else IntentionToTreat
        result = kind(times=1).fit(X, y, groups=cluster).result_
        with warnings.catch_warnings(action="ignore"):
            ratios = result.effects("risk_ratio")
        for name, table, truth in (
            ("curves", result.risk(), design.risk),
            ("differences", result.effects(), 0),
            ("ratios", ratios, 1),
        ):
            missed, width = ~covers(table, truth), (table.upper - table.lower) / design.risk
            for stratum, own in table.groupby("stratum").groups.items():
                rows.append((name, stratum, missed[own].mean(), width[own].mean()))
    table = pd.DataFrame(rows, columns=["claim", "stratum", "missed", "width"])
    return table.groupby(["claim", "stratum"], as_index=False).mean().assign(**design._asdict())


def report(rows, n_trials):
    rates = rows.groupby([*Design._fields, "claim", "stratum"]).missed.mean()
    for untidy, title in enumerate(("Whole clusters randomised", "Untidy trials, worst stratum")):
        worst = rates.xs(bool(untidy), level="untidy")
        worst = worst.groupby(["clusters", "risk", "correlation", "claim"]).max()
        show(
            f"{title}: misses of 95% limits",
            worst.unstack(["claim", "correlation"]).sort_index(axis=1),
        )
    print(f"\nThe Monte Carlo error of a rate of 0.05 is {rate_error(0.05, n_trials):.3f}.")
    widths = rows.query("claim == 'curves' and not untidy")
    show(
        "Mean width of a risk's interval over the risk, whole clusters randomised",
        widths.pivot_table("width", ["clusters", "risk"], "correlation"),
    )


if __name__ == "__main__":
    args = options(__doc__, replications=1000)
    count = min(args.replications, 50)
    tasks = [
        {"design": design, "first": first, "count": count}
        for design in range(len(DESIGNS))
        for first in range(FIRST_SEED, FIRST_SEED + args.replications, count)
    ]
    report(replicate("clusters", trials, tasks, args), args.replications)
