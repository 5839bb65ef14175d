"""Tipping points."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival, heterogeneity, sensitivity
from pscausal._estimators.finished import Question, answers, finished
from pscausal._inference import analysis
from pscausal._violations.parameters import SensitivityModel
from pscausal.datasets import make_trial
from pscausal.heterogeneity._subgroups import subgroups_question
from pscausal.sensitivity._grid import grid_question
from pscausal.sensitivity._tipping import profile_question
from tests.helpers import TIMES


@pytest.mark.parametrize(("n_bootstrap", "tolerance"), [(0, 1e-6), (10, 2e-3)])
def test_the_effect_or_its_interval_is_zero_at_the_tipping_point_and_not_before(
    trial, n_bootstrap, tolerance
):
    model = PrincipalSurvival(times=TIMES, n_knots=8, n_bootstrap=n_bootstrap, random_state=0)
    model.fit(*trial)
    table = sensitivity.tipping_point(model, "xi0", stratum="complier", time=2)
    for column, value in zip(["estimate", "upper"], table.value, strict=True):
        effects = sensitivity.grid(model, xi0=[value, 0.9 * value, -value]).query(
            "stratum == 'complier' and time == 2"
        )
        assert abs(effects[column].iloc[0]) < tolerance and (effects[column].iloc[1:] < 0).all()


def test_no_tipping_point_is_said_in_words(model, aspirin):
    row = sensitivity.tipping_point(model, "xi1", stratum="never_taker").iloc[0]
    assert np.isnan(row.value) and row.note.startswith("none")
    row = sensitivity.tipping_point(aspirin, "xi0", stratum="always_taker").iloc[1]
    assert row.value == 0 and "without any violation" in row.note


@pytest.mark.parametrize(
    ("options", "competing", "groups"),
    [
        ({}, False, None),
        ({"estimand": "rmst", "inference": "influence"}, False, None),
        ({"method": "weighting", "cv": 2}, True, np.arange(1500) % 150),
        ({}, True, np.arange(1500) % 8),
    ],
)
def test_interpolated_effects_and_limits_are_the_exact_ones(options, competing, groups):
    X, y = make_trial(1500, randomized=True, random_state=2, competing=competing)
    model = PrincipalSurvival(times=[1, 2], n_knots=8, random_state=0, **options)
    model.fit(X[["x1", "x2"]], y, groups=groups)
    profile = profile_question(SensitivityModel(model._analysis, "risk")).answer().profile
    assert set(profile.query("parameter == 'xi1'").stratum) == {"complier", "always_taker"}
    for (name, value), rows in list(profile.groupby(["parameter", "value"]))[2::7]:
        exact = model.sensitivity(**{name: value}, xi_scale="risk").effects().query("time == 2")
        columns = ["estimate", "lower", "upper"]
        assert_allclose(
            rows[columns], exact.set_index("stratum").loc[rows.stratum, columns], atol=1e-6
        )
    tip = sensitivity.tipping_point(model, "xi0", stratum="complier", time=1).value[1]
    found = model.sensitivity(tip).effects().iloc[0]
    assert tip == 0 or min(abs(found.lower), abs(found.upper)) < 1e-6


@pytest.mark.parametrize(
    ("options", "n_clusters", "tolerance"),
    [({"cv": 2, "n_repeats": 3}, None, 0.01), ({}, 4, 0.01), ({"n_bootstrap": 4}, None, 1e-9)],
)
def test_so_they_nearly_are_where_errors_are_not_smooth(options, n_clusters, tolerance):
    X, y = make_trial(1500, randomized=True, random_state=2)
    model = PrincipalSurvival(times=2, n_knots=8, random_state=0, **options)
    model.fit(X[["x1", "x2"]], y, groups=n_clusters and np.arange(1500) % n_clusters)
    profile = profile_question(SensitivityModel(model._analysis, "survival")).answer().profile
    settings = [{row.parameter: row.value} for row in profile.itertuples()]
    exact = sensitivity.grid(model, settings).set_index(["xi0", "xi1", "zeta", "stratum"])
    keys = [
        (*(setting.get(name, 0) for name in ("xi0", "xi1", "zeta")), stratum)
        for setting, stratum in zip(settings, profile.stratum, strict=True)
    ]
    limits = exact.loc[keys, ["lower", "upper"]].to_numpy()
    errors = np.abs(profile[["lower", "upper"]].to_numpy() - limits)
    assert (errors < tolerance * np.diff(limits) / 2).all()


def test_several_questions_share_one_pass_of_the_bootstrap(trial, monkeypatch):
    model = PrincipalSurvival(times=2, n_knots=8, n_bootstrap=3, random_state=0)
    model.fit(trial[0][["x1", "x2"]], trial[1])
    parameters = SensitivityModel(model._analysis, "survival")
    alone = [
        profile_question(parameters).answer().tipping_points,
        sensitivity.bounds(model),
        sensitivity.grid(model, xi0=[0, 0.1]),
        heterogeneity.subgroups(model, ["x1", "x2"]),
    ]
    questions = [
        profile_question(parameters),
        # It leaves its vector unread, which must not reach the next question.
        Question(
            parameters.analysis, [parameters.analysis.vector()], lambda _: sensitivity.bounds(model)
        ),
        grid_question(parameters, [{"xi0": 0}, {"xi0": 0.1}]),
        subgroups_question(finished(model, PrincipalSurvival), ["x1", "x2"]),
    ]
    passes, run = [], analysis.run_bootstrap
    monkeypatch.setattr(analysis, "run_bootstrap", lambda *a, **k: passes.append(1) or run(*a, **k))
    profiles, *others = answers(questions)
    for one, other in zip(alone, [profiles.tipping_points, *others], strict=True):
        pd.testing.assert_frame_equal(one, other)
    assert len(passes) == 1


@pytest.mark.parametrize("t_max", [0.1, 1e-6])
def test_a_short_t_max_only_rescales_xi(model, t_max):
    def values(t_max):
        tips = sensitivity.tipping_point(model, "xi0", stratum="complier", t_max=t_max).value
        ranges = sensitivity.bounds(model, t_max=t_max).upper[:2]
        return np.r_[tips, ranges, sensitivity.benchmark(model, ["x2"], t_max=t_max).xi0] / t_max

    assert np.isfinite(usual := values(3)).all()
    assert_allclose(values(t_max), usual, rtol=1e-4)


def test_an_overflow_is_blamed_on_what_the_user_gave(model):
    with pytest.raises(ValueError, match="Check xi0 and eta0"):
        model.sensitivity(xi0=3, t_max=0.1)
