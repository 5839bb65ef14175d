"""The range of each parameter."""

import pytest

from pscausal import sensitivity
from pscausal.exceptions import SensitivityWarning


def test_bounds_are_where_a_share_reaches_zero_and_a_curve_reaches_one(aspirin):
    limits = sensitivity.bounds(aspirin).set_index("parameter")
    complier, always, _ = aspirin.result_.strata().estimate
    assert limits.upper["zeta"] == pytest.approx(1 - complier / min(complier + always, 1 - always))
    with pytest.raises(ValueError, match=f"bound {limits.upper['zeta']:.3f}"):
        aspirin.sensitivity(zeta=0.3)
    with pytest.raises(ValueError, match="leaves a stratum no share"):
        aspirin.sensitivity(zeta=lambda X: 0.3 + 0.1 * X.female)
    for name in ("xi0", "xi1"):
        for limit in limits.loc[name]:
            inside = aspirin.sensitivity(**{name: 0.999 * limit})
            assert 0.999 < inside.survival().estimate.max() < 1
            assert not any("above 1" in note for note in inside.notes)
            with pytest.warns(SensitivityWarning, match=f"above 1.*{limit:.3f}"):
                aspirin.sensitivity(**{name: 1.01 * limit})
    with pytest.warns(SensitivityWarning, match="1 of 2 settings") as caught:
        assert sensitivity.grid(aspirin, xi0=[0, 2]).groupby("xi0").admissible.all().tolist() == [
            True,
            False,
        ]
    assert caught[0].filename == __file__
