"""The adjustments for crossover, against a literal implementation and R's packages."""

import numpy as np
import pandas as pd
import pytest

from pscausal import make_target
from pscausal._summaries.arms import log_rank
from pscausal.crossover import CensoringWeights, RankPreserving, TwoStage
from pscausal.crossover._histories import Histories
from pscausal.crossover._rank_preserving import UntreatedTimes
from pscausal.crossover._unadjusted import Unadjusted
from pscausal.exceptions import OverlapWarning
from pscausal.learners._linear.partial_likelihood import fit_cox

from ..helpers import reference, study_file


def close(expected):
    return pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "psi", "differences"),
    [
        (Unadjusted(), None, [0.130580, 0.148387]),
        (RankPreserving(), [-0.504436, -0.640115, -0.318416], [0.199397, 0.208136]),
        (TwoStage(), [-0.457017], [0.197247, 0.197789]),
        (TwoStage(effect_from="progression"), [-0.561107], None),
        (CensoringWeights(), None, [0.190592, 0.211943]),
    ],
    ids=repr,
)
def test_the_simulated_trial_has_the_literal_implementations_values(model, psi, differences):
    d = reference("progression")
    y = make_target(
        **d[["assigned", "received", "time", "event", "switch_time"]],
        progression_time=d.progression,
        cutoff_time=d.cutoff,
    )
    visits = pd.DataFrame({"person": d.index, "time": d.progression, "severe": d.severe}).dropna()
    model.set_params(times=[9, 18], n_bootstrap=0).fit(d[["age", "ecog"]], y, visits=visits)
    if psi:
        assert model.psi_.iloc[0, 1 : 1 + len(psi)].tolist() == close(psi)
    if differences:
        assert model.result_.effects().estimate.tolist() == close(differences)


def immdef():
    d = pd.read_csv(study_file("immdef.csv"))
    return make_target(
        assigned=d.imm,
        received=d.imm | d.xo,
        time=d.progyrs,
        event=d.prog,
        switch_time=d.xoyrs.where(d.xo == 1),
        cutoff_time=d.censyrs,
    )


def shiva(progression=True):
    rows = pd.read_csv(study_file("shiva.csv"))
    d = rows.groupby("id").last()
    y = make_target(
        assigned=d["bras.f"] == "MTA",
        received=(d["bras.f"] == "MTA") ^ d.co,
        time=d.tstop,
        event=d.event,
        switch_time=d.dco,
        progression_time=d.dpd if progression else None,
        cutoff_time=d.dcut,
    )
    visits = rows[["id", "tstart", "ps", "ttc", "tran"]]
    visits = visits.rename(columns={"id": "person", "tstart": "time"})
    return d[["agerand", "sex.f", "tt_Lnum", "rmh_alea.c", "pathway.f"]], y, visits


def untreated(y, psi, late_effect=1.0, recensor=True):
    people = Histories.from_target(None, y, None)
    return UntreatedTimes(people, late_effect, recensor=recensor).untreated(psi)


def z_values(y, **options):
    rows = [untreated(y, psi, **options) for psi in (-0.5, -0.2, 0, 0.2)]
    return [log_rank(y["assigned"], own.stop, own.event, None) for own in rows]


@pytest.mark.parametrize(
    ("options", "psi", "z"),
    [
        ({}, [-0.181178, -0.349655, 0.002048], [3.658526, 0.120386, -1.913881, -3.702021]),
        (
            {"recensor": False},
            [-0.185059, -0.366448, 0.004133],
            [3.354373, 0.189424, -1.913881, -3.898013],
        ),
        (
            {"late_effect": 0.5},
            [-0.170493, -0.327668, 0.001921],
            [3.824454, 0.312379, -1.913881, -3.937135],
        ),
    ],
)
def test_immdef_has_rpsftms_psi_and_z(options, psi, z):
    model = RankPreserving(n_bootstrap=0, **options).fit(None, y := immdef())
    assert model.psi_.iloc[0, 1:4].tolist() == close(psi)
    assert z_values(y, **options) == close(z)
    assert model.z_curve_.set_index("psi").z[0] == close(z[2])
    assert model.result_.effects().p_value.tolist() == close([0.055635] * len(model.times_))


def test_immdefs_hazard_ratio_jumps_at_the_root():
    y, ratios = immdef(), []
    for psi in (-0.181178 - 1e-5, -0.181178 + 1e-5):
        rows, arm = untreated(y, psi), y["assigned"] == 1
        time, event = np.where(arm, y["time"], rows.stop), np.where(arm, y["event"], rows.event)
        ratios += [*np.exp(fit_cox(arm[:, None] * 1.0, time, event, np.ones(len(y))).linear.coef)]
    assert ratios == pytest.approx([0.7688, 0.7611], abs=1e-4)


def test_shiva_has_rpsftms_psi_and_the_outermost_of_its_upper_limits():
    y = shiva()[1]
    psi = RankPreserving(n_bootstrap=0).fit(None, y).psi_.iloc[0]
    assert psi.estimate == pytest.approx(1.00784, abs=1e-5)
    assert psi.upper == pytest.approx(2.19, abs=0.006)
    assert z_values(y) == close([2.236838, 1.706054, 1.325149, 1.104403])


def hazard_ratio(rows):
    """Fit Cox's model with the covariates to the adjusted rows."""
    follow_up = ["person", "time", "start", "stop", "event", "weight"]
    X = pd.get_dummies(rows.drop(columns=follow_up, errors="ignore"), drop_first=True)
    columns = rows.get("stop", rows.get("time")), rows.event, rows.get("weight", rows.event**0)
    time, event, weight = (np.asarray(column) for column in columns)
    entry = rows.start.to_numpy() if "start" in rows else None
    return np.exp(fit_cox(X.to_numpy(float), time, event, weight * 1.0, entry=entry).linear.coef[0])


@pytest.mark.parametrize(("recensor", "ratio"), [(True, 0.912582), (False, 0.880502)])
def test_shiva_has_trtswitchs_two_stage_values(recensor, ratio):
    X, y, visits = shiva()
    model = TwoStage(effect_from="progression", offset=1, recensor=recensor, n_bootstrap=0)
    model.fit(X, y, visits=visits)
    assert model.psi_.arm.tolist() == [0, 1]
    assert model.psi_.estimate.tolist() == close([-1.067653, -0.983747])
    assert hazard_ratio(model.adjusted_data_) == close(ratio)
    assert "switch of 2 people (11, 137)" in model.diagnostics_.notes[0]


def test_few_of_shivas_controls_carry_the_weights():
    X, y, visits = shiva()
    with pytest.warns(OverlapWarning, match="carry the weight in arm 0"):
        CensoringWeights(times=250, n_bootstrap=0).fit(X, y, visits=visits)


def test_shiva_has_trtswitchs_switch_models_and_weights():
    X, y, visits = shiva(progression=False)
    model = CensoringWeights(n_bootstrap=0).fit(X, y, visits=visits)
    found = model.diagnostics_.models.query("term in ['ps', 'ttc', 'tran']").estimate
    assert found.tolist() == close([0.103479, -0.480378, 0.295829, 0.261143, -0.408176, 1.053347])
    assert model.adjusted_data_.weight.max() == pytest.approx(59.9, abs=0.05)
    # trtswitch's weights also count the hazard at the time itself.
    assert hazard_ratio(model.adjusted_data_) == pytest.approx(1.215, abs=0.006)
