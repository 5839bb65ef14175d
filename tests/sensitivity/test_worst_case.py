"""Bounds without principal ignorability, and their limits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import beta, norm
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from pscausal import IntentionToTreat, PrincipalSurvival, make_target
from pscausal._estimators.finished import estimates_of
from pscausal._inference.analysis import Analysis
from pscausal.datasets import make_trial
from pscausal.sensitivity import worst_case
from tests.helpers import EXACT, TIMES, changed, reference, switching_trial

pytestmark = pytest.mark.filterwarnings("ignore::pscausal.exceptions.PscausalWarning")
ENDS, LIMITS = ["lowest", "highest"], ["lower", "upper"]
FEW_ALWAYS = [(1900, 400), (100, 20), (400, 90), (1600, 50)]


def counted(cells, **options):
    """Fit uncensored rows, given as (rows, events) in the cells (0,0), (0,1), (1,0) and (1,1)."""
    code = np.repeat(np.arange(4), [rows for rows, _ in cells])
    event = np.concatenate([np.arange(rows) < events for rows, events in cells])
    y = make_target(assigned=code // 2, received=code % 2, time=2.0 - event, event=event)
    return PrincipalSurvival(times=1.5, random_state=0, **options).fit(None, y)


def test_bounds_match_the_literal_implementation():
    data, expected = reference("trial"), reference("expected_worst_case")
    table = worst_case(
        PrincipalSurvival(times=[1, 3, 5], **EXACT).fit(data.filter(regex=r"x\d"), data)
    )
    assert list(table) == [*expected, *LIMITS]
    pd.testing.assert_frame_equal(
        table[[*expected]], expected, check_dtype=False, atol=1e-6, rtol=0
    )


def test_a_stratum_has_all_of_its_cells_events_or_none():
    table = worst_case(counted([(80, 16), (20, 2), (20, 5), (80, 6)]))
    # Each arm has 60 compliers, 20 always-takers and 20 never-takers.
    expected = [(-6 / 60, 16 / 60), ((2 - 6) / 20, 2 / 20), (-5 / 20, (16 - 5) / 20)]
    assert_allclose(table[ENDS], expected, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, EXACT, {"estimand": "rmst"}, {"n_bootstrap": 20, "inference": "influence"}],
    ids=["default", "raw", "rmst", "percentiles"],
)
def test_perfect_compliance_reproduces_the_effects(options):
    X, y = make_trial(300, randomized=True, random_state=1)
    model = PrincipalSurvival(times=[0, 0.01, 2], random_state=0, **options)
    effects = model.fit(X, changed(y, received=y["assigned"])).result_.effects(alpha=0.1)
    expected = effects[["estimate", "estimate", *LIMITS]]
    assert_allclose(worst_case(model, alpha=0.1)[ENDS + LIMITS], expected, atol=1e-12)


@pytest.mark.parametrize("n_never", [20, 200, 4000])
def test_far_from_a_kink_the_limits_are_imbens_and_manskis(n_never):
    n = 20_000
    cells = [(n, n // 2), (0, 0), (n_never, n_never // 2), (n - n_never, (n - n_never) * 2 // 5)]
    row = worst_case(counted(cells, inference="influence")).iloc[0]
    # The compliers' ends are 0.6 - 0.5 / share and 0.6 - (1 - 0.5 / share).
    share = 1 - n_never / n
    error = np.sqrt((0.24 / share + 0.25 / share**2 + 0.25 * (1 - share) / share**3) / n)
    width = (row.highest - row.lowest) / error
    critical = brentq(lambda c: norm.cdf(c + width) - norm.cdf(-c) - 0.95, 1, 3)
    assert_allclose([row.lowest - row.lower, row.upper - row.highest], critical * error, rtol=5e-3)


def test_at_a_kink_each_of_two_pieces_gets_half_of_alpha():
    def critical(events):
        # The never-takers, a fifth of arm 0, can have as many of its events as there are of them.
        cells = [(10_000, events), (0, 0), (2000, 1000), (8000, 800)]
        row = worst_case(counted(cells, inference="influence")).iloc[1]
        return (row.upper - row.highest) / np.sqrt(0.25 / 2000)

    assert_allclose([critical(4000), critical(2020)], norm.ppf([0.95, 0.975]), rtol=1e-3)


def test_a_cell_without_events_may_hide_as_many_as_the_exact_binomial_limit():
    row = worst_case(counted([(200, 100), (200, 0), (0, 0), (400, 0)])).iloc[1]
    # Always-takers are half of the cell (1,1), and may have all of its events.
    assert row.lowest == row.highest == 0
    assert_allclose(row.lower, -2 * beta.ppf(0.975, 1, 400), rtol=0.02)


def test_dividing_by_a_small_share_gives_fiellers_limit():
    def excess(effect):
        # The always-takers' lowest effect is (20 - 50) / 100, from 2,000 rows an arm.
        control = np.repeat([1 - effect, -effect, 0], [20, 80, 1900])
        treated = np.repeat([1, 0], [50, 1950])
        error = np.sqrt((control.var() + treated.var()) / 2000)
        return control.mean() - treated.mean() - norm.ppf(0.95) * error

    table = worst_case(counted(FEW_ALWAYS, inference="influence"))
    assert_allclose(table.lower[1], brentq(excess, -1, -0.3), atol=1e-4)


def test_a_percentile_limit_is_an_order_statistic_of_the_bound():
    model = counted(FEW_ALWAYS, n_bootstrap=39, inference="influence")
    estimates, index = estimates_of(model.result_)
    drawn = estimates.uncertainty.replicates.T
    shares, curves = drawn[index.shares], drawn[index.curves[..., 0]]
    lowest = curves[1, 1] - shares[0] / shares[1] * (1 - curves[0, 1]) - curves[1, 0]
    assert_allclose(worst_case(model, alpha=0.11).lower[1], np.sort(lowest)[3], atol=0.003)


def test_a_share_that_may_be_zero_leaves_the_whole_range():
    row = worst_case(counted([(52, 20), (48, 20), (48, 20), (52, 20)])).iloc[0]
    assert row[LIMITS].tolist() == [-1, 1]


def test_a_restricted_mean_is_bounded_by_the_time_since_the_landmark():
    # Every event is at time 1, so the time lost is half the risk, and at most 1 after the landmark.
    cells = [(55, 30), (45, 20), (40, 20), (60, 30)]
    table = worst_case(counted(cells, estimand="rmst", landmark=0.5))
    assert_allclose(table.loc[0, ENDS].astype(float), [-1, 1])
    risks = worst_case(counted(cells))
    assert (table.lowest <= risks.lowest / 2 + 1e-9).all()
    assert (table.highest >= risks.highest / 2 - 1e-9).all()


def _cases():
    X, y = make_trial(600, randomized=True, random_state=2)
    causes = make_trial(600, randomized=True, competing=True, random_state=2)
    design = np.random.default_rng(0).uniform(0.5, 2, 600), np.arange(600) // 15
    learner = {"principal_model": LogisticRegression(), "cv": 2}
    return {
        "no always-takers": ((X, changed(y, received=y["received"] & y["assigned"])), {}),
        "no never-takers": ((X, changed(y, received=y["received"] | y["assigned"])), EXACT),
        "weights, clusters, repeats": ((X, y, *design), learner | {"n_repeats": 3}),
        "raw weighting": ((X, y), {"method": "weighting", "monotone": False, "times": [0.02, 3]}),
        "principal_outcome": ((X, y), {"method": "principal_outcome", "estimand": "rmst"}),
        "propensity_outcome, competing": (causes, {"method": "propensity_outcome"}),
        "bootstrap, competing, clusters": ((*causes, *design), {"n_bootstrap": 8}),
        "percentiles": ((X, y), {"n_bootstrap": 8, "inference": "influence", "estimand": "rmst"}),
        "window": ((*switching_trial(600), *design), {"window": 1, "times": [1.5, 3]}),
        "landmark": (switching_trial(600), {"landmark": 0.5, "estimand": "rmst"}),
    }


@pytest.mark.parametrize("case", _cases())
def test_limits_hold_the_bounds_which_hold_the_estimate(case, monkeypatch):
    data, options = _cases()[case]
    model = PrincipalSurvival(**({"times": TIMES, "random_state": 0} | options)).fit(*data)
    monkeypatch.delattr(Analysis, "estimates")  # nothing is estimated or resampled again
    table, wider, effects = (
        worst_case(model),
        worst_case(model, alpha=0.01),
        model.result_.effects(),
    )
    assert table[["stratum", "time"]].equals(effects[["stratum", "time"]])
    nested = [wider.lower, table.lower, table.lowest, table.highest, table.upper, wider.upper]
    assert (np.diff(nested, axis=0) >= -1e-12).all()
    assert (table.lower <= effects.lower).all() and (effects.upper <= table.upper).all()
    curves = model.result_.survival().estimate.to_numpy().reshape(-1, 2, len(model.times_))
    ceiling = model.times_ if model.estimand == "rmst" else 1
    in_range = ((curves >= 0) & (curves <= ceiling)).all(axis=1).ravel()
    held = effects.estimate.between(table.lowest - 1e-12, table.highest + 1e-12)
    assert in_range.any() and held[in_range].all()


def test_a_fit_without_errors_has_bounds_but_no_limits(trial):
    model = PrincipalSurvival(times=TIMES, method="weighting", inference="influence").fit(*trial)
    table = worst_case(model)
    assert table[ENDS].notna().all(axis=None) and table[LIMITS].isna().all(axis=None)


def test_bad_input_is_refused(model):
    with pytest.raises(TypeError, match="fitted PrincipalSurvival, not IntentionToTreat"):
        worst_case(IntentionToTreat())
    with pytest.raises(NotFittedError):
        worst_case(PrincipalSurvival())
    with pytest.raises(ValueError, match="alpha"):
        worst_case(model, alpha=95)
