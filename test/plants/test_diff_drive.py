import numpy as np
import pytest

from imcp_ros.plants.simulation import Simulator, simulate

KEPT = np.exp(-0.05 / 0.2)


def drive(command, *faults, steps=400):
    simulator = Simulator("diff_drive", 0, faults)
    return np.array([simulator.step(command).state for _ in range(steps)])


@pytest.fixture(scope="module")
def run():
    return simulate("diff_drive", 100_000, 0)


def test_a_command_acts_from_the_next_sample_with_a_lag():
    speed = drive([0.5, 0.0], "parameter:noise_at_rest=0", "parameter:noise_per_speed=0")[:, 3]
    np.testing.assert_allclose(speed, 0.5 * (1 - KEPT ** np.arange(400)), atol=1e-12)


def test_a_steady_command_drives_a_circle():
    states = drive([0.5, 1.0], "parameter:noise_at_rest=0", "parameter:noise_per_speed=0")
    np.testing.assert_allclose(np.hypot(states[:, 0], states[:, 1] - 0.5), 0.5, atol=0.001)
    assert -np.pi <= states[:, 2].min() < -3
    assert 3 < states[:, 2].max() < np.pi


def test_noise_is_small_at_rest_and_grows_with_speed(run):
    speed = run.states[:, 3]
    noise = speed[1:] - KEPT * speed[:-1] - (1 - KEPT) * run.inputs[:-1, 0]
    resting = (np.abs(run.states[:-1, 3:]).max(axis=1) < 0.02) & ~run.inputs[:-1].any(axis=1)
    assert noise[resting].std() == pytest.approx(0.001, rel=0.1)
    assert noise[speed[:-1] > 0.5].std() > 0.01


def test_the_driver_stops_goes_straight_and_turns(run):
    manoeuvres = (run.inputs != 0) @ [1, 2]
    assert np.bincount(manoeuvres) / 100_000 == pytest.approx([0.15, 0.35, 0.15, 0.35], abs=0.05)
    holds = np.diff(np.flatnonzero(np.diff(run.inputs, axis=0).any(axis=1)))
    assert holds.mean() == pytest.approx(50, rel=0.1)
    assert holds.std() > 25


@pytest.mark.parametrize(
    ("fault", "speed", "turn"),
    [
        ("stall:left", 0.2, 0.4 / 0.3),
        ("stall:both", 0, 0),
        ("encoder:right=1.5", 0.5, 0.2 / 0.3),
        ("slip:left=0.3", 0.46, -0.12 / 0.3),
        ("parameter:gain=0.5", 0.2, 0),
        ("bias:linear/x=0.02", 0.4 + 0.02 / (1 - KEPT), 0),
    ],
)
def test_a_fault_shows_in_the_odometry(fault, speed, turn):
    twist = drive([0.4, 0.0], fault)[30:, 3:].mean(axis=0)
    assert twist[0] == pytest.approx(speed, abs=0.015)
    assert twist[1] == pytest.approx(turn, abs=0.08)
