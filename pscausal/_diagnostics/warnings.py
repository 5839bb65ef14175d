"""When a fit warrants a warning or a note, and their wording."""

from collections.abc import Iterator

from .._inference.analysis import Analysis, Estimation
from ..exceptions import (
    OverlapWarning,
    PscausalWarning,
)
from .balance import (
    balance_warnings,
)
from .evidence import MANY_NEGATIVE, Evidence, inference_warnings
from .form import form_warnings
from .instrument import instrument_notes, instrument_warnings
from .learners import (
    prediction_warnings,
    separation_notes,
    separation_warnings,
)
from .switching import timing_notes
from .tables import Diagnostics
from .timing import timing_warnings

# With fewer, a 95% limit rests on the two most extreme replicates.
_FEW_REPLICATES = 100


def model_warnings(analysis: Analysis, tables: Diagnostics) -> list[PscausalWarning]:
    """List the warnings about the fitted models, which hold whatever is estimated."""
    return [
        *separation_warnings(tables._separated),
        *prediction_warnings(analysis.fit),
        *form_warnings(analysis.fit, analysis.sufficient),
        *balance_warnings(analysis.fit),
    ]


def estimate_warnings(
    analysis: Analysis, estimation: Estimation, tables: Diagnostics
) -> list[PscausalWarning]:
    """List the warnings about the estimates at the analysis's times."""
    evidence, estimates = Evidence(analysis.fit), estimation.estimates
    compliers = estimation.vector.positions[0].shares[0]
    share = estimates.value[compliers], estimates.std_error[compliers]
    return [
        *_clipping_warnings(analysis, tables),
        *evidence.overlap_warnings(),
        *evidence.follow_up_warnings(analysis.estimand),
        *evidence.size_warnings(analysis.compliance.strata(), share),
        *inference_warnings(analysis, estimation),
        *instrument_warnings(analysis, estimation),
        *timing_warnings(analysis.fit, analysis.timing_faults, analysis.times[-1]),
    ]


def _clipping_warnings(analysis: Analysis, tables: Diagnostics) -> Iterator[PscausalWarning]:
    if counts := [f"{name} {rows:,}" for name, rows in tables.clipped.to_numpy() if rows]:
        yield OverlapWarning(
            f"Probabilities were clipped at clip={analysis.fit.spec.clip:g} in some rows "
            f"({', '.join(counts)}). Overlap (positivity) is weak there, and clipping trades "
            "variance for bias. Compare with another clip, or use smoother models"
            f"{analysis.sample.words.or_earlier}."
        )


def notes(analysis: Analysis, estimation: Estimation, tables: Diagnostics) -> list[str]:
    """List what belongs under the results: the warnings, and facts that need none."""
    found = [*timing_notes(analysis.fit), *tables.warnings, *separation_notes(tables._separated)]
    found += instrument_notes(analysis, estimation)
    sample = analysis.fit.rows
    if 0 < (negative := tables.negative_complier_scores) <= MANY_NEGATIVE * sample.n_people():
        found.append(
            f"The fitted complier score is negative in {negative:,} rows; it is used as it is."
        )
    for cell, rows in sample.cells.items():
        if not (sample.event[rows] & (sample.time[rows] <= analysis.times[0])).any():
            found.append(
                f"Nobody in {sample.grouping.name(cell)} had the event by time "
                f"{analysis.times[0]:g}; {sample.words.until_first_event} no standard error "
                "to speak of"
                + (
                    ", and their limits rest on the number of rows."
                    if analysis.inference == "auto"
                    else "."
                )
            )
    if 0 < analysis.n_bootstrap < _FEW_REPLICATES:
        found.append(
            f"{analysis.n_bootstrap} replicates are too few for 95% limits; use 500 or more."
        )
    return found
