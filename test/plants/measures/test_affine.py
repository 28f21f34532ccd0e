import numpy as np
import pytest

from imcp_ros.errors import ImcpError
from imcp_ros.plants import gaussian_law

A = np.array([[0.9, 0.3], [-0.2, 0.6]])
NOISE = np.array([[0.04, 0.01], [0.01, 0.02]])


def test_a_scalar_system_has_the_textbook_law():
    law = gaussian_law(0.8, 0.36, offset=1)
    assert law.mean == pytest.approx([5])
    assert law.covariance == pytest.approx(np.ones((1, 1)))


def test_the_law_is_the_sum_of_all_earlier_noise():
    law = gaussian_law(A, NOISE, [1, -1])
    powers = [np.linalg.matrix_power(A, k) for k in range(300)]
    np.testing.assert_allclose(law.covariance, sum(p @ NOISE @ p.T for p in powers))
    np.testing.assert_allclose(law.mean, sum(p @ [1, -1] for p in powers))


def test_draws_have_the_laws_moments():
    n, law = 40_000, gaussian_law(A, NOISE, [1, -1])
    draws = law.sample(n, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(law.covariance), (draws - law.mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(n)
    assert np.abs(np.cov(white) - np.eye(2)).max() < 4 * np.sqrt(2 / n)


def test_a_channel_that_no_noise_reaches_is_constant():
    law = gaussian_law(0.5 * np.eye(2), np.diag([1, 0]), [0, 1])
    assert set(law.sample(10, np.random.default_rng(0))[:, 1]) == {2}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1.0, 1), "no invariant measure"),
        ((-1.1, 1), "no invariant measure"),
        (([[0.6, -0.8], [0.8, 0.6]], NOISE), "no invariant measure"),
        (([[1, 2, 3]], 1), "square"),
        ((A, 1), "needs that shape"),
        ((A, NOISE, [1, 2, 3]), "needs that shape"),
        ((A, [[1, 2], [2, 1]]), "negative eigenvalue"),
        ((A, [[1, 0.5], [0, 1]]), "symmetric"),
        ((np.nan, 1), "NaN"),
        (("fast", 1), "array of numbers"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ImcpError, match=words):
        gaussian_law(*arguments)
