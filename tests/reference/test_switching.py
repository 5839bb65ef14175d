"""A window and a landmark against outside values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival, make_target
from pscausal.exceptions import TimingWarning
from tests.helpers import EXACT, load_study, reference, study_file, switching_trial

FIELDS = ["assigned", "received", "time", "event", "switch_time"]


def test_a_window_gives_the_literal_implementations_curves_and_shares():
    rows, expected = reference("switch"), reference("expected_switch")
    with pytest.raises(ValueError, match="after the end of follow-up in 28 rows, at positions 84,"):
        make_target(**rows[FIELDS])
    model = PrincipalSurvival(times=expected.time.unique(), window=1, **EXACT)
    result = model.fit(*switching_trial()).result_  # mended as that error says
    assert_allclose(result.survival().estimate, expected.estimate, rtol=0, atol=1e-8)
    assert_allclose(result.strata().estimate, expected.share.unique(), rtol=0, atol=1e-8)


def test_immdef_with_a_window_a_landmark_and_neither():
    d = pd.read_csv(study_file("immdef.csv"))
    seen = {"assigned": d.imm, "received": d.imm | d.xo, "time": d.progyrs, "event": d.prog}
    y = make_target(**seen, switch_time=d.xoyrs.where(d.xo == 1))
    result = PrincipalSurvival(times=[1, 2], window=2).fit(None, y).result_
    assert_allclose(result.effects().estimate, [0.0152, 0.0209, 0.0172, 0.0531], atol=5e-5)
    assert result.strata().estimate[0] == pytest.approx(0.5968, abs=5e-5)
    assert "190 left follow-up sooner" in result.notes[0]  # in arm 1, nobody switches
    model = PrincipalSurvival(times=2, landmark=1).fit(None, y)
    assert_allclose(model.result_.effects().estimate, [0.0201, 0.0416], atol=5e-5)
    assert model.diagnostics_.landmark.reached.tolist() == [443, 451]
    with pytest.warns(TimingWarning, match="Receipt looks late.*assigned=0 and received=1"):
        naive = PrincipalSurvival(times=[1, 2]).fit(None, make_target(**seen)).result_
    assert_allclose(naive.effects().estimate, [0.069, 0.108, -0.072, -0.084], atol=5e-4)


@pytest.mark.parametrize("name", ["jtpa", "ist_aspirin", "illinois"])
def test_receipt_does_not_look_late_in_real_studies(name):
    model = PrincipalSurvival(inference="influence").fit(None, load_study(name)[1])
    assert not np.any(["looks late" in text for text in model.diagnostics_.warnings])
