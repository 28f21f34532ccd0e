import numpy as np
import pytest
from scipy.signal import lfilter

from imcp_ros.conformal import dependence
from imcp_ros.conformal.regression import Regression, cross_fit
from imcp_ros.conformal.scale import Scale
from imcp_ros.conformal.scale_fit import fit_scale
from imcp_ros.conformal.score import fit_whitening
from imcp_ros.conformal.smoothing import smoothed
from imcp_ros.conformal.window import Layout


def autoregressive(rho, count, seed):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("steps", [1, 16, 17, 5000])
def test_smoothing_by_blocks_equals_the_recursion(steps):
    values, before = np.random.default_rng(0).normal(size=(3, steps)), np.array([0.0, 1.0, -2.0])
    for kept in (0.5, 0.999):
        expected = lfilter([0.3], [1, -kept], values, zi=kept * before[:, None])[0]
        np.testing.assert_allclose(smoothed(values, kept, 0.3, before), expected, atol=1e-10)


def test_ridge_that_spares_a_targets_own_regressors_equals_the_direct_solution():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 300))
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    y = rng.normal(size=(2, 4)) @ x
    own = [np.array([0]), np.array([2, 3])]
    slopes, _ = Regression(x, y, own, np.ones(300)).solve(1.0, rounds=1)
    for target, free in enumerate(own):
        penalty = np.where(np.isin(np.arange(4), free), 0, 300.0)
        direct = np.linalg.solve(x @ x.T + np.diag(penalty), x @ y[target])
        np.testing.assert_allclose(slopes[target], direct, atol=1e-3)


def test_a_cross_fit_judges_each_block_by_least_squares_on_the_others():
    rng = np.random.default_rng(7)
    x = np.vstack([rng.normal(5, 2, (3, 400)), np.ones(400)])
    y = np.array([[x[0] - 2 * x[1] + rng.normal(0, 0.1, 400)], [rng.normal(size=400)]])
    weights, held_out = cross_fit(x, y, np.ones(400, bool), [np.arange(3)])
    others = np.linalg.lstsq(x[:, 100:].T, y[0, 0, 100:], rcond=None)[0]
    np.testing.assert_allclose(weights[0, 0], [1, -2, 0, 0], atol=0.1)
    np.testing.assert_allclose(held_out[0, 0, :100], others @ x[:, :100], atol=0.04)
    assert not weights[1, 0, :3].any()


def test_outliers_do_not_bend_the_fit():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1, 2000))
    y = 2 * x + rng.normal(0, 0.1, 2000) + 100 * (x > 2)
    slopes, intercepts = Regression(x, y, [np.array([0])], np.ones(2000)).solve(1e-9)
    assert np.polyfit(x[0], y[0], 1)[0] > 6
    assert (slopes[0, 0], intercepts[0]) == pytest.approx((2, 0), abs=0.03)


@pytest.mark.parametrize(("slope", "expected"), [(0.0, [1, 1]), (2.0, [1, 3])])
def test_the_scale_follows_the_motion_only_if_the_errors_do(slope, expected):
    rng = np.random.default_rng(2)
    histories = np.vstack([rng.uniform(-1, 1, 4000), np.ones(4000)])
    errors = rng.laplace(size=(1, 4000)) * (1 + slope * abs(histories[0]))
    scale = fit_scale(
        Layout(1, 0, 0, 1), np.zeros((1, 2)), histories, errors, np.array([1e-6]), np.array([False])
    )
    assert scale(np.array([[0.0, 1.0], [1.0, 1.0]]))[0] == pytest.approx(expected, rel=0.15)
    assert scale.weights.any() == bool(slope)


def test_a_folded_scale_is_the_same_scale():
    rng = np.random.default_rng(3)
    scale = Scale(rng.random(2), rng.random((2, 3)), rng.normal(size=(3, 4)), np.array([0, 0.5, 2]))
    histories = np.vstack([rng.normal(size=(3, 50)), np.ones(50)])
    weights, probes = scale.folded()
    np.testing.assert_allclose(weights @ abs(probes @ histories), scale(histories))


def test_whitening_evens_out_units_and_correlation_and_keeps_a_constant_channel():
    noise = np.random.default_rng(4).normal(size=(2, 20_000))
    residuals = np.vstack([1e-3 * noise[0], 1e3 * (0.6 * noise[0] + 0.8 * noise[1]), 0 * noise[0]])
    whitening = fit_whitening(residuals, np.full(3, 1e-6))
    np.testing.assert_allclose(np.cov(whitening @ residuals)[:2, :2], np.eye(2), atol=0.1)
    assert whitening[2, 2] == pytest.approx(1e6)


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_the_correlation_time_of_a_known_process(rho):
    time = dependence.correlation_times(autoregressive(rho, 200_000, 5)[None])[0]
    assert time == pytest.approx((1 + rho) / (1 - rho), rel=0.1)


def test_fitting_and_calibration_blocks_never_touch():
    roles = dependence.split(1000, 99, 10)
    assert not (roles[1:] + roles[:-1] == dependence.FITTING + dependence.CALIBRATION).any()
    assert min(np.sum(roles == role) for role in (dependence.FITTING, dependence.CALIBRATION)) > 450


def test_thinning_by_a_plants_period_misses_no_phase():
    kept = dependence.thinned(np.arange(4000), 8, np.random.default_rng(6))
    assert len(kept) == 500
    assert set(kept % 8) == set(range(8))


@pytest.mark.parametrize("seed", range(5))
def test_a_walk_drifts_and_a_stationary_signal_does_not(seed):
    assert dependence.drifts([autoregressive(1.0, 2000, seed)])
    assert not dependence.drifts([autoregressive(0.95, 2000, seed)])
