import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from imcp_ros.conformal.quantile import (
    cliff,
    conformal_quantile,
    conformal_rank,
    dependent_quantile,
    samples_needed,
)
from imcp_ros.errors import ImcpError

ALPHAS = st.integers(1, 999).map(lambda thousandths: thousandths / 1000)
CONFIDENCES = st.sampled_from([0.6, 0.85, 0.95, 0.9995])


def shuffled(n):
    return np.random.default_rng(0).permutation(n) + 1.0


@pytest.mark.parametrize(
    ("n", "alpha", "quantile"), [(9, 0.1, 9), (19, 0.1, 18), (99, 0.1, 90), (149, 0.18, 123)]
)
def test_known_quantiles(n, alpha, quantile):
    assert conformal_quantile(shuffled(n), alpha) == quantile


def test_too_few_samples_are_refused_with_the_number_needed():
    with pytest.raises(ImcpError, match=r"18 .* at least 19\."):
        conformal_quantile(shuffled(18), 0.05)
    with pytest.raises(ImcpError, match=r"confidence 0\.95 needs at least 59\."):
        conformal_quantile(shuffled(58), 0.05, 0.95)
    with pytest.raises(ImcpError, match="too few"):
        conformal_quantile(np.empty(0), 0.5)


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 5, float("nan")])
def test_an_impossible_alpha_is_refused(alpha):
    with pytest.raises(ImcpError, match="alpha must be between 0 and 1"):
        conformal_rank(100, alpha)


@pytest.mark.parametrize("confidence", [0, 1, -0.1, 95, float("nan")])
def test_an_impossible_confidence_is_refused(confidence):
    with pytest.raises(ImcpError, match="confidence must be between 0 and 1"):
        conformal_rank(100, 0.1, confidence)
    with pytest.raises(ImcpError, match="confidence must be between 0 and 1"):
        samples_needed(0.1, confidence)


def test_the_rank_is_exact_where_floats_round():
    for percent in range(1, 100):
        for n in range(9, 400, 10):
            assert conformal_rank(n, percent / 100) == -(-(n + 1) * (100 - percent) // 100)


@given(ALPHAS, st.none() | CONFIDENCES)
def test_the_number_needed_is_the_least_that_is_accepted(alpha, confidence):
    n = samples_needed(alpha, confidence)
    assert conformal_rank(n, alpha, confidence) <= n
    assert conformal_rank(n - 1, alpha, confidence) > n - 1


def test_each_of_the_scores_is_covered_by_the_others_as_often_as_promised():
    scores = shuffled(50)
    covered = [scores[k] <= conformal_quantile(np.delete(scores, k), 0.1) for k in range(50)]
    assert sum(covered) == 45


@given(st.integers(1, 5000), ALPHAS, CONFIDENCES)
def test_confidence_takes_the_least_rank_that_the_beta_law_allows(extra, alpha, confidence):
    n = samples_needed(alpha, confidence) + extra
    rank = conformal_rank(n, alpha, confidence)
    assert beta.sf(1 - alpha, rank, n + 1 - rank) >= confidence - 1e-9
    if rank > conformal_rank(n, alpha):
        assert beta.sf(1 - alpha, rank - 1, n + 2 - rank) < confidence + 1e-9


def test_confidence_holds_in_simulation_and_the_plain_quantile_is_a_coin_toss():
    sets = np.random.default_rng(0).random((1000, 500))  # a uniform score is its own coverage
    assert np.mean([conformal_quantile(s, 0.1, 0.9) >= 0.9 for s in sets]) == pytest.approx(
        0.92, abs=0.035
    )
    assert np.mean([conformal_quantile(s, 0.1) >= 0.9 for s in sets]) < 0.6


def test_dependence_can_only_raise_the_quantile():
    scores = shuffled(1000)
    quantiles = [dependent_quantile(scores, 0.1, None, n) for n in (1000, 400, 100, 5)]
    assert 901 == quantiles[0] < quantiles[1] < quantiles[2] <= quantiles[3] <= 1000


def with_shocks(n, share):
    rng = np.random.default_rng(0)
    return rng.uniform(0, 0.02, n) + 3.0 * (np.arange(n) < share * n)


@pytest.mark.parametrize("share", [0.022, 0.027])
def test_a_cliff_is_found_from_either_side(share):
    assert cliff(with_shocks(8000, share), 0.025) == pytest.approx((0.02, 3.0), abs=0.01)


def test_more_samples_or_another_alpha_leave_the_cliff():
    assert cliff(with_shocks(50_000, 0.022), 0.025) is None
    assert cliff(with_shocks(8000, 0.022), 0.05) is None
    assert cliff(with_shocks(8000, 0.022), 0.01) is None


@pytest.mark.parametrize("n", [100, 1000, 20_000])
def test_smooth_or_equal_scores_have_no_cliff(n):
    assert cliff(np.abs(np.random.default_rng(0).standard_normal(n)), 0.01) is None
    assert cliff(np.zeros(n), 0.01) is None
