from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imcp_ros.conformal.propagation import (
    ball_half_widths,
    linear_half_widths,
    lipschitz_constants,
    lipschitz_radii,
)

HORIZON = 8
QUANTILE = 0.7
ROUNDING = 1 + 1e-9


@st.composite
def systems(draw):
    """Lag matrices from contracting to unstable, a score with mixed units, and a generator."""
    channels, lags = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    matrices = draw(st.floats(0, 1.5)) * rng.standard_normal((lags, channels, channels))
    mixing = np.linalg.qr(rng.standard_normal((channels, channels)))[0]
    return list(matrices), mixing * 10 ** rng.uniform(-2, 2, channels), rng


def errors_from(residuals, matrices):
    """The true path less the predicted one, for (horizon, paths, channels) residuals."""
    errors = []
    for residual in residuals:
        carried = sum(e @ a.T for a, e in zip(matrices, errors[::-1], strict=False))
        errors.append(residual + carried)
    return np.array(errors)


def both_tubes(matrices, whiten, horizon=HORIZON):
    radii = lipschitz_radii(QUANTILE, lipschitz_constants(matrices, whiten), horizon)
    linear = linear_half_widths(QUANTILE, matrices, whiten, horizon)
    return radii, ball_half_widths(radii, whiten), linear


@given(systems())
def test_scores_within_the_quantile_keep_the_path_inside_both_tubes(system):
    matrices, whiten, rng = system
    white = rng.standard_normal((HORIZON, 200, len(whiten)))
    white *= QUANTILE / np.linalg.norm(white, axis=2, keepdims=True)
    white[:, :50] *= rng.random((HORIZON, 50, 1))
    errors = errors_from(white @ np.linalg.inv(whiten).T, matrices)
    radii, _, linear = both_tubes(matrices, whiten)
    assert (np.linalg.norm(errors @ whiten.T, axis=2) <= ROUNDING * radii[:, None]).all()
    assert (np.abs(errors) <= ROUNDING * linear[:, None]).all()


@given(systems())
def test_the_worst_residuals_reach_the_edge_of_the_linear_tube(system):
    matrices, whiten, _ = system
    size = HORIZON * len(whiten)
    impulses = np.eye(size).reshape(size, HORIZON, -1).swapaxes(0, 1)
    last = errors_from(impulses @ np.linalg.inv(whiten).T, matrices)[-1]
    worst = QUANTILE * np.linalg.norm(last.reshape(HORIZON, len(whiten), -1), axis=1).sum(axis=0)
    np.testing.assert_allclose(both_tubes(matrices, whiten)[2][-1], worst)


@given(systems())
def test_linear_is_never_wider_than_lipschitz(system):
    _, box, linear = both_tubes(*system[:2])
    assert (linear <= ROUNDING * box).all()


@given(st.floats(0, 2), st.integers(0, 2**32))
def test_a_nonlinear_predictor_stays_inside_the_lipschitz_tube(constant, seed):
    rng = np.random.default_rng(seed)
    true = predicted = rng.standard_normal(200)
    for radius in lipschitz_radii(QUANTILE, [constant], HORIZON):
        true = constant * np.sin(true) + QUANTILE * rng.choice([-1, 1], 200)
        predicted = constant * np.sin(predicted)
        assert np.abs(true - predicted).max() <= ROUNDING * radius


@pytest.mark.parametrize("constant", [0, 1, 1 - 2**-53, 1 + 2**-52, 1 + 1e-12, 1 - 1e-9, 1.01])
def test_radii_are_exact_at_and_near_one(constant):
    exact = np.cumsum([Fraction(constant) ** k for k in range(100)]).astype(float)
    np.testing.assert_allclose(lipschitz_radii(1.0, [constant], 100), exact, rtol=1e-14)


@given(st.floats(0, 0.98))
def test_a_contraction_has_a_bounded_tube(constant):
    radii = lipschitz_radii(QUANTILE, [constant], 1000)
    assert (np.diff(radii) >= 0).all()
    assert radii[-1] == pytest.approx(QUANTILE / (1 - constant))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", [3.0, 1e6])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_an_unstable_predictor_does_not_overflow(gain, unit):
    matrices = [gain * np.array([[1, -1], [1, 1.0]]), -gain * np.eye(2)]
    for widths in both_tubes(matrices, unit * np.eye(2), horizon=1000):
        assert np.isfinite(widths**2).all()
        assert (np.diff(widths, axis=0) >= 0).all()
        assert (widths[-1] > 1e100).all()
