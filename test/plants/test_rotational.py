import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

from imcp_ros.plants.rotational import Rotational
from imcp_ros.plants.simulation import simulate

PLANT = Rotational()


def turns(states):
    return np.arctan2(states[:, 1], states[:, 0]) / (2 * np.pi) % 1


def noise_between(states, following):
    shock = 3.0 * (turns(states) < 0.022)
    return following[:, 2] - 0.95 * states[:, 2] - shock


def test_a_run_follows_the_papers_equations_without_gathering_rounding():
    states = simulate("rotational", 200_000, 0).states
    np.testing.assert_allclose(np.diff(turns(states)) % 1, (5**0.5 - 1) / 2, rtol=0, atol=1e-14)
    noise = noise_between(states[:-1], states[1:])
    assert np.abs(noise).max() <= 0.02
    assert kstest(noise, "uniform", (-0.02, 0.04)).pvalue > 0.001


def test_advance_follows_the_same_equations():
    rng = np.random.default_rng(0)
    states = PLANT.invariant(20_000, rng)
    following = PLANT.advance(states, rng)
    np.testing.assert_allclose((turns(following) - turns(states)) % 1, (5**0.5 - 1) / 2)
    assert kstest(noise_between(states, following), "uniform", (-0.02, 0.04)).pvalue > 0.001


def test_the_dynamics_preserve_the_invariant_measure():
    rng = np.random.default_rng(1)
    fresh, moved = PLANT.invariant(20_000, rng), PLANT.invariant(20_000, rng)
    for _ in range(60):
        moved = PLANT.advance(moved, rng)
    assert kstest(turns(fresh), "uniform").pvalue > 0.001
    assert ks_2samp(fresh[:, 2], moved[:, 2]).pvalue > 0.001
    assert fresh[:, 2].mean() == pytest.approx(3 * 0.022 / 0.05, abs=4 * moved[:, 2].std() / 141)


def test_z_given_the_phase_is_the_earlier_shocks_and_the_stationary_noise():
    states = PLANT.invariant(4000, np.random.default_rng(2))
    ages = np.arange(400)
    earlier = (turns(states)[:, None] - (ages + 1) * (5**0.5 - 1) / 2) % 1
    noise = states[:, 2] - 3.0 * (earlier < 0.022) @ 0.95**ages
    assert kstest(noise, "norm", (0, 0.02 / np.sqrt(3 * (1 - 0.95**2)))).pvalue > 0.001


def test_a_run_starts_from_the_invariant_measure():
    first = [simulate("rotational", 1, seed).states[0, 2] for seed in range(200)]
    assert ks_2samp(first, simulate("rotational", 20_000, 0).states[:, 2]).pvalue > 0.001
