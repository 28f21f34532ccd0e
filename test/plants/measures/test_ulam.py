import numpy as np
import pytest
from scipy.stats import kstest

from imcp_ros.errors import ImcpError
from imcp_ros.plants import gaussian_law, ulam_law


def test_the_gauss_map_has_gausss_law():
    law = ulam_law(lambda x, rng: 1 / x % 1, 0, 1, 100, draws_per_cell=2000)
    draws = law.sample(10_000, np.random.default_rng(0))[:, 0]
    assert kstest(draws, lambda x: np.log2(1 + x)).pvalue > 0.001


def test_a_noisy_affine_system_has_its_gaussian_law():
    a = np.array([[0.5, 0.3], [0.0, -0.4]])
    law = ulam_law(
        lambda x, rng: x @ a.T + [1, 0] + rng.standard_normal(x.shape), [-4, -6], [8, 6], [30, 36]
    )
    exact, n = gaussian_law(a, np.eye(2), [1, 0]), 10_000
    draws = law.sample(n, np.random.default_rng(0))
    variance = exact.covariance.max()
    grid_error = 3 * 0.4**2 / 12  # each step rounds to a cell, and spreads over it again
    np.testing.assert_allclose(draws.mean(axis=0), exact.mean, atol=4 * np.sqrt(variance / n))
    np.testing.assert_allclose(
        np.cov(draws.T), exact.covariance, atol=4 * variance * np.sqrt(2 / n) + grid_error
    )


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda x, rng: x + 0.01 * rng.standard_normal(x.shape), "no invariant measure"),
        (lambda x, rng: x + 0.1, "no invariant measure"),
        (lambda x, rng: 0.5 * np.sign(x), "no unique invariant measure"),
    ],
)
def test_a_system_without_one_measure_is_refused(step, words):
    with pytest.raises(ImcpError, match=words):
        ulam_law(step, -1, 1)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ((1, 0), "lower < upper"),
        (([0, 0], [1]), "each channel"),
        (([0, 0], [1, 1], [5, 5, 5]), "2 channels"),
        ((0, 1, 2.5), "whole number"),
        (([0] * 20, [1] * 20), "too many"),
    ],
)
def test_a_bad_grid_is_refused(grid, words):
    with pytest.raises(ImcpError, match=words):
        ulam_law(lambda x, rng: x, *grid)
