"""compare gives what cross_validate and separate fits give, with a paired error."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal import (
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalSurvival,
    TrialKFold,
    compare,
    nuisance_scorer,
    plot,
)
from pscausal.datasets import make_trial
from pscausal.exceptions import LearnerWarning
from pscausal.learners import CoxPH
from tests.helpers import switching_trial

X, Y = make_trial(900, random_state=0)
FOLDS = TrialKFold(3, random_state=0)
ANALYSES = {
    "few": PrincipalSurvival(times=[1, 2], covariates={"outcome": ["x1"], "principal": ["x1"]}),
    "all": make_pipeline(StandardScaler(), PrincipalSurvival(times=[1, 2])),
}


@pytest.fixture(scope="module")
def table():
    return compare(ANALYSES, X, Y, cv=FOLDS)


def test_the_scores_are_those_of_cross_validate(table):
    for row, analysis in zip(table.itertuples(), ANALYSES.values(), strict=True):
        scores = cross_validate(analysis, X, Y, cv=FOLDS, scoring=nuisance_scorer)
        for name in ("score", "propensity", "principal", "outcome", "censoring"):
            assert getattr(row, name) == pytest.approx(scores[f"test_{name}"].mean())
    assert_allclose(table.score_difference, table.score - table.score[1])
    assert table.score_difference[0] < -3 * table.score_difference_error[0] < 0
    assert table.score_difference_error[1] == 0 and "switch" not in table


def test_the_rest_is_of_the_fit_to_all_rows(table):
    model, row = PrincipalSurvival(**ANALYSES["few"].get_params()).fit(X, Y), table.iloc[0]
    effect = model.result_.effects().iloc[1]
    assert row[["stratum", "time", "estimate", "lower", "upper"]].equals(
        effect[["stratum", "time", "estimate", "lower", "upper"]]
    )
    assert row.largest_smd == model.balance().weighted.max() and row.seconds > 0
    assert row.warnings == len(model.diagnostics_.warnings) and row.note == ""
    assert not hasattr(ANALYSES["few"], "result_")


def test_the_error_is_paired_by_row_or_by_cluster():
    # With one time for all, a row's score is the same alone as among others.
    X, y = make_trial(60, randomized=True, random_state=1)
    y["time"], rows = 1, np.arange(60)
    halves = [(rows[:30], rows[30:]), (rows[30:], rows[:30])]
    analyses = {str(p): IntentionToTreat(propensity_model=p) for p in (0.5, 0.8)}
    gaps = np.log(np.where(y["assigned"], 0.8, 0.2) / 0.5)
    for groups, values in ((None, gaps), (rows // 3, gaps.reshape(20, 3).mean(axis=1))):
        row = compare(analyses, None, y, cv=halves, groups=groups).iloc[1]
        assert row.score_difference == pytest.approx(gaps.mean())
        assert row.score_difference_error == pytest.approx(values.std(ddof=1) / len(values) ** 0.5)


def test_cross_fitting_is_no_handicap():
    halves = [(np.arange(450), np.arange(450, 900)), (np.arange(450, 900), np.arange(450))]
    analyses = {str(k): PrincipalSurvival(times=2, cv=cv) for k, cv in enumerate((None, halves))}
    table = compare(analyses, X, Y, cv=FOLDS)
    assert (table.score_difference == 0).all() and table.estimate[0] != table.estimate[1]


def test_weights_and_groups_reach_the_fits_and_the_scores():
    weight, groups = np.arange(900) % 3, np.arange(900) // 9
    folds = list(FOLDS.split(X, Y, groups))
    row = compare({"a": ANALYSES["all"]}, X, Y, cv=folds, sample_weight=weight, groups=groups)
    model, scores = PrincipalSurvival(times=[1, 2]), []
    for train, test in folds:
        model.fit(X.iloc[train], Y[train], weight[train], groups[train])
        scores.append(model.score(X.iloc[test], Y[test], weight[test]))
    assert row.score[0] == pytest.approx(np.mean(scores))
    assert row.upper[0] == pytest.approx(model.fit(X, Y, weight, groups).result_.effects().upper[1])


def test_scores_of_different_things_are_not_compared():
    analyses = {
        "window": PrincipalSurvival(times=8, window=3),
        "marginal": PrincipalSurvival(times=8, window=3, covariates={"outcome": []}),
        "landmark": PrincipalSurvival(times=8, landmark=3),
        "instrument": InstrumentalVariable(times=8, window=3),
        "assignment": IntentionToTreat(times=8, estimand="rmst"),
    }
    table = compare(analyses, *switching_trial(800), cv=2, random_state=0)
    assert (table.score_difference == 0).tolist() == [True, False, True, True, True]
    assert table.note[1] == "its score compares only with those of PrincipalSurvival(window=3)"
    assert table.switch.notna().tolist() == [True, True, False, True, False]
    assert table.largest_smd.notna().all()
    scores, effects = plot.comparison(table)
    assert "restricted mean to time 8" in scores.get_yticklabels()[-1].get_text()
    assert_allclose(effects.lines[0].get_xdata(), table.estimate)
    plt.close("all")


def test_one_that_fails_gets_a_note_and_a_warning():
    broken = {"broken": PrincipalSurvival(times=2, outcome_model=CoxPH(alpha=-1))}
    with pytest.warns(LearnerWarning, match="failed, as their notes say: 'broken'"):
        table = compare(broken | {"few": ANALYSES["few"]}, X, Y, cv=2)
    assert table.note[0].startswith("failed: LearnerError") and table.note[1] == ""
    assert table.score.isna().tolist() == table.estimate.isna().tolist() == [True, False]
    assert plot.comparison(table)[0].texts[0].get_text() == "failed"
    plt.close("all")
    with pytest.raises(ValueError, match="No analysis could be scored. 'broken' failed"):
        compare(broken, X, Y, cv=2)


def test_a_seed_fixes_every_number_and_an_analysis_keeps_its_own():
    def analysis(seed=None):
        return PrincipalSurvival(times=2, cv=2, random_state=seed)

    first, again = (
        compare({"a": analysis(), "b": analysis(7)}, X, Y, cv=2, random_state=0) for _ in range(2)
    )
    assert first.drop(columns="seconds").equals(again.drop(columns="seconds"))
    assert first.estimate[1] == analysis(7).fit(X, Y).result_.effects().estimate[0]


def test_what_is_no_analysis_is_refused():
    with pytest.raises(TypeError, match="must be a dict"):
        compare([PrincipalSurvival()], X, Y)
    with pytest.raises(TypeError, match=r"analyses\['ridge'\] must be PrincipalSurvival"):
        compare({"ridge": Ridge()}, X, Y)
    with pytest.raises(ValueError, match="cv must be a number of folds"):
        compare(ANALYSES, X, Y, cv=None)
