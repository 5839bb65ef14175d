"""Warnings about what weakens the standard errors."""

from collections.abc import Iterator, Mapping

from .._formulas.proportions import Support
from .._inference.analysis import Analysis, Estimation
from .._inference.bootstrap import describe_failures
from .._utils.typing import Array
from ..exceptions import InferenceWarning, PscausalWarning
from .evidence import Evidence

# The usual least number for cluster-robust errors.
_FEW_CLUSTERS = 30
# With fewer behind a curve, Student's limits are over 15% wider than normal ones.
_FEW_BEHIND = 10
_REMEDY = "If rows were randomised singly, omit groups and adjust for the cluster instead."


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


def thin_curve_warnings(
    analysis: Analysis, evidence: Evidence, behind: Support, curves: Mapping[str, Array]
) -> Iterator[PscausalWarning]:
    """Report curves that rest on few clusters, given each stratum's (2, times) entries."""
    total, thin = analysis.sample.n_clusters, []
    for stratum, entries in curves.items():
        (label,) = analysis.method.labels((stratum,))
        for arm, cell in enumerate(evidence.cells_of(stratum)):
            # Where the whole trial has few, the general warning says as much.
            if (effective := behind.clusters[entries[arm, 0]]) < min(_FEW_BEHIND, total / 3):
                thin.append(
                    f"the {label} estimate under arm {arm} rests on {evidence.n_clusters(cell)} of "
                    f"the {total:,} clusters, which weigh as {effective:.1f} equal ones"
                )
    if thin:
        yield InferenceWarning(
            f"Few clusters: {'; '.join(thin)}. So few say little of the variance between clusters, "
            f"and those intervals are {_widened(analysis)}. Interpret them with care. {_REMEDY}"
        )


def _cluster_warnings(analysis: Analysis, estimation: Estimation) -> Iterator[PscausalWarning]:
    at, total = estimation.vector.positions[0], analysis.sample.n_clusters
    curves = dict(zip(at.strata, at.curves, strict=True))
    yield from thin_curve_warnings(
        analysis, Evidence(analysis.fit), analysis.support(estimation), curves
    )
    if total < _FEW_CLUSTERS:
        yield InferenceWarning(
            f"There are only {total} clusters. With fewer than {_FEW_CLUSTERS}, cluster-robust "
            f"errors are unreliable, and intervals are {_widened(analysis)}. {_REMEDY}"
        )


def _widened(analysis: Analysis) -> str:
    return "widened to allow for it" if analysis.inference == "auto" else "too narrow"
