"""The joint tube and the one-step set: tight, bounded, and true to their stated risk."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from imcp_ros import Calibration, ImcpError, Monitor, calibrate
from imcp_ros.calibration.summary import calibration_text
from imcp_ros.monitor.batch import judge_run
from imcp_ros.signals.run import Steps

PERIOD, TOP_SPEED = 0.05, 0.22
NAMES = ["x", "y", "yaw", "linear_velocity", "angular_velocity"]


def judged(calibration, states, inputs=None):
    inputs = states[:, :0] if inputs is None else inputs
    steps = Steps(calibration.period * np.arange(len(states)), states, inputs)
    return judge_run(calibration, calibration.dynamics, steps)


def tubes(calibration, states, inputs):
    monitor = Monitor(calibration)
    rows = enumerate(zip(states, inputs, strict=True))
    return [tube for k, row in rows if (tube := monitor.update(PERIOD * k, *row).tube)]


def keyboard(count, seed, glitches=4):
    """A base that rests, drives or turns as keys are hit, and whose turn rate spikes."""
    rng = np.random.default_rng(seed)
    keys = np.array([[0, 0], [TOP_SPEED, 0], [0, 1], [0, -1], [TOP_SPEED, 1]])
    commands = np.repeat(keys[rng.integers(5, size=count)], rng.integers(30, 100, count), 0)[:count]
    speeds = lfilter([0, 0.4], [1, -0.6], commands, axis=0)
    speeds += rng.normal(0, [0.004, 0.02], speeds.shape) * commands.any(axis=1, keepdims=True)
    yaw = PERIOD * np.cumsum(speeds[:, 1])
    place = PERIOD * np.cumsum(speeds[:, 0] * np.exp(1j * yaw))
    speeds[rng.integers(50, count - 50, glitches), 1] = math.tau / PERIOD
    return np.column_stack([place.real, place.imag, yaw, speeds]), commands


def fit_base(states, commands):
    options = {"period": PERIOD, "channels": NAMES, "poses": [(0, 1, 2)]}
    return calibrate([states], inputs=[commands], **options)


@pytest.fixture(scope="module")
def base():
    return fit_base(*keyboard(3000, 0))


def test_neither_a_glitch_nor_a_new_command_widens_the_tube_past_the_robots_range(base):
    states, commands = keyboard(1500, 1)
    commands[700:720] *= 1000
    found = tubes(base, states, commands)
    widest = np.max([tube.half_widths for tube in found], axis=(0, 1))
    assert widest[3] < 1.2 * TOP_SPEED
    assert widest[4] < 1.2 * 2
    assert max(abs(tube.centers[:, 4]).max() for tube in found) < 0.1 * states[:, 4].max()


@pytest.mark.parametrize("glitches", [4, 40])
def test_paths_are_covered_whether_glitches_are_rare_or_a_habit(glitches):
    calibration = fit_base(*keyboard(3000, 0, glitches))
    verdicts = judged(calibration, *keyboard(12_000, 2, 4 * glitches))
    assert verdicts.paths_inside / verdicts.paths > 0.9 - 3 * math.sqrt(0.09 / 300)
    assert verdicts.half_width_sums[3, -1] / verdicts.tubes < 1.2 * TOP_SPEED


def test_the_live_tube_holds_the_poses_that_follow(base):
    states, commands = keyboard(3000, 3, glitches=0)
    found, first = tubes(base, states, commands), base.history
    inside = [
        (abs(states[k : k + 10] - tube.centers) <= tube.half_widths).all()
        for k, tube in enumerate(found[:-10], first)
    ]
    assert np.mean(inside) > 0.9 - 3 * math.sqrt(2 * 0.09 / 300)


def test_a_gaussian_plant_gets_the_forecast_and_the_widths_of_theory():
    rho, steps = 0.8, np.arange(1, 11)
    states = lfilter([1], [1, -rho], np.random.default_rng(4).normal(size=(40_000, 1)), axis=0)
    monitor = Monitor(calibrate([states], period=PERIOD, lags=1))
    tube = monitor.update(0, [2.0]).tube
    np.testing.assert_allclose(tube.centers[:, 0], 2 * rho**steps, atol=0.15)
    errors = lfilter([1], [1, -rho], np.random.default_rng(5).normal(size=(100_000, 10)), axis=1)
    deviations = errors.std(axis=0)
    ideal = deviations * np.quantile((abs(errors) / deviations).max(axis=1), 0.9)
    np.testing.assert_allclose(tube.half_widths[:, 0], ideal, rtol=0.07)


def test_many_channels_on_a_short_log_do_not_flatter_the_tube():
    """Each channel's width is fitted on few paths, which those same paths would not show."""
    rng = np.random.default_rng(9)
    states = lfilter([1], [1, -0.8], rng.standard_t(5, size=(12_000, 60)), axis=0)
    verdicts = judged(calibrate([states[:2000]], period=PERIOD, lags=1), states[2000:])
    assert verdicts.paths_inside / verdicts.paths > 0.9 - 2 * math.sqrt(0.09 / 200)


def test_independent_draws_keep_the_exact_guarantee():
    """A tube's coverage of Gaussian noise is known, and follows the Beta law of its rank."""
    rng, covered = np.random.default_rng(6), []
    for _ in range(60):
        options = {"period": 1, "horizon": 2, "alpha": 0.1, "tube_alpha": 0.2}
        monitor = Monitor(calibrate([*rng.normal(size=(78, 3, 1))], independent=True, **options))
        starts = stats.norm.ppf((np.arange(40) + 0.5) / 40)
        found = [monitor.update(-k, [start]).tube for k, start in enumerate(starts)]
        centers, halves = np.array([[tube.centers, tube.half_widths] for tube in found]).swapaxes(
            0, 1
        )
        chances = stats.norm.cdf(centers + halves) - stats.norm.cdf(centers - halves)
        covered.append(chances.prod(axis=1).mean())
    assert stats.kstest(covered, stats.beta(32, 8).cdf).pvalue > 0.001


def test_a_channel_that_nothing_predicts_does_not_widen_the_others():
    rng = np.random.default_rng(7)
    smooth = lfilter([1], [1, -0.95], rng.normal(size=(8000, 1)), axis=0)
    switch = np.cumsum(rng.random((8000, 1)) < 0.03, axis=0) % 2.0
    alone, beside = (
        calibrate([states], period=PERIOD, levels=range(states.shape[1])).summary["half_widths"]
        for states in (smooth, np.hstack([smooth, switch]))
    )
    assert beside["10"][0] < 1.2 * alone["10"][0]
    assert beside["10"][1] <= 1


def test_a_sensor_that_shakes_harder_than_it_ever_did_leaves_the_set():
    rng = np.random.default_rng(8)
    roughness = np.repeat(rng.uniform(0.5, 1.5, 60), 200)[:, None]
    states = roughness * rng.normal(size=(12_000, 3))
    calibration = calibrate([states[:8000]], period=0.005)
    healthy, shaking = (judged(calibration, gain * states[8000:]).ratio[50:] for gain in (1, 7))
    assert np.mean(healthy > 1) < 0.02
    assert np.mean(shaking > 1) > 0.75


def test_the_summary_sets_the_tube_against_the_range(base):
    assert base.summary["ranges"][4] == pytest.approx(2, abs=0.2)
    share = base.summary["half_widths"]["10"][4] / base.summary["ranges"][4]
    row = next(line for line in calibration_text(base).splitlines() if line.startswith(NAMES[4]))
    assert f"{round(100 * share, 1):g}%" in row


@pytest.mark.parametrize("key", ["regressors", "forecast", "scales", "shape", "ceiling"])
@pytest.mark.parametrize("tube", ["held", "planned"])
def test_a_damaged_tube_is_refused_by_name(base, tube, key, tmp_path):
    base.save(path := tmp_path / "base.json")
    document = json.loads(path.read_text())
    document["tube"][tube][key] = [[1.0]]
    path.write_text(json.dumps(document))
    with pytest.raises(ImcpError, match=f"tube.{tube}.{key}"):
        Calibration.load(path)
