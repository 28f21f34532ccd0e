import numpy as np
import pytest

from imcp_ros.studies.online import aci, enbpi, pid

RNG = np.random.default_rng(0)
CALIBRATION, TESTS = RNG.random((1000, 2)), RNG.random((4000, 2))


@pytest.mark.parametrize("method", [pid, enbpi, aci])
def test_a_radius_uses_earlier_errors_only(method):
    changed = TESTS[:400].copy()
    changed[200:] = 5
    before, after = (method(CALIBRATION, tests, 0.1) for tests in (TESTS[:400], changed))
    assert (before[:201] == after[:201]).all()
    assert (before[-1] < after[-1]).all()


@pytest.mark.parametrize("method", [pid, enbpi, aci])
def test_coverage_recovers_from_a_shift(method):
    shifted = TESTS * [1.08, 0.95]
    covered = (shifted <= method(CALIBRATION, shifted, 0.1))[2000:]
    assert covered.mean(axis=0) == pytest.approx([0.9, 0.9], abs=0.015)
