"""Faults that a controller hides, on plants whose true efforts are known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.common import judge
from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.calibration.summary import calibration_text
from imcp_ros.monitor.batch import compare_run
from imcp_ros.signals.run import Steps

PERIOD, ONSET, STEPS = 0.02, 1000, 1500
JOINTS = [f"/joint_states/{j}/{f}" for f in ("position", "velocity", "effort") for j in ("a", "b")]
COMMANDS = ["/commands/a/position", "/commands/b/position"]
EFFORT_A, EFFORT_B = 4, 5
AFTER = np.arange(STEPS) >= ONSET


def true_torques(q, v, friction=1.0):
    gravity = 6 * np.cos(q.sum(axis=1, keepdims=True)) + [20, 0] * np.cos(q[:, :1])
    inertia = np.gradient(v, PERIOD, axis=0) * [1.5, 0.3]
    return gravity + inertia + friction * (np.sign(v) * [2, 1] + v * [3, 1])


def arm(steps, seed, friction=1.0):
    """Two links in a vertical plane, which follow their commands exactly."""
    rng, t = np.random.default_rng(seed), PERIOD * np.arange(steps)
    rates, phases = rng.uniform(0.3, 1.6, (2, 6, 1, 2)) * [[[[1]]], [[[20]]]]
    q = 0.3 * np.sin(rates * t[:, None] + phases).sum(axis=0)
    v = np.gradient(q, PERIOD, axis=0)
    noise = rng.normal(0, [1e-4, 1e-4, 2e-3, 2e-3, 0.1, 0.05], (steps, 6))
    return Steps(t, np.hstack([q, v, true_torques(q, v, friction)]) + noise, q)


def fitted(runs, channels, inputs=None, **options):
    given = {"inputs": [run.inputs for run in runs], "input_names": inputs} if inputs else {}
    states = [run.states for run in runs]
    return calibrate(states, period=PERIOD, channels=channels, **given, **options)


@pytest.fixture(scope="module")
def two_links():
    return fitted([arm(3000, seed) for seed in range(4)], JOINTS, COMMANDS)


def loaded(torque, channel=EFFORT_B, seed=10):
    run = arm(STEPS, seed)
    run.states[:, channel] += torque * AFTER
    return run


def delay(calibration, run):
    faults = judge(calibration, run).faults
    return PERIOD * (faults[0].first - ONSET) if faults else np.inf


def test_the_expected_effort_is_that_of_the_rigid_body(two_links):
    run = arm(STEPS, 10)
    expected = compare_run(two_links, two_links.dynamics, run)[0][[EFFORT_A, EFFORT_B]].T
    errors = (expected - true_torques(run.inputs, np.gradient(run.inputs, PERIOD, axis=0)))[50:]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < 0.03 * np.ptp(run.states[:, 4:], axis=0)).all()


def test_a_centrifugal_torque_is_learnt_though_neither_factor_shows_it_alone():
    def swung(seed):
        run = arm(3000, seed)
        run.states[:, EFFORT_B] += 8 * run.states[:, 2] ** 2 * np.sin(run.states[:, 1])
        return run

    calibration, run = fitted([swung(seed) for seed in range(3)], JOINTS, COMMANDS), swung(10)
    errors = compare_run(calibration, calibration.dynamics, run)[0][EFFORT_B] - run.states[:, 5]
    added = run.states[:, EFFORT_B] - arm(3000, 10).states[:, EFFORT_B]
    assert np.std(errors[50:]) < 0.2 * np.std(added)


def test_a_load_names_its_joint_its_size_and_its_command(two_links):
    fault = judge(two_links, loaded(3)).faults[0]
    pattern = r"/joint_states/b/effort was (\S+) for .* where (\S+) was expected \(/commands/b/.*"
    measured, expected = map(float, re.fullmatch(pattern, fault.reason).groups())
    assert fault.suspects[0] == JOINTS[EFFORT_B]
    assert measured - expected == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("kept", [[0, 1, 4, 5], range(6)], ids=["no speeds", "speeds"])
def test_it_needs_no_commands(kept):
    def cut(run):
        return Steps(run.t, run.states[:, kept], run.inputs[:, :0])

    calibration = fitted([cut(arm(3000, seed)) for seed in range(4)], [JOINTS[n] for n in kept])
    assert not judge(calibration, cut(arm(3000, 11))).faults
    assert 0 < delay(calibration, cut(loaded(6))) < 2


@pytest.mark.parametrize(
    ("names", "unit"),
    [(JOINTS, 180 / np.pi), (["q1", "q2", "dq1", "dq2", "tau1", "tau2"], 1)],
    ids=["degrees", "short names"],
)
def test_joints_are_known_in_other_spellings(names, unit):
    def spelt(run):
        return Steps(run.t, run.states * ([unit] * 4 + [1, 1]), run.inputs[:, :0])

    calibration = fitted([spelt(arm(3000, seed)) for seed in range(4)], names)
    assert 0 < delay(calibration, spelt(loaded(3))) < 2


def test_no_effort_is_judged_by_a_signal_that_is_off():
    runs = [arm(3000, seed) for seed in range(4)]
    calibration = fitted(runs, JOINTS, COMMANDS, least_fault={"a/velocity": "off"})
    assert not judge(calibration, loaded(1, channel=2)).faults


def test_a_target_torque_that_follows_a_collision_does_not_hide_it():
    def driven(run):
        return replace(run, inputs=np.roll(run.states[:, 4:], -1, axis=0))

    calibration = fitted([driven(arm(3000, s)) for s in range(4)], JOINTS, ["tau_a", "tau_b"])
    assert 0 <= delay(calibration, driven(loaded(6))) < 1


@pytest.mark.parametrize("channel", [EFFORT_A, EFFORT_B])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_least_fault_is_borne_out_on_new_runs(two_links, channel, sign):
    least = two_links.summary["least_faults"][channel]
    delays = [delay(two_links, loaded(sign * least, channel, seed)) for seed in range(10, 15)]
    assert all(0 <= each < 10 for each in delays)
    assert least < 0.15 * np.ptp(arm(3000, 0).states[:, channel])


def test_friction_that_falls_as_the_joints_warm_up_is_no_fault(two_links):
    warming = 0.72 + 0.28 * np.exp(-np.arange(15_000) / 5000)[:, None]
    assert not judge(two_links, arm(15_000, 12, warming)).faults


def test_friction_that_creeps_up_without_end_is_a_fault_in_the_end(two_links):
    assert judge(two_links, arm(15_000, 12, np.linspace(1, 3, 15_000)[:, None])).faults


def test_a_joint_that_stands_for_long_may_hold_its_dry_friction(two_links):
    run = arm(3000, 10)
    stop = ONSET + int(abs(run.states[ONSET:1600, 2:4]).sum(axis=1).argmin())
    run.states[stop:, :2] = run.inputs[stop:] = run.inputs[stop]
    held = true_torques(run.inputs[stop:], 0 * run.inputs[stop:]) + np.array([1.6, 0.8])
    run.states[stop:, 2:4], run.states[stop:, 4:] = 0, held
    noise = [1e-4, 1e-4, 1e-4, 1e-4, 0.1, 0.05]
    run.states[stop:] += np.random.default_rng(0).normal(0, noise, (3000 - stop, 6))
    assert not judge(two_links, run).faults


def test_new_work_does_not_excuse_a_collision_at_the_motors_limit(two_links):
    run = arm(STEPS, 10)
    q = run.inputs + 1.5
    run.states[:, :2], run.states[:, 4:] = q, true_torques(q, run.states[:, 2:4])
    run.states[AFTER, EFFORT_B] = 80
    assert 0 <= delay(two_links, replace(run, inputs=q)) < 0.5


def test_frequent_breaks_do_not_wipe_the_evidence(two_links):
    run = loaded(4)
    run.states[::40] = np.nan
    assert 0 < delay(two_links, run) < 3


def test_gaps_in_the_middle_of_moves_are_no_fault():
    kept = [0, 1, 4, 5]
    runs = [replace(run, states=run.states[:, kept]) for run in (arm(3000, n) for n in range(5))]
    calibration = fitted(runs[1:], [JOINTS[n] for n in kept], COMMANDS)
    assert not judge(calibration, runs[0][np.arange(3000) % 200 > 28]).faults


def test_live_and_replay_agree_on_efforts_and_so_does_the_saved_file(two_links, tmp_path):
    run = loaded(3)
    run.states[700] = np.nan
    run = run[np.arange(STEPS) % 37 > 0]
    two_links.save(tmp_path / "arm.json")
    monitor, batch = Monitor(Calibration.load(tmp_path / "arm.json")), judge(two_links, run)
    live = [monitor.update(*sample) for sample in zip(run.t, run.states, run.inputs, strict=True)]
    assert [verdict.fault for verdict in live] == (batch.episodes() >= 0).tolist()
    assert live[batch.faults[0].first].reason == batch.faults[0].reason


def test_a_robot_that_reports_only_efforts_calibrates():
    forces = np.random.default_rng(0).normal(size=(2000, 2))
    made = calibrate([forces], period=0.2, channels=["/force/x", "/force/y"])
    assert made.summary["efforts"] == ["/force/x", "/force/y"]


def test_an_encoder_that_slips_is_found_though_its_controller_pulls_it_back():
    def cut(run):
        return replace(run, states=run.states[:, :2])

    calibration = fitted([cut(arm(3000, seed)) for seed in range(4)], JOINTS[:2], COMMANDS)
    run = cut(arm(STEPS, 10))
    run.states[AFTER, 1] += 0.1 * np.r_[1, 0.8, 0.45, 0.2, 0.1, np.zeros(STEPS - ONSET - 5)]
    assert "b/position jumped" in judge(calibration, run).faults[0].reason


def test_a_coarse_joint_that_sticks_for_a_few_counts_is_no_fault():
    def read(run, slip=0):
        counts = np.round(0.2 * run.states[:, :2] / 0.0015) + slip * AFTER[:, None]
        return replace(run, states=0.0015 * counts, inputs=0.2 * run.inputs)

    calibration = fitted([read(arm(STEPS, seed)) for seed in range(4)], JOINTS[:2], COMMANDS)
    assert not judge(calibration, read(arm(STEPS, 10), slip=8)).faults
    assert 0 <= delay(calibration, read(arm(STEPS, 10), slip=60)) < 0.5


SHAFT = ["/shaft/velocity", "/shaft/effort", "/gyro/x", "/gyro/y"]


def shaft(speed, seed, cold=1.0, stop=0):
    """It holds one speed, with a gyro on it whose x axis feels a little of the turn."""
    rng, speeds = np.random.default_rng(seed), np.full(STEPS, float(speed))
    speeds[STEPS - stop :] = 0
    speeds = lfilter([0.2], [1, -0.8], speeds - speed) + speed
    effort = cold * (6 * (speeds > 1) + 0.065 * speeds)
    states = np.column_stack([speeds, effort, 0.002 * speeds, speeds])
    states += rng.normal(0, [1, 0.2, 0.01, 1], states.shape)
    return Steps(PERIOD * np.arange(STEPS), states, speeds[:, None])


@pytest.fixture(scope="module")
def cold_and_warm():
    """The cold runs happen to be those at middle speeds, which a curve would fit."""
    runs = [(speed, 1) for speed in (300, 250, 100, 150, 200, 300)]
    runs += [(200, 1.2), (200, 1.15), (250, 1.2), (250, 1.15), (250, 1.1), (300, 1.05)]
    logs = [shaft(speed, n, cold, 40 * (n > 8)) for n, (speed, cold) in enumerate(runs)]
    return fitted(logs, SHAFT, ["/target/velocity"])


@pytest.mark.parametrize("speed", [0, 100, 450])
def test_which_runs_were_cold_does_not_bend_the_expected_effort(cold_and_warm, speed):
    run = shaft(speed, 20)
    expected = compare_run(cold_and_warm, cold_and_warm.dynamics, run)[0][1]
    assert np.nanmean(expected) == pytest.approx(run.states[:, 1].mean(), rel=0.15, abs=1.5)


@pytest.mark.parametrize("cold", [1, 1.15])
def test_a_sudden_load_stands_out_of_the_drift_between_runs(cold_and_warm, cold):
    run = shaft(250, 20, cold)
    assert not judge(cold_and_warm, run).faults
    run.states[AFTER, 1] += 6
    assert 0 < delay(cold_and_warm, run) < 2


IMU = [f"/imu/angular_velocity/{axis}" for axis in "xyz"] + ["/imu/linear_acceleration/z"]
MOTORS = [f"/motors/data[{n}]" for n in range(4)]


def quadrotor(steps, seed, health=1.0):
    """The commands that a perfect controller gives for some smooth rates and lift."""
    rng = np.random.default_rng(seed)
    motion = lfilter([0.02], [1, -1.9, 0.9025], rng.normal(size=(steps + 200, 4)), axis=0)[200:]
    wrench = np.column_stack([0.004 * np.gradient(motion[:, :3], PERIOD, axis=0), motion[:, 3]])
    mixer = np.array([[-1, 1, 1, -1], [-1, 1, -1, 1], [-1, -1, 1, 1], [0.045] * 4])
    commands = (0.45 + wrench @ mixer) / rng.normal(1, 0.01, 4) / health
    states = motion + rng.normal([0, 0, 0, 9.81], [0.01, 0.01, 0.01, 0.1], (steps, 4))
    return Steps(PERIOD * np.arange(steps), states, commands + rng.normal(0, 0.003, (steps, 4)))


@pytest.fixture(scope="module")
def drone():
    return fitted([quadrotor(3000, seed) for seed in range(4)], IMU, MOTORS)


@pytest.mark.parametrize("rotor", range(4))
def test_a_weak_rotor_is_named_though_it_is_an_input(drone, rotor):
    run = quadrotor(STEPS, 10, 1 - 0.2 * np.outer(AFTER, np.arange(4) == rotor))
    assert 0 < delay(drone, run) < 2
    assert judge(drone, run).faults[0].suspects[0] == MOTORS[rotor]


def test_a_battery_that_runs_down_is_no_fault(drone):
    assert not judge(drone, quadrotor(15_000, 11, np.linspace(1, 0.85, 15_000)[:, None])).faults


PULSES = [f"/actuator_outputs/output[{n}]" for n in range(4)]


def in_pulses(run):
    return replace(run, inputs=1000 + 1000 * run.inputs)


@pytest.fixture(scope="module")
def autopilot():
    return fitted([in_pulses(quadrotor(3000, seed)) for seed in range(4)], IMU, PULSES)


@pytest.mark.parametrize("health", [[0.8, 1, 1, 1], [0.75] * 4])
def test_motor_commands_in_microseconds_are_watched_as_keenly(drone, autopilot, health):
    run = quadrotor(STEPS, 10, np.where(AFTER[:, None], health, 1))
    assert 0 < delay(drone, run) < 3
    assert delay(autopilot, in_pulses(run)) == pytest.approx(delay(drone, run), abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_least_fault_of_a_motors_command_is_stated_and_borne_out(autopilot, sign):
    least, run = autopilot.summary["least_input_faults"][PULSES[2]], in_pulses(quadrotor(STEPS, 10))
    assert f"{PULSES[2]} {least:.2g}" in calibration_text(autopilot)
    run.inputs[AFTER, 2] += sign * least
    assert 0 < delay(autopilot, run) < 5


def test_a_tumble_is_a_fault_however_far_every_axis_leaves_its_range(drone):
    delays = []
    for size in (10, 30, 1000):
        run = quadrotor(STEPS, 10)
        run.states[AFTER] += size * np.minimum(np.arange(STEPS - ONSET) / 25, 1)[:, None]
        run.inputs[AFTER] = [1, 0, 1, 0]
        delays.append(delay(drone, run))
        assert judge(drone, run).faults[0].stop is None
    assert 0.5 > delays[0] >= delays[1] >= delays[2] >= 0
