import numpy as np
import pytest

from imcp_ros.conformal.quantile import conformal_quantile
from imcp_ros.studies.baselines import cqr, full_conformal, weighted_radii


def test_full_conformal_ends_where_refitting_stops_accepting():
    rng = np.random.default_rng(0)
    x, test_x = rng.standard_normal((60, 3)), rng.standard_normal((5, 3))
    y = x @ [1, 2, 3] + rng.standard_t(3, 60)

    def accepted(point, candidate):
        all_x, all_y = np.vstack([x, point]), np.append(y, candidate)
        residuals = np.abs(all_y - all_x @ np.linalg.lstsq(all_x, all_y, rcond=None)[0])
        return residuals[-1] <= conformal_quantile(residuals[:-1], 0.1)

    for point, (low, high) in zip(test_x, full_conformal(x, y, test_x, 0.1).T, strict=True):
        candidates = (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
        assert [accepted(point, c) for c in candidates] == [False, True, True, False]


def test_cqr_follows_noise_that_grows_with_the_state():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 5, (4000, 1))
    ends = cqr(x, x[:, 0] * rng.uniform(0, 1, 4000), np.array([[2.0], [4.0]]), 0.2)
    np.testing.assert_allclose(ends, [[0.2, 0.4], [1.8, 3.6]], atol=0.15)


def test_equal_weights_give_the_plain_quantile():
    scores = np.random.default_rng(0).random(100)
    radii = weighted_radii(scores, np.ones(100), np.array([1.0, 50.0]), 0.1)
    assert radii.tolist() == [conformal_quantile(scores, 0.1), np.inf]


def test_weights_undo_a_shift():
    scores = np.sqrt(np.random.default_rng(0).random(20_000))  # density 2s, against a uniform law
    assert weighted_radii(scores, 0.5 / scores, np.ones(1), 0.2) == pytest.approx([0.8], abs=0.015)
