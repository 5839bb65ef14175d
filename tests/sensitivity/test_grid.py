"""Many settings at once."""

import pandas as pd
import pytest

from pscausal import PrincipalSurvival, sensitivity
from pscausal._inference import bootstrap as _bootstrap
from pscausal._nuisances import crossfit as _crossfit
from tests.helpers import TIMES


@pytest.mark.parametrize("n_bootstrap", [0, 3])
def test_the_grid_equals_single_settings_and_refits_once_per_replicate(
    trial, monkeypatch, n_bootstrap
):
    model = PrincipalSurvival(times=TIMES, n_knots=8, n_bootstrap=n_bootstrap, random_state=0)
    model.fit(*trial)
    fits, fit_fold = [], _bootstrap.fit_fold
    for module in (_bootstrap, _crossfit):
        monkeypatch.setattr(module, "fit_fold", lambda *a: fits.append(1) or fit_fold(*a))
    monkeypatch.setattr(sensitivity._grid, "COMPACT", 70)  # several batches
    table = sensitivity.grid(
        model, xi0=[-0.2, 0.1], xi1=[0, 0.3], zeta=[0, 0.2], eta1=2, scale="risk_ratio"
    )
    assert len(fits) == n_bootstrap and len(table) == 4 * (3 + 4) * 3
    for (xi0, xi1, zeta), rows in table.groupby(["xi0", "xi1", "zeta"]):
        expected = model.sensitivity(xi0, xi1, zeta, eta1=2).effects("risk_ratio")
        pd.testing.assert_frame_equal(
            rows[list(expected)].reset_index(drop=True), expected, rtol=1e-7
        )


def test_the_grid_takes_listed_settings(model):
    table = sensitivity.grid(model, [{}, {"xi0": 0.1, "xi1": -0.1}], zeta=[0, 0.1])
    assert table[["xi0", "xi1", "zeta"]].drop_duplicates().to_numpy().tolist() == [
        [0, 0, 0],
        [0, 0, 0.1],
        [0.1, -0.1, 0],
        [0.1, -0.1, 0.1],
    ]
    with pytest.raises(ValueError, match="Did you mean 'xi0'"):
        sensitivity.grid(model, [{"xi_0": 1}])
