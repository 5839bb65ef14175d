"""The measures against other software's, on other people's trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import IntentionToTreat, make_target
from tests.helpers import load_study, study_file

LIMITS = ["estimate", "lower", "upper"]


def summaries(name, time):
    if name == "checkmate":
        d = pd.read_csv(study_file("checkmate214.csv"))
        y = make_target(assigned=d.arm, received=d.arm, time=d.time, event=d.status)
    else:
        y = load_study(name)[1]
    return IntentionToTreat(times=time).fit(None, y).summaries().set_index("measure")


# From R's survival::coxph, with Efron's rule and follow-up cut at the time.
@pytest.mark.parametrize(
    ("name", "time", "expected"),
    [
        ("checkmate", 21, [0.8097, 0.6718, 0.9758]),
        ("jtpa", 540, [1.1361, 1.0747, 1.2011]),
        ("ist_aspirin", 180, [0.9506, 0.8949, 1.0098]),
        ("illinois", 25, [1.1325, 1.0704, 1.1981]),
    ],
)
def test_the_hazard_ratio_without_covariates_is_coxs(name, time, expected):
    found = summaries(name, time).loc["hazard_ratio", LIMITS].to_numpy(float)
    assert_allclose(np.log(found), np.log(expected), atol=0.005)


def test_checkmate_has_the_medians_means_and_rates_of_survival_and_survah():
    table = summaries("checkmate", 21)
    arms = table[["arm0", "arm1"]]
    assert_allclose(arms.loc["median_difference"], [8.33, 11.4])
    assert_allclose(arms.loc["rmst_difference"], [11.014, 12.229], atol=0.002)
    assert_allclose(1 - arms.loc["risk_difference"], [0.2762, 0.4000], atol=0.001)
    rate = table.loc["event_rate_ratio", LIMITS].to_numpy(float)
    assert_allclose(np.log(rate), np.log([0.7466, 0.6078, 0.9172]), atol=0.005)
    # Between R's limits on the log scale and on the log-log one.
    medians = table.loc["median_difference"]
    assert 7.02 <= medians.arm0_lower <= 7.04
    assert 8.34 <= medians.arm1_lower <= 8.67
    assert (medians.arm0_upper, medians.arm1_upper) == (10.7, 15.5)
