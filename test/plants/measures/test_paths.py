from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import kstest

from imcp_ros.errors import ImcpError
from imcp_ros.plants import gaussian_law, independent_paths

LAW = gaussian_law(0.8, 0.36)


def step_in_place(x, rng):
    x *= 0.8
    x += 0.6 * rng.standard_normal(x.shape)
    return x


def test_paths_are_stationary_and_independent_of_one_another():
    n = 10_000
    paths = independent_paths(step_in_place, LAW, n, 4)
    assert paths.shape == (n, 4, 1)
    x = paths[:, :, 0]
    assert all(kstest(column, "norm").pvalue > 0.001 for column in x.T)
    assert np.corrcoef(x[:, 0], x[:, 1])[0, 1] == pytest.approx(0.8, abs=4 * 0.36 / np.sqrt(n))
    assert abs(np.corrcoef(x[:-1, -1], x[1:, 0])[0, 1]) < 4 / np.sqrt(n)


def test_the_seed_fixes_the_paths():
    first, again, other = (independent_paths(step_in_place, LAW, 5, seed=s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda x, rng: x[0], LAW, 5), "one successor for each row"),
        ((lambda x, rng: None, LAW, 5), "one successor for each row"),
        ((step_in_place, SimpleNamespace(sample=lambda n, rng: np.ones(n)), 5), "5, channels"),
        ((step_in_place, LAW, 1e4), "whole number"),
        ((step_in_place, LAW, 5, 1), "at least 2"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ImcpError, match=words):
        independent_paths(*arguments)
