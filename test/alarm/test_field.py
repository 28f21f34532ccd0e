"""Jumps, seams, idle parts and odd commands, each of which a real robot has shown."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.common import as_steps, judge
from imcp_ros import Monitor, calibrate
from imcp_ros.signals.run import Steps

PERIOD, ONSET = 0.05, 400
POSES = [
    f"/{topic}/pose/{f}"
    for topic in ("odom", "map")
    for f in ("position/x", "position/y", "orientation/yaw")
]
COMMANDS = ["/cmd_vel/linear/x", "/cmd_vel/angular/z"]
MAP_X = 3


def orders(steps, seed):
    return (
        np.random.default_rng(seed).uniform([0, -0.8], [0.4, 0.8], (steps // 50, 2)).repeat(50, 0)
    )


def base(commands, seed=0, corrections=0.0):
    """Odometry, and a localiser that corrects itself by so much every five seconds."""
    rng, count = np.random.default_rng(seed), len(commands)
    twist = lfilter([0, 0.25], [1, -0.75], commands, axis=0) + rng.normal(0, 0.003, (count, 2))
    yaw = np.cumsum(twist[:, 1]) * PERIOD
    place = np.cumsum(twist[:, :1] * PERIOD * np.column_stack([np.cos(yaw), np.sin(yaw)]), axis=0)
    pose = np.column_stack([place, yaw])
    shifts = corrections * rng.choice([-1, 1], (count, 1)) * (np.arange(count)[:, None] % 100 == 50)
    located = pose + np.cumsum(shifts, axis=0) * [1, 0, 0] + rng.normal(0, 0.001, (count, 3))
    return Steps(PERIOD * np.arange(count), np.hstack([pose, located]), commands, 0 * commands)


def fitted(run, channels=POSES, inputs=COMMANDS, **options):
    given = {"inputs": [run.inputs], "input_names": inputs} if inputs else {}
    return calibrate([run.states], period=PERIOD, channels=channels, **given, **options)


@pytest.fixture(scope="module")
def located():
    return fitted(base(orders(4000, 0)))


def live(calibration, run):
    monitor = Monitor(calibration)
    return [
        monitor.update(*s) for s in zip(run.t, run.states, run.inputs, run.silence, strict=True)
    ]


@pytest.mark.parametrize("lost", [0, 3, 60], ids=lambda count: f"{count} messages lost")
def test_a_pose_that_jumps_is_a_fault_with_its_topic_and_size_live_and_in_replay(located, lost):
    run = base(orders(800, 1))
    run.states[ONSET:, MAP_X] += 25
    run = run[np.r_[: ONSET - lost, ONSET:800]]
    [fault] = judge(located, run).faults
    assert fault.suspects[0] == POSES[MAP_X]
    moved = math.dist(*run.states[ONSET - lost - 1 : ONSET - lost + 1, MAP_X : MAP_X + 2])
    assert float(re.search(r"jumped by (\S+) m", fault.reason)[1]) == pytest.approx(moved, abs=1)
    assert live(located, run)[fault.first].reason == fault.reason


def test_a_localiser_that_flickers_is_a_fault(located):
    run = base(orders(800, 1))
    run.states[ONSET:, MAP_X] += 2.5 * (np.arange(400) // 20 % 2 == 0)
    assert ONSET < judge(located, run).faults[0].first < ONSET + 10


def test_jumps_like_those_of_the_healthy_log_are_none():
    calibration, run = fitted(base(orders(4000, 0), 0, 0.3)), base(orders(2000, 1), 1, 0.3)
    assert not judge(calibration, run).faults
    run.states[ONSET:, MAP_X] += 2.5
    assert len(judge(calibration, run).faults) == 1


def test_a_bag_that_loops_is_no_jump(located):
    run = base(orders(800, 1))
    assert not judge(located, run[np.r_[:800, :800]]).faults


def test_a_controller_that_weaves_gives_a_notice(located):
    commands = orders(1200, 1) * [1, 0]
    commands[ONSET:, 1] = 0.7 * np.sin(0.8 * math.tau * PERIOD * np.arange(800))
    verdicts = judge(located, base(commands))
    assert verdicts.notices[-1].startswith("/cmd_vel/angular/z is driven in a new way")
    assert not verdicts.faults


def test_a_base_that_drives_on_after_its_sender_died_gives_a_notice(located):
    run = base(np.tile([0.3, 0.0], (800, 1)))
    run.silence[ONSET:] = PERIOD * np.arange(400)[:, None]
    notices = judge(located, run).notices
    assert not any(notices[:ONSET])
    assert notices[-1].startswith("/cmd_vel/linear/x is no longer sent")
    assert [verdict.notice or "" for verdict in live(located, run)] == notices.tolist()


def test_the_reason_quotes_the_command_that_stood_during_the_deviation(located):
    commands = np.tile([0.3, 0.0], (800, 1)) * (np.arange(800) < ONSET + 12)[:, None]
    run = base(commands * (np.arange(800) < ONSET)[:, None])
    assert (
        "(/cmd_vel/linear/x: 0.300 m/s)"
        in judge(located, replace(run, inputs=commands)).faults[0].reason
    )


def test_commands_that_always_moved_together_are_warned_of(located):
    circle = fitted(base(orders(3000, 0)[:, :1] * [1, 2]))
    assert any(
        "/cmd_vel/linear/x and /cmd_vel/angular/z always moved together" in w
        for w in circle.warnings
    )
    assert not any("together" in warning for warning in located.warnings)


def test_an_imu_that_shakes_seven_times_harder_is_a_fault_within_two_seconds():
    names, rng = ["gyro_x", "gyro_y", "accel_z"], np.random.default_rng(0)
    sway = lfilter([0.002], [1, -1.98, 0.9801], rng.normal(size=(12_000, 3)), axis=0)
    noise = rng.normal(0, 0.3, (12_000, 3))
    noise[11_000:] *= 7
    states = sway + noise + [0, 0, 9.81]
    calibration = calibrate([states[:10_000]], period=0.005, channels=names)
    assert 1000 < judge(calibration, as_steps(states[10_000:], 0.005)).faults[0].first < 1400


JOINTS = ["/joint_states/elbow/position", "/joint_states/gripper/position"]
TARGETS = ["/commands/data[0]", "/commands/data[1]"]


def servos(seed, middle=(0.0, 0.0), swing=(1.0, 0.0)):
    """Two joints that follow their commands. Both are reported between -pi and pi."""
    rng = np.random.default_rng(seed)
    moves = lfilter([0.01], [1, -1.8, 0.81], rng.uniform(-3, 3, (3000, 2)), axis=0)
    commands = middle + swing * moves
    joints = lfilter([0, 0.5], [1, -0.5], commands - middle, axis=0) + middle
    joints += rng.normal(0, [1e-3, 1e-5], (3000, 2))
    wrapped = ((each + math.pi) % math.tau - math.pi for each in (joints, commands))
    return Steps(PERIOD * np.arange(3000), *wrapped)


def test_a_joint_that_first_crosses_pi_is_at_most_a_notice():
    calibration, run = fitted(servos(0, (1.8, 0)), JOINTS, TARGETS), servos(1, (2.8, 0))
    verdicts = judge(calibration, run)
    assert run.states[:, 0].min() < -3
    assert (verdicts.faults, verdicts.changes) == ([], [])


def test_a_part_that_only_jittered_may_rest_elsewhere():
    calibration, run = fitted(servos(0), JOINTS, None), servos(1, (0, 0.01))
    assert not judge(calibration, as_steps(run.states, PERIOD)).faults


def test_a_gripper_that_is_switched_off_raises_only_changes():
    known, run = servos(0, swing=(1, 1)), servos(1, swing=(1, 1))
    run.states[:, 1] = run.states[:, 1].clip(0)
    assert judge(fitted(known, JOINTS, TARGETS), run).faults
    calibration = fitted(known, JOINTS, TARGETS, least_fault={"gripper/position": "off"})
    verdicts = judge(calibration, run)
    assert not verdicts.faults
    assert verdicts.changes[0].suspects[0] == JOINTS[1]
    assert calibration.summary["least_faults"][1] is None


def test_a_change_that_comes_and_goes_keeps_its_evidence_live_and_in_replay(located):
    run = base(orders(3000, 1))
    slips = np.random.default_rng(0).normal(0, 0.008, 3000) * (np.arange(3000) % 400 > 360)
    run.states[:, MAP_X + 2] += slips + np.cumsum(np.linspace(0, 0.006, 3000))
    verdicts, flags = judge(located, run), live(located, run)
    assert len(verdicts.changes) > 2
    assert verdicts.faults
    for events, name in ((verdicts.changes, "change"), (verdicts.faults, "fault")):
        steps = [n for event in events for n in range(3000)[event.first : event.stop]]
        assert steps == [n for n, verdict in enumerate(flags) if getattr(verdict, name)]
