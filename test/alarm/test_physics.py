"""A short, seeded part of the physics benchmark."""

import math
from dataclasses import replace

import pytest

pytest.importorskip("mujoco", reason="the physics extra is not installed")

from benchmarks.common import judge
from benchmarks.physics.robot import Trial
from benchmarks.physics.scores import ROBOTS, calibrated, outcome, record, trial_of

SEEDS, SECONDS, ONSET = 500, 60, 4.0
SIZES = 1.5, 3, 6


def fault_of(fault, size):
    return replace(trial_of(fault, 1, SEEDS, size), onset=ONSET)


# One test for each robot, since its calibration is most of the cost.
@pytest.mark.parametrize("name", ROBOTS)
def test_a_robot_is_quiet_and_a_larger_fault_is_never_found_later(name):
    robot = ROBOTS[name]
    calibration = calibrated(robot, SEEDS, SECONDS)
    assert not judge(calibration, record(robot, Trial(SEEDS + 9), SECONDS)).faults
    for fault, culprit in robot.faults.items():
        found = [outcome(robot, calibration, fault_of(fault, s), 5) for s in SIZES]
        delays = [delay for delay, _ in found]
        assert delays[0] >= delays[1] >= delays[2], (fault, delays)
        assert delays[1] < math.inf, fault
        assert culprit(1) in found[1][1], fault
