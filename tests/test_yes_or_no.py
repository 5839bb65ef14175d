"""A yes-or-no outcome, from `make_target` and the command line to the report."""

import base64
import html
import re
import shlex
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.model_selection import cross_val_score

from pscausal import (
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalSurvival,
    make_target,
    plot,
    sensitivity,
)
from pscausal._cli import main
from pscausal.exceptions import LearnerError, LearnerWarning, SupportWarning
from pscausal.learners import CoxPH, DiscreteHazard, XGBoostSurvival, boosted_learners
from tests.helpers import cell, changed, logistic_regression, study_file
from tests.report.figures import skip_figures

FORBIDDEN = re.compile(
    r"censor|surviv|curve|follow-up|hazard|\bat risk|over time|time.to.event|(all|earlier) times",
    re.IGNORECASE,
)
# A released file's name, a package's, and the paper's title.
NAMES = re.compile(r"survival\.csv|scikit-survival|causal survival analysis with")
LOGISTIC = DiscreteHazard(logistic_regression(max_iter=10_000, tol=1e-10))
PACE = [-0.015548, -0.046934, -0.006204]
COMMAND = "analyze trial.csv --assigned z --received d --event e"


def forbidden_in(text):
    text = NAMES.sub("", text)
    return [text[max(m.start() - 40, 0) : m.end() + 40] for m in FORBIDDEN.finditer(text)]


def words_of(page):
    """Return a report's source, with that of its figures."""
    source = page.read_text("utf-8")
    images = re.findall(r"base64,([^\"]*)", source)
    drawn = [base64.b64decode(image).decode() for image in images]
    return html.unescape(" ".join([re.sub(r"base64,[^\"]*", "", source), *drawn]))


def people(n_rows=1200, odds=-1.0):
    rng = np.random.default_rng(0)
    a, b, z = *rng.normal(size=(2, n_rows)), rng.random(n_rows) < 0.5
    d = rng.random(n_rows) < expit(-1.2 + 2.4 * z + 0.5 * a)
    risk = expit(odds + a + b / 2 - d / 2)
    flags = {"z": z * 1, "d": d * 1, "e": (rng.random(n_rows) < risk) * 1}
    return pd.DataFrame({"a": a, "b": b, "risk": risk, **flags})


def data(rows, time=90, **fields):
    y = make_target(assigned=rows.z, received=rows.d, time=time, event=rows.e, **fields)
    return rows[["a", "b"]], y


ROWS = people()
X, Y = data(ROWS)


@pytest.fixture(scope="module")
def fitted():
    return PrincipalSurvival().fit(X, Y)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(options, rows=ROWS):
        rows.to_csv("trial.csv", index=False)
        try:
            status = main(shlex.split(f"{COMMAND} {options}"))
        except SystemExit as stop:
            status = stop.code
        return status, " ".join("".join(capsys.readouterr()).split())

    return command


@pytest.mark.parametrize("time", [90, np.float32(90), np.array(90), pd.Timedelta(days=90)])
def test_a_number_is_everybodys_time(time):
    assert_array_equal(data(ROWS, time)[1], data(ROWS, np.full(len(ROWS), 90))[1])


@pytest.mark.parametrize("time", [0, -1, np.nan, np.inf, True, None, "days", pd.Timestamp(0)])
def test_a_bad_number_is_refused(time):
    with pytest.raises(ValueError, match="time must be a number above 0.*or 1 if there is none"):
        data(ROWS, time)


@pytest.mark.parametrize("time", [0.1, 1, 97, 365.25])
def test_the_time_is_reported_and_changes_nothing(time, fitted):
    model = PrincipalSurvival().fit(*data(ROWS, time))
    assert model.times_.tolist() == [time] and model.diagnostics_.warnings == []
    found, expected = (m.result_.effects().iloc[:, 2:] for m in (model, fitted))
    assert_allclose(found, expected, rtol=1e-8)


def test_without_covariates_the_estimates_are_proportions():
    weight, other = 1 + (ROWS.a > 0), (ROWS.b > 1) & (ROWS.e == 0)
    y = data(ROWS, competing=other)[1]

    def difference(flag):
        zero, one = (np.average(flag, weights=weight * (ROWS.z == arm)) for arm in (0, 1))
        return one - zero

    def effect(result):
        return result.effects("risk_difference").estimate[0]

    everybody = IntentionToTreat().fit(None, y, weight)
    assert effect(everybody.result_) == pytest.approx(difference(ROWS.e))
    assert effect(everybody.competing_result_) == pytest.approx(difference(other))
    wald = difference(ROWS.e) / difference(ROWS.d)
    assert effect(InstrumentalVariable().fit(None, y, weight).result_) == pytest.approx(wald)
    risks = PrincipalSurvival().fit(None, y, weight).result_.risk().estimate[:2]
    assert_allclose(risks, [np.average(ROWS.e, weights=weight * cell(y, k, k)) for k in (0, 1)])


def test_the_flu_trial_matches_pace(tmp_path, monkeypatch, capsys):
    flu = pd.read_csv(path := study_file("flu.csv"))
    y = make_target(assigned=flu["assign"], received=flu.receive, time=1, event=flu.outcome)
    model = PrincipalSurvival(outcome_model=LOGISTIC, cv=None, clip=0).fit(flu.iloc[:, 3:], y)
    assert_allclose(model.result_.effects("risk_difference").estimate, PACE, atol=1e-6)
    skip_figures(monkeypatch)
    roles = "--assigned assign --received receive --event outcome --followed-to 1 --covariates"
    words = [str(path), "--out", str(tmp_path), *roles.split(), *flu.columns[3:]]
    assert main(["analyze", *words]) == 0
    assert pd.read_csv(tmp_path / "effects.csv").estimate[0] == pytest.approx(0.01559, abs=5e-6)
    assert not forbidden_in("".join(capsys.readouterr()) + words_of(tmp_path / "report.html"))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"times": [30, 90]}, "nothing of the times 30.0. Ask for time 90"),
        ({"times": 120}, "nothing of the times 120.0. Ask for time 90"),
        ({"times": 90, "estimand": "rmst"}, "nothing of a mean time"),
    ],
)
def test_what_was_not_seen_is_refused_or_where_released_warned_of(asked, message, fitted):
    with pytest.raises(ValueError, match=message):
        fitted.result_at(**asked)
    with pytest.warns(SupportWarning, match=message):
        model = PrincipalSurvival(**asked).fit(X, Y)
    assert message in " ".join(model.result_.notes) and not forbidden_in(model.result_.notes[0])


def test_counts_are_for_the_one_time(fitted):
    assert_allclose(fitted.result_at(90).effects().estimate, fitted.result_.effects().estimate)
    counts = fitted.at_risk()
    assert (counts.events.sum(), counts.n_risk.sum()) == (ROWS.e.sum(), len(ROWS))
    with pytest.warns(SupportWarning, match="nothing of the times 30.0"):
        fitted.at_risk(30)


def test_late_receipt_cannot_be_corrected():
    switch, reason = np.where(ROWS.z != ROWS.d, 10, np.nan), "before any event could occur"
    with pytest.raises(ValueError, match=reason):
        data(ROWS, switch_time=switch)
    y = data(ROWS, Y["time"], switch_time=switch)[1]
    for options in ({}, {"window": 30}, {"landmark": 30}):
        with pytest.raises(ValueError, match=reason):
            PrincipalSurvival(**options).fit(X, y)


@pytest.mark.parametrize(
    "learner",
    [
        CoxPH(),
        LOGISTIC,
        XGBoostSurvival("aft", n_estimators=30),
        boosted_learners()["outcome_model"],
    ],
    ids=["cox", "logistic", "aft", "boosted"],
)
def test_learners_find_the_risks(learner):
    model = IntentionToTreat(outcome_model=learner, censoring_model=learner, cv=None).fit(X, Y)
    own = ROWS[ROWS.z == 1]
    risk = 1 - model.predict_survival(own[["a", "b"]], 1)[:, 0]
    assert np.mean((risk - own.risk) ** 2) < own.risk.var() / 3
    assert model.diagnostics_.warnings == [] and model.nuisance_scores(X, Y)["censoring"] == 0


def test_a_learner_that_cannot_take_equal_times_is_named():
    class Failing(CoxPH):
        def fit(self, X, y):
            raise ZeroDivisionError

    with pytest.warns(LearnerWarning, match="risks average 0.2.*DiscreteHazard"):
        IntentionToTreat(outcome_model=CoxPH(ties="breslow"), cv=None).fit(X, Y)
    with pytest.raises(LearnerError, match="times are all equal; DiscreteHazard"):
        IntentionToTreat(outcome_model=Failing(), cv=None).fit(X, Y)


def test_the_score_prefers_the_model_with_covariates():
    blind = PrincipalSurvival(covariates={"outcome": []})
    better, worse = (cross_val_score(m, X, Y, cv=3) for m in (PrincipalSurvival(), blind))
    assert (better > worse).all()


def test_held_out_rows_that_happen_to_share_a_time_are_scored_as_times(trial):
    X, y = trial
    y = changed(y, time=np.minimum(y["time"], 1), event=y["event"] & (y["time"] < 1))
    model, last = PrincipalSurvival().fit(X, y), y["time"] == 1
    assert model.nuisance_scores(X[last], y[last])["censoring"] > -1


def test_the_checks_of_form_pass_the_right_columns_and_fail_the_wrong():
    X, y = data(people(8000, odds=1))

    def least(X):
        checks = IntentionToTreat().fit(X, y).diagnostics_.checks
        assert set(checks.nuisance) == {"propensity", "outcome"}
        return checks.query("nuisance == 'outcome'").p_value.min()

    assert least(X) > 0.01 and least(X.assign(a=np.exp(-X.a))) < 1e-6


def test_plots_draw_points_with_their_intervals(fitted):
    result, grid = fitted.result_, sensitivity.grid(fitted, xi0=[0.1])
    for axes, table in (
        (plot.survival(fitted, at_risk=True), result.survival()),
        (plot.effects(fitted), result.effects()),
        (plot.sensitivity(grid), grid),
    ):
        lines = [line for ax in axes.flat for line in ax.lines if line.get_linestyle() == "None"]
        assert_allclose([line.get_ydata() for line in lines], table[["estimate"]])
        bars = [bar.get_segments()[0] for ax in axes.flat for bar in ax.collections]
        assert_allclose(np.array(bars)[:, :, 1], table[["lower", "upper"]])
        figure = axes.flat[0].figure
        assert not forbidden_in(" ".join(text.get_text() for text in figure.findobj(plt.Text)))
        plt.close(figure)


def test_no_warning_or_printed_result_speaks_of_times_to_an_event():
    rows = people(160)
    rows.loc[(rows.z == 0) & (rows.d == 1), "e"] = 0
    X, y = data(rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PrincipalSurvival(clip=0.3).fit(X, y, np.exp(3 * rows.b), np.arange(160) % 12)
        results = [model.result_, model.sensitivity(xi0=2), model.intention_to_treat().result_]
        model.result_.effects("risk_ratio")
        tables = [sensitivity.grid(model, xi0=[2]), sensitivity.tipping_point(model, "xi0")]
    shown = [*(item.message for item in caught), *results, model.diagnostics_]
    text = " ".join([*map(str, shown), *(table.to_csv() for table in tables)])
    for part in (
        "clipped",
        "Few clusters",
        "Nobody in",
        "dominate",
        "rule it out",
        "rule them out",
    ):
        assert part in text
    assert not forbidden_in(text)


def test_no_output_of_the_command_does_either(run, tmp_path):
    outcome = np.where(ROWS.e, "ill", np.where(ROWS.b > 1, "moved", "well"))
    rows = ROWS.assign(e=outcome, old=ROWS.a > 0, w=1 + (ROWS.b > 0), site=ROWS.index % 40)
    labels = "--event-label ill --competing-label moved --no-event-label well"
    design = "--covariates a b --subgroups old --weights w --clusters site"
    status, said = run(f"--followed-to 90 --time-unit days {labels} {design}", rows)
    assert status == 0 and "'well' means no event" in said
    page = words_of(tmp_path / "results" / "report.html")
    assert "risk of the event by 90 days" in page and ">At 90 days<" in page
    tables = [path.read_text("utf-8") for path in (tmp_path / "results").glob("*.csv")]
    assert len(tables) == 11 and not forbidden_in(" ".join([said, page, *tables]))


def test_a_column_of_equal_times_gives_the_same(run, tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    outputs = []
    for options in ("--time t --out one", "--followed-to 90 --times 90 --out other"):
        status, said = run(options, people(400, odds=1).assign(t=90))
        page = words_of(tmp_path / options.split()[-1] / "report.html")
        assert status == 0 and not forbidden_in(said + page)
        # The options that the page shows are all that may differ.
        outputs.append((said.rpartition(" ")[0], re.sub("(?s)<pre>.*</pre>", "", page)))
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("", 2, "exactly one of --time and --followed-to"),
        ("--time a --followed-to 90", 2, "exactly one of --time and --followed-to"),
        *((f"--followed-to {t}", 2, "a number above 0") for t in ("0", "-1", "nan", "inf", "a")),
        ("--followed-to 90 --times 30 90", 1, "nothing of --times 30. Leave out"),
        ("--followed-to 90 --rmst", 1, "--rmst cannot be used"),
        ("--followed-to 90 --origin a", 1, "--origin cannot be used"),
        ("--followed-to 90 --window 0", 1, "--window cannot be used"),
        ("--followed-to 90 --landmark 9", 1, "--landmark cannot be used"),
        ("--followed-to 90 --switch-time a", 1, "--switch-time cannot be used"),
        ("--followed-to 90 --censored-label 0", 1, "no event with --no-event-label"),
        ("--followed-to 90 --event z", 1, "--event needs a column of its own"),
        ("--followed-to 90 --event CNSR --event-label 0", 1, "also marks those who left early"),
        ("--time a --no-event-label 0", 1, "--no-event-label is for a yes-or-no outcome"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, status, message, run):
    found, said = run(options, ROWS[:40].assign(CNSR=ROWS.e))
    assert found == status and message in said
    assert not forbidden_in(said.replace("--censored-label", ""))


@pytest.mark.parametrize("gap", ["", "NA", "unknown"])
def test_a_missing_outcome_is_never_a_no(gap, run):
    rows = ROWS[:400].assign(e=ROWS.e.astype(str).mask(ROWS.index < 12, gap))
    status, said = run("--followed-to 90", rows)
    assert status == 1 and "12 of 400 rows have missing or unusable" in said
    assert "An unknown outcome is not" in said and "--drop-incomplete" not in said
    assert not forbidden_in(said)


def test_dropping_missing_outcomes_is_warned_of(run, monkeypatch):
    skip_figures(monkeypatch)
    rows = ROWS[:400].assign(e=ROWS.e.mask(ROWS.index < 12))
    status, said = run("--followed-to 90 --drop-incomplete", rows)
    assert status == 0 and "Dropping 12 rows can bias" in said and "Dropped 12 of 400" in said
