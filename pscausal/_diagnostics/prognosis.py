"""The mark of switching that follows prognosis (docs/method.md, "Receipt over time").

Those who switch at random take on the hazard of the other treatment, or keep their own, or fall in
between. A hazard outside that range is not the treatment's doing.
"""

from contextlib import suppress

import numpy as np
from scipy.special import ndtri

from .._data.encoding import Encoder
from .._data.table import take_columns
from .._data.target import has_competing, optional_field
from .._data.ties import merge_ties, snap
from .._data.trial import TrialData
from .._utils.typing import Array, Covariates
from ..learners._linear.newton import fit_linear
from ..learners._linear.partial_likelihood import RiskSets
from ..learners._linear.score_residuals import cox_covariance

_LEVEL, _FEWEST_EVENTS = 0.01, 10
# A state is coded 4 × switched + 2 × arm + first treatment. These two take what they were assigned.
_ADHERENT, _SWITCHED = [0, 3], [4, 5, 6, 7]
_BIASED = "The effects in every stratum are then biased, even for a treatment that does nothing."


def switching_follows_prognosis(data: TrialData) -> str:
    """Describe any switchers whose hazard is above, or below, that of both arms' adherent."""
    assert data.randomised is not None
    table, y, weight, cluster, _ = data.randomised
    first, switch, end = data.sample.timing.histories(y)
    if not (switch <= data.sample.timing.settled).any():
        return ""  # the analysis reads no switch
    progression = optional_field(y, "progression_time")
    if progression is not None and (found := _after_progression(y, progression, switch, end)):
        return found
    # Everybody has a row up to the switch, and those followed beyond it have a second.
    moved = np.flatnonzero(switch < end)
    person, second = np.r_[: len(y), moved], np.arange(len(y) + len(moved)) >= len(y)
    stop = merge_ties(np.append(np.minimum(switch, end), end[moved]))
    entry = np.append(np.full(len(y), -np.inf), stop[moved])
    ended = y["event"] | y["competing"] if has_competing(y) else y["event"]
    event = ended[person] & (second | (switch >= end)[person]) & (entry < stop)
    state = 4 * second + (2 * y["assigned"] + first)[person]
    n_events = np.bincount(state[event], minlength=8) / data.sample.copies
    tested = [k for k in _SWITCHED if n_events[k] >= _FEWEST_EVENTS]
    if not (tested and np.isin(_ADHERENT, state).all()):
        return ""

    weight = np.ones(len(y)) if weight is None else weight / weight.mean()
    sets = RiskSets(stop, event, weight[person], "efron", entry=entry)
    person, state = person[sets.rows], state[sets.rows]
    # State 0 is the baseline: its column is all 0, and so is its coefficient.
    states = (state[:, None] == np.arange(8)) & (state[:, None] > 0)
    X = np.hstack([states, _covariates(table, data.inputs.columns)[person]])
    fit = fit_linear(sets, X, copies=data.sample.copies)
    covariances = cox_covariance(fit, sets, X, person if cluster is None else cluster[person])
    outside = []
    for k in tested:
        contrasts = np.eye(X.shape[1])[k] - np.eye(X.shape[1])[_ADHERENT]
        log_ratios = contrasts @ fit.coef
        # The model's variance is too small with clusters, and the sandwich with few events.
        variance = np.max([np.diag(contrasts @ c @ contrasts.T) for c in covariances], axis=0)
        margin = -ndtri(_LEVEL / 2) * np.sqrt(variance)
        if (log_ratios > margin).all() or (log_ratios < -margin).all():
            zero, one = np.exp(log_ratios)
            outside.append(
                f"those in arm {k // 2 % 2} who {'stopped' if k % 2 else 'started'} the treatment "
                f"then had {zero:.2g} times the hazard of the unswitched in arm 0, and {one:.2g} "
                "times that of the unswitched in arm 1"
            )
    if not outside:
        return ""
    return (
        f"Switching seems to follow prognosis: at equal covariates, {'; '.join(outside)}. "
        f"Switching at random would put them between the two. {_BIASED}"
    )


def _after_progression(y: Array, progression: Array, switch: Array, end: Array) -> str:
    """Say so if more switches follow a progression than chance allows: Mantel and Byar's test.

    By chance, a switcher has progressed as often as the others of that arm who could switch then.
    """
    stop, switched = np.minimum(switch, end), np.isfinite(switch)
    onset = snap(np.nan_to_num(progression), np.unique(stop), y["time"])
    progressed, chances = ~np.isnan(progression) & (onset <= stop), []
    for own in (y["assigned"] == 0, y["assigned"] == 1):
        at = switch[own & switched]
        began = np.searchsorted(np.sort(onset[own & progressed]), at, side="right")
        left, gone = (np.searchsorted(np.sort(stop[rows]), at) for rows in (own & progressed, own))
        chances.append((began - left) / (own.sum() - gone))
    chance, seen = np.concatenate(chances), np.count_nonzero(switched & progressed)
    # The half is a correction for continuity, without which one rare switch would be enough.
    if seen - 0.5 - chance.sum() <= -ndtri(_LEVEL / 2) * np.sqrt(chance @ (1 - chance)):
        return ""
    return (
        f"Switching follows progression: {seen:,} of the {len(chance):,} switches come after one, "
        f"where chance would give {chance.sum():,.0f}. {_BIASED}"
    )


def _covariates(table: Covariates, columns: dict[str, tuple[int, ...]]) -> Array:
    """Encode the columns that any model reads, with gaps filled in and marked."""
    encoded = [np.empty((table.shape[0], 0))]
    for column in sorted(set().union(*columns.values())):
        own = take_columns(table, [column])
        with suppress(TypeError, ValueError):  # free text, which only a user's learner can read
            encoded.append(Encoder.fit(own, fill=True).transform(own))
    return np.hstack(encoded)
