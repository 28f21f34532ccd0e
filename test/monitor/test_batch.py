"""Replay and `Monitor.update` share no arithmetic but the diagnosis, so each checks the other."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.monitor.batch import judge_run
from imcp_ros.plants.simulation import simulate
from imcp_ros.replay.spans import numbered
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import Steps


def abused(steps, period, seed):
    """With gaps, bursts, repeats, jumps, a stretch at another rate, NaN and a glitch."""
    rng = np.random.default_rng(seed)
    spacing = rng.uniform(0.8, 1.2, len(steps))
    spacing[rng.integers(len(steps), size=25)] = rng.choice([0, 0.2, 2, 40, -100], 25)
    spacing[100:160] *= rng.choice([1.3, 3])
    t, states = period * np.cumsum(spacing), steps.states.copy()
    for values, bad in ((t, np.nan), (states, np.nan), (states, np.inf), (states, 50.0)):
        values[rng.integers(len(steps), size=3)] = bad
    return Steps(t, states, steps.inputs)


def assert_same(calibration, steps):
    batch, monitor = judge_run(calibration, calibration.dynamics, steps), Monitor(calibration)
    silence = [None] * len(steps) if steps.silence is None else steps.silence
    rows = zip(steps.t, steps.states, steps.inputs, silence, strict=True)
    loop = [monitor.update(*row) for row in rows]
    assert [v.cause for v in loop] == [CAUSES[c] if c >= 0 else None for c in batch.causes]
    np.testing.assert_allclose([v.ratio for v in loop], batch.ratio, rtol=1e-6, atol=1e-8)
    assert [v.fault for v in loop] == (batch.episodes() >= 0).tolist()
    assert [v.change for v in loop] == (numbered(batch.changes, len(steps)) > 0).tolist()
    assert [v.notice or "" for v in loop] == batch.notices.tolist()
    for event in (*batch.faults, *batch.changes):
        verdict = loop[event.first]
        assert (verdict.suspects, verdict.onset) == (event.suspects, event.onset)
        assert verdict.reason == event.reason
    widths = [v.tube.half_widths for v in loop if v.tube]
    # A batch knows a step sooner that a command was dropped, and the tube is for that command.
    rtol = 1e-6 if steps.silence is None else 0.05
    assert len(widths) == batch.tubes
    np.testing.assert_allclose(np.sum(widths, axis=0), batch.half_width_sums.T, rtol=rtol)
    return batch


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_levels_under_abuse(linear_calibration, linear_run, seed):
    states, inputs = linear_run(3000, seed, gain=1.5)
    states[700:900, 1] += 1
    states[2000:2300, 0] = states[2000, 0]
    steps = abused(Steps(np.zeros(3000), states, inputs), 0.1, seed)
    batch = assert_same(linear_calibration, steps)
    assert len(batch.faults) >= 2
    assert any(batch.notices)


@pytest.mark.parametrize("seed", range(2))
def test_a_pose_under_abuse(drive_calibration, seed):
    run = simulate("diff_drive", 2000, seed, ["stall:left@30..45", "sensor_noise:yaw=0.1@70..80"])
    assert assert_same(
        drive_calibration, abused(Steps(run.t, run.states, run.inputs), 0.05, seed)
    ).faults


@pytest.mark.parametrize("seed", range(2))
def test_silent_commands_doubles_and_a_reset_under_abuse(drive_calibration, seed):
    run = simulate("diff_drive", 1500, seed)
    inputs, silence = run.inputs.copy(), np.zeros_like(run.inputs)
    for first in range(20, 1400, 90):
        inputs[first : first + 60] = inputs[first]
        silence[first : first + 60] = 0.05 * np.arange(60)[:, None]
    inputs[:5], silence[:5] = np.nan, np.inf
    run.states[1200:, 0] += 4
    steps = Steps(run.t, run.states, inputs, silence)[
        np.r_[:800, np.repeat(range(800, 850), 2), 850:1200, 1203:1500]
    ]
    steps.t[801:900:2] += 1e-4
    causes = [CAUSES[c] for c in assert_same(drive_calibration, steps).causes if c >= 0]
    assert [causes.count(cause) for cause in ("no_command", "repeated", "jump")] == [5, 50, 1]
    assert_same(drive_calibration, replace(abused(steps, 0.05, seed), silence=steps.silence))


@pytest.mark.parametrize("seed", range(2))
def test_a_file_of_version_1_under_abuse(seed):
    calibration = Calibration.load(
        Path(__file__).parents[1] / "quantile_file/released/v1-drive.json"
    )
    run = simulate("diff_drive", 2000, seed, ["stall:left@30..45"])
    steps = abused(Steps(run.t, run.states, run.inputs), 0.05, seed)
    assert assert_same(calibration, steps).faults


def test_increments_and_products():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, 4000))
    drift = np.cumsum(np.roll(a * b, 1) + rng.normal(0.1, 0.01, 4000))
    states = np.column_stack([a, b, drift])
    for options, extras in (({}, 1), ({"tube": "linear"}, 0)):
        calibration = calibrate([states[:3000]], period=1, **options)
        assert (calibration.dynamics.space.increments, calibration.dynamics.layout.extras) == (
            (2,),
            extras,
        )
        assert_same(calibration, Steps(np.arange(1000.0), states[3000:], states[3000:, :0]))


def test_path_coverage_counts_the_tubes_that_the_monitor_gives(linear_calibration, linear_run):
    states, inputs = linear_run(1500, seed=9)
    steps, monitor = Steps(0.1 * np.arange(1500), states, inputs), Monitor(linear_calibration)
    tubes = [monitor.update(steps.t[k], states[k], inputs[k]).tube for k in range(1490)]
    inside = [
        (abs(states[k + 1 : k + 11] - tube.centers) <= tube.half_widths).all()
        for k, tube in enumerate(tubes)
        if tube
    ]
    batch = judge_run(linear_calibration, linear_calibration.dynamics, steps)
    assert (batch.paths, batch.paths_inside) == (len(inside), sum(inside))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_very_short_run(linear_calibration, linear_run, count):
    states, inputs = linear_run(count, seed=0)
    batch = judge_run(
        linear_calibration,
        linear_calibration.dynamics,
        Steps(0.1 * np.arange(count), states, inputs),
    )
    assert ((batch.causes < 0).sum(), batch.paths) == (
        max(count - linear_calibration.history, 0),
        0,
    )
