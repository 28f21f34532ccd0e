import numpy as np
import pytest
from scipy.stats import binom

from imcp_ros.errors import ImcpError
from imcp_ros.plants import chain_law


def test_the_periodic_ehrenfest_urn_has_the_binomial_law():
    balls = np.arange(1, 61)
    urn = np.diag(balls / 60, -1) + np.diag(balls[::-1] / 60, 1)
    expected = binom.pmf(np.arange(61), 60, 0.5)
    np.testing.assert_allclose(chain_law(urn).probabilities, expected, atol=1e-13)


def test_draws_are_the_given_states_in_their_shares():
    law = chain_law([[0.9, 0.1], [0.3, 0.7]], states=[[0, 5], [1, 7]])
    draws = law.sample(10_000, np.random.default_rng(0))
    assert set(map(tuple, draws)) == {(0, 5), (1, 7)}
    assert draws[:, 0].mean() == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / 10_000))


def test_a_state_that_is_left_for_good_has_no_weight():
    assert chain_law([[0.5, 0.5], [0, 1]]).probabilities.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]],), "no unique invariant measure: it has 2"),
        (([[0.9, 0.3], [0.1, 0.7]],), "Row 0"),
        (([[0, 1], [1.5, -0.5]],), "Row 1"),
        (([[0, 1], [1, 0]], [1, 2, 3]), "needs 2 rows"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ImcpError, match=words):
        chain_law(*arguments)
