import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

from imcp_ros.errors import ImcpError
from imcp_ros.plants import long_run_law
from imcp_ros.plants.rotational import Rotational


def linear(a, noise=1.0, push=0.0):
    return lambda x, rng: x @ np.atleast_2d(a).T + push + noise * rng.standard_normal(x.shape)


def draws(law):
    """Few enough that the pool's own error is small beside the test's."""
    return law.sample(3000, np.random.default_rng(0))


def test_a_far_start_is_forgotten():
    law = long_run_law(linear(0.8, 0.6, 1.0), [1e6])
    assert kstest(draws(law)[:, 0], "norm", (5, 1)).pvalue > 0.001


def test_the_benchmark_plant_has_its_exact_measure():
    plant = Rotational()
    pooled = draws(long_run_law(plant.advance, [1, 0, 0], runs=10, steps=5000))
    exact = plant.invariant(3000, np.random.default_rng(1))
    assert all(ks_2samp(pooled[:, k], exact[:, k]).pvalue > 0.001 for k in range(3))


def test_heavy_tails_and_a_point_of_rest_are_measures_too():
    law = long_run_law(lambda x, rng: 0.5 * x + rng.standard_cauchy(x.shape), [0])
    assert kstest(draws(law)[:, 0], "cauchy", (0, 2)).pvalue > 0.001
    assert np.abs(long_run_law(linear(0.9, 0.0), [1], runs=1).points).max() < 1e-12


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (linear(1.0), [0]),
        (linear(1.0, 0.0, 0.1), [0]),
        (linear(-1.01), [0]),
        (linear(3.0), [0]),
        (linear([[0.6, -0.8], [0.8, 0.6]]), [0, 0]),
        (lambda x, rng: np.sign(x) + rng.uniform(-0.1, 0.1, x.shape), [[-1], [1]]),
    ],
    ids=["walk", "drift", "growing swing", "overflow", "undamped", "two wells"],
)
def test_a_system_without_one_measure_is_refused(step, start):
    with pytest.raises(ImcpError, match="no invariant measure"):
        long_run_law(step, start)


def test_the_refusal_names_the_channel():
    with pytest.raises(ImcpError, match="Channel 1 "):
        long_run_law(linear(np.diag([0.5, 1.0])), [0, 0], steps=501)
