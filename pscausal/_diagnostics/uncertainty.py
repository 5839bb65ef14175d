"""Warnings about what weakens the standard errors."""

from collections.abc import Iterator

import numpy as np

from .._formulas.strata import cell_of
from .._inference.analysis import Analysis, Estimation
from .._inference.bootstrap import describe_failures
from .._inference.support import support
from ..exceptions import InferenceWarning, PscausalWarning

_FEW_CLUSTERS = 30
# With fewer behind a curve, Student's limits are over 15% wider than normal ones.
_FEW_BEHIND = 10


def inference_warnings(analysis: Analysis, estimation: Estimation) -> Iterator[PscausalWarning]:
    """Report few clusters, and failed replicates."""
    if analysis.sample.cluster is not None:
        yield from _cluster_warnings(analysis, estimation)
    if estimation.failures:
        yield InferenceWarning(
            f"{estimation.failures.total():,} of {analysis.n_bootstrap:,} bootstrap replicates "
            f"failed and are left out: {describe_failures(estimation.failures)}. Intervals may "
            "be too narrow; compare them with the analytic ones."
        )


def _cluster_warnings(analysis: Analysis, estimation: Estimation) -> Iterator[PscausalWarning]:
    sample, at = analysis.sample, estimation.vector.positions[0]
    assert sample.cluster is not None
    widened = "widened to allow for it" if analysis.inference == "auto" else "too narrow"
    remedy = "If rows were randomised singly, omit groups and adjust for the cluster instead."
    behind = estimation.support or support(estimation.vector, analysis.fit.records[0], sample)
    thin = []
    for stratum, label, entries in zip(
        at.strata, analysis.method.labels(at.strata), at.curves, strict=True
    ):
        for arm, effective in enumerate(behind.clusters[entries[:, 0]]):
            # Where the whole trial has few, the general warning says as much.
            if effective < min(_FEW_BEHIND, sample.n_clusters / 3):
                code = sample.grouping.code(*np.array(cell_of(stratum, arm)))
                count = len(np.unique(sample.cluster[sample.cell == code]))
                thin.append(
                    f"the {label} curve under arm {arm} rests on {count} of the "
                    f"{sample.n_clusters:,} clusters, which weigh as {effective:.1f} equal ones"
                )
    if thin:
        yield InferenceWarning(
            f"Few clusters: {'; '.join(thin)}. So few say little of the variance between clusters, "
            f"and those intervals are {widened}. Interpret them with care. {remedy}"
        )
    if sample.n_clusters < _FEW_CLUSTERS:
        yield InferenceWarning(
            f"There are only {sample.n_clusters} clusters. With fewer than {_FEW_CLUSTERS}, "
            f"cluster-robust errors are unreliable, and intervals are {widened}. {remedy}"
        )
