import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imcp_ros.conformal.tube import Tube
from imcp_ros.errors import ImcpError


def tube(state=(0.0, 10.0)):
    """The first channel climbs by 1 a step and widens by 0.5. The second stands still."""
    steps = np.arange(1.0, 5)[:, None]
    return Tube(steps * [1, 0] + [0, 10], steps * [0.5, 0] + [0, 0.1], 100.0, 0.5, list(state))


@pytest.mark.parametrize(
    ("lower", "upper", "steps"),
    [
        (None, None, 4),
        (-math.inf, math.inf, 4),
        (None, [3.0, None], 2),
        (None, [2.999, math.inf], 1),
        (None, np.array([1.4, 11]), 0),
        ([0, 9.95], 100, 0),
        (0, 11, 4),
    ],
)
def test_steps_within_limits(lower, upper, steps):
    assert tube().steps_within(lower, upper) == steps


def test_a_state_that_is_outside_already_gives_zero():
    assert tube((0.3, 10)).steps_within(0.2, 11) == 4
    assert tube((0.1, 10)).steps_within(0.2, 11) == 0
    assert tube((11.1, 10)).steps_within(0.2, 11) == 0


@pytest.mark.parametrize(
    ("tolerance", "steps"), [(0, 0), (1, 2), (math.inf, 4), ([1.7, None], 3), ([9, 0.05], 0)]
)
def test_steps_within_a_tolerance(tolerance, steps):
    assert tube().steps_within_tolerance(tolerance) == steps


@given(st.integers(0, 2**32), st.floats(0.5, 4))
def test_the_wait_ends_just_before_the_first_box_that_crosses(seed, limit):
    rng = np.random.default_rng(seed)
    centers, half_widths = rng.normal(size=(8, 2)), rng.uniform(size=(8, 2))
    steps = Tube(centers, half_widths, 0.0, 1.0, [0.0, 0.0]).steps_within(-limit, limit)
    reach = [*(abs(centers) + half_widths).max(axis=1), math.inf]
    assert type(steps) is int
    assert max(reach[:steps], default=0) <= limit < reach[steps]


def test_a_box_that_is_not_finite_ends_the_wait():
    broken = tube()
    broken.centers[2, 1] = math.nan
    assert broken.steps_within(None, None) == 2


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [
        ([0, 0, 0], 1, "lower must be one number, or 2"),
        ([], 1, "lower must be one number"),
        (0, math.nan, "upper must be one number"),
        ("low", 1, "lower must be numbers"),
        ([0, 2], 1, "lower is above upper on channel 1"),
    ],
)
def test_bad_limits_are_refused(lower, upper, words):
    with pytest.raises(ImcpError, match=words):
        tube().steps_within(lower, upper)


def test_a_negative_tolerance_is_refused():
    with pytest.raises(ImcpError, match="must not be negative"):
        tube().steps_within_tolerance([1, -1])


def test_at_gives_the_nearest_step():
    assert tube().times.tolist() == [100.5, 101, 101.5, 102]
    for t, step in [(100, 0), (100.24, 0), (100.26, 1), (100.74, 1), (100.76, 2), (102.24, 4)]:
        center, half_widths = tube().at(t)
        assert (center[0], half_widths[0]) == (step, step / 2)


@pytest.mark.parametrize("t", [99.7, 102.25, math.nan])
def test_at_refuses_a_time_off_the_tube(t):
    with pytest.raises(ImcpError, match="The tube covers the times 100"):
        tube().at(t)
