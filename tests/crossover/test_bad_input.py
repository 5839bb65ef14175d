"""Bad input gets an error that names the person, the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.naive_bayes import MultinomialNB

from pscausal import make_target
from pscausal.crossover import CensoringWeights, RankPreserving, TwoStage

from ..helpers import changed


@pytest.fixture
def trial(small):
    X, y, visits = small
    names = "p" + X.index.astype(str)
    return X.set_axis(names), y.copy(), visits.assign(person=names[visits.person])


def without(y, *names):
    return make_target(**{name: y[name] for name in y.dtype.names if name not in names})


def refused(model, match, X, y, visits=None, **more):
    with pytest.raises((ValueError, TypeError), match=match):
        model.set_params(n_bootstrap=0).fit(X, y, visits=visits, **more)


def test_what_no_method_supports_is_refused_by_name(kind, trial):
    X, y, visits = trial
    fields = {name: y[name] for name in y.dtype.names}
    refused(
        kind(), "not support a competing event", X, make_target(**fields, competing=~y["event"])
    )
    refused(kind(), "not support sample_weight", X, y, sample_weight=np.ones(len(y)))
    refused(kind(), "not support a yes-or-no", X, changed(y, time=50, cutoff_time=50))
    refused(kind(), "no switch times.*Pass switch_time=", X, without(y, "switch_time"))
    refused(kind(), "Nobody switched", X, changed(y, received=y["assigned"], switch_time=0))
    refused(kind(), "Nobody had the event", X, changed(y, event=False))
    refused(kind(), "Everybody is in arm 1", X[y["assigned"] == 1], y[y["assigned"] == 1])
    refused(kind(), "Arm 0 is one cluster", X, y, groups=y["assigned"] * np.arange(len(y)))
    refused(kind(), "y has 300 rows but X has 10", X[:10], y)
    first = X.index[np.isfinite(y["switch_time"])][0]
    message = f"switch to the treatment assigned for .*'{first}'.* on which a person ended"
    refused(kind(), message, X, changed(y, received=y["assigned"]))


@pytest.mark.parametrize(
    "model",
    [
        RankPreserving(late_effect=-1),
        RankPreserving(recensor="yes"),
        RankPreserving(estimand="median"),
        RankPreserving(times=[]),
        TwoStage(effect_from="start"),
        TwoStage(offset=-1),
        TwoStage(missing="drop"),
        CensoringWeights(max_weight=0.5),
        CensoringWeights(switch_model=LinearRegression()),
    ],
    ids=repr,
)
def test_a_bad_option_is_named(model, trial):
    refused(model, repr(model).partition("(")[2].partition("=")[0], *trial)


def test_what_a_method_needs_is_explained(trial):
    X, y, _ = trial
    for model in (RankPreserving(), TwoStage()):
        message = "needs cutoff_time=.*from their entry.*recensor=False"
        refused(model, message, X, without(y, "cutoff_time"))
        assert model.set_params(recensor=False).fit(X, without(y, "cutoff_time")).psi_.size
    refused(TwoStage(), "Pass progression_time=", X, without(y, "progression_time"))


@pytest.mark.parametrize("method", [TwoStage, CensoringWeights])
def test_faults_of_the_visits_name_the_person(method, trial):
    X, y, visits = trial
    who = X.index[np.isfinite(y["progression_time"])][3]

    def adding(*row):
        return pd.concat([visits, pd.DataFrame([row], columns=list(visits))])

    for faulty, message in (
        (adding("nobody", 1, 0), "person 'nobody' whom X does not have.*such as 'p0'"),
        (adding(who, 0, 1), f"disagree for person '{who}': the first on 'severe' at time 0"),
        (adding(who, np.nan, 1), f"no time for person '{who}'"),
        (visits[visits.person != who], f"person '{who}' had none.*'severe'.*never carried back"),
        (visits.assign(time=visits.time + 0.1).query("time > 0.1"), "needed by progression"),
        (visits.assign(time=visits.time + 100), "Most visits are after the end of follow-up"),
        (visits.rename(columns={"person": "id"}), "columns person, time and"),
        (visits.rename(columns={"severe": "age"}), "Both X and visits have 'age'"),
        (visits.assign(time=pd.Timestamp("2020")), "holds dates"),
        (adding(who, 0.01, np.inf), f"infinite for person '{who}'"),
        (visits.to_numpy(), "must be a data frame"),
    ):
        refused(method(), message, X, y, faulty)
    refused(method(), "labels or positions", None, pd.DataFrame(y)[::-1], visits)
    refused(method(), "index of X repeats 'p1'", X.rename(index={"p0": "p1"}), y, visits)


@pytest.mark.parametrize("method", [TwoStage, CensoringWeights])
def test_an_arm_in_which_everybody_who_progresses_switches_is_refused(method, trial):
    X, y, visits = trial
    all_of = (y["assigned"] == 0) & np.isfinite(y["progression_time"])
    y["switch_time"][all_of], y["received"][all_of] = y["progression_time"][all_of], 1
    refused(method(), "Everybody who progressed in arm 0 switched.*rank-preserving", X, y, visits)


def test_an_event_on_the_day_of_progression_needs_an_offset(trial):
    X, y, _ = trial
    row = np.flatnonzero(y["event"] & np.isnan(y["switch_time"]))[0]
    y["progression_time"][row] = y["time"][row]
    refused(TwoStage(), f"day of progression for person 'p{row}'.*Set offset", X, y)
    assert TwoStage(offset=0.03, n_bootstrap=0).fit(X, y).psi_.estimate.notna().all()


def test_a_trial_without_a_root_is_refused(trial):
    X, y, _ = trial
    refused(RankPreserving(recensor=False), "no root", X, changed(y, event=y["assigned"] == 1))


def test_a_classifier_that_fails_is_named(trial):
    X, y, visits = trial
    refused(CensoringWeights(switch_model=MultinomialNB()), "switch_model failed in arm 0", X, y)
