"""A short part of benchmarks/timing.py."""

import pytest

from benchmarks.robots import one_log
from benchmarks.timing import SPOILERS, Robot, untouched
from imcp_ros.calibration.choice import Request


@pytest.fixture(scope="module")
def turtlebot(data):
    return Robot(one_log(data / "turtlebot3/drive", Request(["/odom"], ["/cmd_vel"])))


@pytest.mark.parametrize("how", ["half lost", "25% slower"])
def test_a_spoilt_turtlebot_is_still_judged_and_its_stall_found(turtlebot, how):
    spoil = SPOILERS[how]
    spoilt = turtlebot.calibrate(spoil)
    for calibration, replayed in ((spoilt, untouched), (turtlebot.plain, spoil), (spoilt, spoil)):
        found = turtlebot.outcome(calibration, replayed)
        assert found.judged >= 0.9
        assert found.coverage >= 0.98
        assert not found.faults
        assert max(turtlebot.stall_delays(calibration, replayed)) <= 1


@pytest.mark.parametrize("how", ["0.8 s gaps", "fourfold"])
def test_gaps_and_a_moving_rate_leave_a_turtlebot_judged(turtlebot, how):
    found = turtlebot.outcome(turtlebot.plain, SPOILERS[how])
    assert (found.judged >= 0.9, found.coverage >= 0.98, found.faults) == (True, True, 0)
