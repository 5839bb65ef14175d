"""Agreement with values computed outside this package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import IntentionToTreat, PrincipalSurvival, heterogeneity, make_target
from pscausal.learners import boosted_learners
from tests.helpers import EXACT, load_study, reference, study_file

PARAMETERS = ["xi0", "xi1", "eta0", "eta1", "zeta"]
KEYS = ["stratum", "arm", "time"]
STUDIES = ["jtpa", "ist_aspirin", "illinois_claimant"]


def reference_fit(method="multiply_robust", **options):
    data = reference("trial")
    model = PrincipalSurvival(times=[1, 2, 3, 4, 5], method=method, **(EXACT | options))
    return model.fit(data.filter(regex=r"x\d"), data)


def beside(expected, table, keys):
    expected = expected.astype({"time": float})
    merged = expected.merge(table, on=keys, suffixes=("_expected", ""), validate="1:1")
    assert len(merged) == len(expected) == len(table)
    return merged


@pytest.mark.parametrize(
    ("setting", "expected"), list(reference("expected").groupby(["method", *PARAMETERS]))
)
def test_matches_the_literal_implementation(setting, expected):
    result = reference_fit(setting[0]).sensitivity(
        **dict(zip(PARAMETERS, setting[1:], strict=True))
    )
    both = beside(expected, result.survival(), KEYS)
    assert_allclose(both.estimate, both.estimate_expected, rtol=0, atol=1e-6)
    assert_allclose(both.std_error, both.std_error_expected, rtol=1e-3)


@pytest.mark.parametrize(("setting", "expected"), list(reference("mrpstrata").groupby(PARAMETERS)))
def test_matches_the_authors_r_package(setting, expected):
    result = reference_fit().sensitivity(**dict(zip(PARAMETERS, setting, strict=True)))
    both = beside(expected, result.survival(), KEYS)
    assert_allclose(both.estimate, both.survival, rtol=0, atol=0.007)


def test_256_knots_are_within_a_tenth_of_a_standard_error_of_the_exact_sum():
    exact, blocked = (
        reference_fit().result_.survival(),
        reference_fit(n_knots=256).result_.survival(),
    )
    assert 0 < (np.abs(exact.estimate - blocked.estimate) / exact.std_error).max() < 0.1


@pytest.mark.parametrize("study", STUDIES)
def test_real_studies(study):
    X, y = load_study(study)
    expected = reference("expected_real").query("study == @study")
    for options in (EXACT, {}):
        model = PrincipalSurvival(
            times=expected.time, **(options or {"inference": "influence"})
        ).fit(X, y)
        both = beside(expected, model.result_.effects(), ["stratum", "time"])
        limit = 1e-4 if options else 0.1 * both.std_error_expected
        assert (np.abs(both.estimate - both.estimate_expected) < limit).all()
        assert (np.abs(both.std_error - both.std_error_expected) < limit).all()


def test_ist_with_a_level_that_a_cell_lacks_has_a_note_and_stays_close():
    X, y = load_study("ist_aspirin", ["STYPE"])
    expected = reference("expected_real").query("study == 'ist_aspirin'")
    model = PrincipalSurvival(times=expected.time).fit(X, y)
    separation = model.diagnostics_.separation
    assert separation.cause.str.contains("STYPE").any() and not separation.warned.any()
    both = beside(expected, model.result_.effects(), ["stratum", "time"])
    assert (np.abs(both.estimate - both.estimate_expected) < both.std_error_expected).all()


def test_boosted_learners_are_safe_in_ists_cell_of_thirty_events():
    X, y = load_study("ist_aspirin", ["STYPE", "RATRIAL"])
    expected = reference("expected_real").query("study == 'ist_aspirin'")
    model = PrincipalSurvival(times=expected.time, random_state=0, **boosted_learners()).fit(X, y)
    both = beside(expected, model.result_.effects(), ["stratum", "time"])
    assert (np.abs(both.estimate - both.estimate_expected) < 1.5 * both.std_error_expected).all()
    assert (both.std_error < 1.3 * both.std_error_expected).all()


@pytest.mark.parametrize(
    ("setting", "expected"), list(reference("expected_risk").groupby(["event", "xi0", "xi1"]))
)
def test_risks_match_the_literal_implementation(setting, expected):
    data, cause, (event, xi0, xi1) = reference("trial"), reference("causes").cause, setting
    if event != "any cause":
        data = data.assign(event=cause == 1, competing=cause == 2)
    model = PrincipalSurvival(times=[1, 2, 3, 4, 5], **EXACT).fit(data.filter(regex=r"x\d"), data)
    result = model.sensitivity(xi0, xi1, xi_scale="risk")
    both = beside(
        expected, (model.competing_result_ if event == "cause 2" else result).risk(), KEYS
    )
    assert_allclose(both.estimate, both.estimate_expected, rtol=0, atol=1e-6)
    assert_allclose(both.std_error, both.std_error_expected, rtol=1e-3)


def test_subgroups_and_projections_match_the_literal_implementation():
    model = reference_fit()
    by_level = heterogeneity.subgroups(model, "x1")
    table = pd.concat(
        [by_level.assign(term="x1=" + by_level.level), heterogeneity.projection(model, "x2")]
    )
    both = beside(reference("expected_heterogeneity"), table, ["term", "stratum", "time"])
    assert_allclose(both.estimate, both.estimate_expected, rtol=0, atol=1e-6)
    assert_allclose(both.std_error, both.std_error_expected, rtol=1e-3)


def test_opt_runs_whole_and_its_marginal_incidences_are_aalen_johansens():
    d = pd.read_csv(study_file("opt.csv"))
    outcome = d["Birth.outcome"].str.strip()
    y = make_target(
        assigned=d.Group == "T",
        received=d["Tx.comp."].str.strip() == "Yes",
        time=d["GA.at.outcome"],
        event=outcome == "Live birth",
        competing=~outcome.isin(["Live birth", "Lost to FU"]),
    )
    marginal = IntentionToTreat(times=258).fit(None, y)
    assert_allclose(marginal.result_.risk().estimate, [0.09360, 0.10785], atol=1e-4)
    assert_allclose(marginal.competing_result_.risk().estimate, [0.03688, 0.01469], atol=1e-4)
    model = PrincipalSurvival(times=258, missing="indicator").fit(d[["Age", "BMI", "Clinic"]], y)
    table = heterogeneity.subgroups(model, "Clinic").query("stratum == 'complier'")
    assert table.n_rows.sum() == 823 and table.estimate.notna().sum() >= 3
