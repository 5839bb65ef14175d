"""Effects within subgroups."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pscausal import IntentionToTreat, PrincipalSurvival, make_target, plot
from pscausal.exceptions import InferenceWarning, OverlapWarning, SupportWarning
from pscausal.heterogeneity import projection, subgroups
from tests.helpers import TIMES

NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]


@pytest.mark.parametrize("options", [{}, {"n_bootstrap": 4}, {"cv": 2, "n_repeats": 2}])
@pytest.mark.parametrize("kind", [PrincipalSurvival, IntentionToTreat])
def test_one_subgroup_of_everybody_gives_the_effects(trial, kind, options):
    model = kind(times=TIMES, n_knots=8, random_state=0, **options)
    model.fit(*trial, sample_weight=np.arange(2000) % 3, groups=np.arange(2000) % 70)
    for scale in ("risk_difference", "risk_ratio"):
        table, whole = subgroups(model, np.ones(2000), scale=scale), model.result_.effects(scale)
        assert_allclose(table[NUMBERS], whole[NUMBERS], atol=1e-8)
        assert table.stratum.tolist() == whole.stratum.tolist() and table.p_interaction.isna().all()


def test_dummies_give_the_subgroups_and_their_test(trial):
    model = PrincipalSurvival(times=TIMES, monotone=False, inference="influence").fit(*trial)
    table, terms = subgroups(model, "x1"), projection(model, "x1")
    zero, one = table[:9], table[9:]
    assert_allclose(terms[NUMBERS][:9], zero[NUMBERS], atol=1e-9)
    assert_allclose(terms.estimate[9:], one.estimate.to_numpy() - zero.estimate.to_numpy())
    assert_allclose(zero.p_interaction, 2 * norm.sf(np.abs(terms.estimate / terms.std_error)[9:]))


def test_default_errors_of_a_projection_are_those_of_the_subgroups(trial):
    model = PrincipalSurvival(times=TIMES, monotone=False, covariates={"outcome": []})
    model.fit(*trial, groups=np.arange(2000) % 20)
    terms = projection(model, ["x1"])[:9]
    assert_allclose(terms.std_error, subgroups(model, "x1").std_error[:9])
    assert ((terms.upper - terms.estimate) / terms.std_error).between(2.1, 2.3).all()


def test_numbers_are_cut_at_tertiles_and_gaps_are_a_level(trial, model):
    age = trial[0].x2.mask(np.arange(2000) < 200).rename("age").set_axis(np.arange(2000)[::-1])
    table = subgroups(model, age)
    assert table.groupby("level", sort=False).n_rows.first().tolist() == [600, 600, 600, 200]
    assert table.level.iloc[-1] == "missing" and set(table.variable) == {"age"}
    same = subgroups(model, pl.DataFrame({"age": age.to_numpy()}))
    pd.testing.assert_frame_equal(table, same)
    order = pd.Categorical.from_codes(trial[0].x1.astype(int), ["z", "a", "unused"])
    assert subgroups(model, pd.Series(order)).level.unique().tolist() == ["z", "a"]


def test_a_thin_subgroup_shows_its_counts_and_stops_no_other(trial, model):
    y = trial[1]
    level = np.where(np.arange(2000) < 12, "tiny", np.where(trial[0].x1, "b", "a")).astype(object)
    level[(np.arange(2000) > 1200) & (y["time"] > 3)] = "eventless"
    with pytest.warns(SupportWarning, match="tiny"):
        table = subgroups(model, pd.Series(level, name="site"))
    thin = table.level.isin(["tiny", "eventless"])
    assert table[thin][NUMBERS].isna().all(axis=None) and table[~thin][NUMBERS].notna().all(
        axis=None
    )
    assert table[thin].note.str.startswith("too few").all() and table.p_interaction.notna().all()
    assert "too few events: 0" in set(table.note)
    panel = plot.forest(table, time=2)[0]
    labels = [label.get_text() for label in panel.get_yticklabels()]
    assert labels[0] == "site" and labels[-1] == "tiny (n = 12)" and len(panel.lines) == 5


@pytest.mark.parametrize(
    ("function", "columns", "message"),
    [
        (subgroups, "x9", "no column 'x9'"),
        (subgroups, np.ones(5), "5 rows but X has 2,000"),
        (subgroups, np.arange(2000).astype(str), "2,000 levels"),
        (subgroups, [], "empty"),
        (
            projection,
            pd.DataFrame({"a": np.arange(2000), "b": np.arange(2000) * 2}),
            "'b' is constant, or",
        ),
    ],
)
def test_unusable_columns_are_refused(model, function, columns, message):
    with pytest.raises(ValueError, match=message):
        function(model, columns)


def test_a_forest_of_analyses(model):
    results = {"Compliers": model, "Intention to treat": model.intention_to_treat()}
    table = pd.concat(
        m.result_.effects("risk_ratio")[:3].assign(analysis=k) for k, m in results.items()
    )
    panel = plot.forest(table, scale="risk_ratio")[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == list(results)
    assert panel.get_xscale() == "log" and panel.lines[2].get_xdata()[0] == table.estimate.iloc[2]


def test_a_subgroup_without_anybody_in_a_cell(trial, model):
    y = trial[1]
    table = subgroups(model, (y["assigned"] == 0) | (y["received"] == 1))
    assert table.query("level == 'False'").estimate.isna().all()
    assert (
        table.query("level == 'True' and stratum == 'never_taker'").note.str.contains(" 0 ").all()
    )


def counted(events, size=500):
    """Give each level its (arm 0, arm 1) numbers of events, among `size` rows in each arm."""
    level, arm, place = np.indices((len(events), 2, size)).reshape(3, -1)
    event = place < np.array(events)[level, arm]
    return level, make_target(assigned=arm, received=arm, time=2 - event, event=event)


@pytest.mark.parametrize(
    "options", [{}, {"inference": "influence"}, {"inference": "influence", "n_bootstrap": 20}]
)
def test_a_level_without_events_in_an_arm_counts_in_the_interaction(options):
    def p_value(events, scale="risk_ratio", X=None):
        level, y = counted(events)
        model = IntentionToTreat(times=1.5, random_state=0, **options).fit(X, y)
        return subgroups(model, level, scale=scale).p_interaction[0]

    assert p_value([(30, 30), (29, 31), (30, 0)]) < 1e-4
    assert p_value([(30, 30), (29, 31), (0, 30)]) < 1e-4
    assert p_value([(470, 470), (471, 469), (470, 500)], "survival_ratio") < 1e-3
    noise = np.random.default_rng(2).normal(size=(3000, 1))  # which moves the 0 a little
    assert p_value([(30, 30), (29, 31), (30, 0)], X=noise) < 1e-3
    assert p_value([(30, 3), (29, 2), (12, 0)]) > 0.4


def short_follow_up():
    rng = np.random.default_rng(0)
    late, arm = rng.integers(0, 2, (2, 2000))
    time, end = rng.exponential(size=2000) / np.where(arm, 0.1, 0.3), np.where(late, 1, 4)
    y = make_target(assigned=arm, received=arm, time=np.minimum(time, end), event=time <= end)
    X = pd.DataFrame({"late": late, "entry": late + rng.random(2000)})
    return PrincipalSurvival(times=[1, 3]).fit(X[["late"]], y), X


def test_nothing_is_estimated_past_a_subgroups_own_follow_up():
    model, X = short_follow_up()
    with pytest.warns(SupportWarning, match="past follow-up"):
        table = subgroups(model, "late")
    assert table.estimate.isna().tolist() == [False, False, False, True]
    assert table.note[3].startswith("past follow-up: it ends at 1 ")
    assert table.p_interaction.isna().tolist() == [False, True] * 2
    with pytest.warns(SupportWarning, match="past follow-up.*late=1"):
        terms = projection(model, "late")
    assert terms[NUMBERS].isna().all(axis=1).tolist() == [False, False, False, True]
    assert projection(model, X.entry).estimate.isna().tolist() == [False, True] * 2


def test_a_subgroup_in_which_all_have_had_the_event_is_known_for_ever():
    level, y = counted([(50, 20), (20, 20)], 50)
    table = subgroups(IntentionToTreat(times=1.5).fit(None, y), level)
    assert_allclose(table.estimate, [0.6, 0], atol=0.02)


def test_a_subgroup_of_two_clinics_lacks_clusters_and_one_of_six_is_warned_of(trial):
    clinic = np.arange(2000) % 40
    model = PrincipalSurvival(times=2).fit(*trial, groups=clinic)
    region = pd.Series(np.digitize(clinic, [2, 8]), name="region")
    with pytest.warns(InferenceWarning, match="In the subgroup 'region=1': Few clusters"):
        table = subgroups(model, region)
    assert table.note[:3].str.startswith("too few clusters: 2 in").all()
    assert table.estimate[3:].notna().all()
    terms = projection(model, region.astype(str)).query("stratum == 'complier'")
    assert terms.note.str.startswith("too few clusters").tolist() == [False, True, False]
    assert ((terms.upper - terms.estimate) / terms.std_error).iloc[2] > 2.15


def test_a_subgroup_gets_the_whole_fits_checks(trial):
    X, y = trial
    fixed = np.arange(2000) < 190
    X = X.assign(chance=np.where(fixed, np.where(y["assigned"], 0.99, 0.01), 0.5))
    model = PrincipalSurvival(times=1, propensity_model="chance").fit(X, y)
    assert not any("all but decide" in text for text in model.diagnostics_.warnings)
    for function in (subgroups, projection):
        with pytest.warns(OverlapWarning, match="'site=True': The covariates all but decide"):
            function(model, pd.Series(np.arange(2000) < 600, name="site"))


@pytest.mark.filterwarnings("error")
def test_ordinary_subgroups_and_intervals_raise_no_warning(trial, model):
    band = pd.cut(trial[0].x2, [-9, 0, 9])
    assert subgroups(model, band).level.unique().tolist() == ["(-9, 0]", "(0, 9]"]
    assert subgroups(model, band.astype(object)).level.nunique() == 2
    assert (projection(model, pd.concat([band, trial[0].x3], axis=1)).note == "").all()
