"""Irregular steps and silent commands, on a base that is simulated in continuous time."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from imcp_ros import Calibration, ImcpError, Monitor, calibrate
from imcp_ros.calibration.api import named_wiring
from imcp_ros.calibration.fit import fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import Options
from imcp_ros.monitor.batch import judge_run, samples_of
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.records import Records
from imcp_ros.signals.run import Steps, align
from imcp_ros.signals.wiring import Channel, typical_step, wire

PERIOD, SECONDS, TICK = 0.05, 90, 0.002
CHANNELS, INPUTS = ["x", "y", "yaw", "v", "omega"], ["cmd/linear/x", "cmd/angular/z"]
FINE = TICK * np.arange(round(SECONDS / TICK))
STEADY = np.arange(0, SECONDS - 1, PERIOD)


@cache
def path(seed, silences, timeout, stall):
    """The true states, the last command and its age. The sender is silent in `silences`."""
    rng = np.random.default_rng(seed)
    commands = rng.uniform([0.15, -0.8], [0.5, 0.8], (SECONDS, 2))[(FINE / 2).astype(int)]
    age = np.zeros(len(FINE))
    for start, stop in silences:
        silent = (start <= FINE) & (stop > FINE)
        commands[silent], age[silent] = commands[silent][0], FINE[silent] - start
    acting = commands * ((age <= timeout) & (stall > FINE))[:, None]
    response = TICK / 0.2 * (1 - TICK / 0.2) ** np.arange(1000)
    v, omega = (np.convolve(column, response)[: len(FINE)] for column in acting.T)
    yaw = TICK * np.cumsum(omega)
    x, y = (TICK * np.cumsum(v * along(yaw)) for along in (np.cos, np.sin))
    return np.column_stack([x, y, yaw, v, omega]), commands, age


def drive(t=STEADY, seed=1, silences=(), timeout=math.inf, stall=math.inf):
    at = np.round(t / TICK).astype(int)
    states, commands, age = (column[at] for column in path(seed, silences, timeout, stall))
    states += np.random.default_rng(seed).normal(0, [1e-4, 1e-4, 3e-4, 3e-3, 6e-3], states.shape)
    return Steps(FINE[at], states, commands, np.column_stack([age, age]))


def calibrated(steps, **options):
    period = typical_step(steps.t)
    samples, wiring = (
        healthy_samples(steps, period, "", 1)[0],
        named_wiring(CHANNELS, INPUTS, {}, period),
    )
    return fit(samples, wiring, period, Options(**options))


@pytest.fixture(scope="module")
def steady():
    return calibrated(drive(seed=0))


def judged(calibration, steps):
    return judge_run(calibration, calibration.dynamics, steps)


def assert_covered(calibration, steps):
    """Some 1000 steps at a risk of 1% have a coverage of 0.98 or more, but once in 600."""
    verdicts = judged(calibration, steps)
    assert np.mean(verdicts.causes < 0) > 0.95
    assert np.mean(verdicts.ratio[verdicts.causes < 0] <= 1) >= 0.98
    return verdicts


def assert_healthy(calibration, steps):
    assert not assert_covered(calibration, steps).faults


def spaced(spacings):
    t = np.cumsum(spacings)
    return t[t < SECONDS - 1]


def irregular(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "receipt jitter":
        return replace(drive(seed=seed), t=STEADY + rng.uniform(0, 0.02, len(STEADY)))
    if kind == "receipt bursts":
        last = np.cumsum(rng.integers(1, 6, len(STEADY)))
        sent = last[np.searchsorted(last, np.arange(len(STEADY)))]
        return replace(drive(seed=seed), t=PERIOD * sent + 2e-4 * (np.arange(len(sent)) - sent))
    if kind == "stamps step back":
        early = (rng.random(len(STEADY)) < 0.2) * rng.uniform(1.02, 1.4, len(STEADY))
        return replace(drive(seed=seed), t=STEADY - PERIOD * early)
    if kind == "overtaken":
        order = np.arange(len(STEADY))
        order[50:-1:50], order[51::50] = order[51::50].copy(), order[50:-1:50].copy()
        return drive(seed=seed)[order]
    times = {
        "tenth lost": STEADY[rng.random(len(STEADY)) > 0.1],
        "half lost": STEADY[rng.random(len(STEADY)) > 0.5],
        "true jitter": spaced(PERIOD * rng.uniform(0.6, 1.4, 4000)),
        "slower": spaced(np.full(4000, 1.24 * PERIOD)),
        "changing rate": spaced(np.repeat([0.05, 0.036, 0.1, 0.064, 0.05], 400)),
        "fourfold": spaced(np.repeat([0.05, 0.2, 0.05, 0.0125, 0.05], [300, 150, 300, 800, 600])),
        "7 to 27 Hz": spaced(np.tile(np.repeat([1 / 27, 1 / 7], [270, 70]), 5)),
        "4.5 to 5.7 Hz": spaced(1 / (5.1 + 0.6 * np.sin(np.arange(1000) / 15))),
        "20 to 330 ms": spaced(rng.uniform(0.02, 0.33, 1000)),
    }
    return drive(times[kind], seed)


KINDS = ["tenth lost", "half lost", "true jitter", "slower", "changing rate"]
KINDS += ["receipt jitter", "receipt bursts", "stamps step back", "overtaken"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_calibration_judges_irregular_steps_as_rows_of_one_period(steady, kind):
    steps = irregular(kind, 1)
    assert_healthy(steady, steps)
    samples = samples_of(steady, steady.dynamics, steps)[0]
    forward, _, _, speed, _ = samples.motions(steady.dynamics.space)[:, samples.age > 1]
    assert np.quantile(abs(forward / PERIOD - speed), 0.95) < 0.025


@pytest.mark.parametrize(
    "kind",
    [
        "half lost",
        "receipt bursts",
        "4.5 to 5.7 Hz",
        "20 to 330 ms",
        "7 to 27 Hz",
        "stamps step back",
    ],
)
def test_an_irregular_log_calibrates(kind):
    assert_healthy(calibrated(irregular(kind, 0)), irregular(kind, 1))


@pytest.mark.parametrize("kind", ["half lost", "slower", "changing rate"])
def test_the_tube_holds_the_true_position_at_its_own_times(steady, kind):
    steps, truth = irregular(kind, 1)[:700], path(1, (), math.inf, math.inf)[0]
    monitor, inside = Monitor(steady), []
    for sample in zip(steps.t, steps.states, steps.inputs, strict=True):
        if (tube := monitor.update(*sample).tube) and tube.times[-1] < SECONDS - 1:
            actual = truth[np.round(tube.times / TICK).astype(int)]
            inside.append((abs(actual - tube.centers) <= tube.half_widths)[:, :2].all())
            assert tube.times[0] == pytest.approx(sample[0] + PERIOD)
    assert np.mean(inside) > 0.8  # the command changes within a quarter of the paths


def test_a_rate_that_moves_fourfold_either_way_is_judged(steady):
    assert_healthy(steady, irregular("fourfold", 1))


def three_topics(seed, gapped=None, paired=False):
    """The pose, the speed and the turn rate, of which one is silent for 0.8 s in every 20."""
    log = []
    for n, (topic, columns) in enumerate({"/pose": [0, 1, 2], "/v": [3], "/w": [4]}.items()):
        t = STEADY[1:] - 0.004 * n * (not paired)
        t = t[(t % 20 < 11.5) | (t % 20 > 12.3)] if topic == gapped else t
        signals = tuple(f"{topic}/{CHANNELS[c]}" for c in columns)
        log.append(Records(topic, signals, t - 1e-3 * n, t, drive(t, seed).states[:, columns]))
    signals = tuple(f"/{name}" for name in INPUTS)
    return [*log, Records("/cmd", signals, STEADY, 0 * STEADY, drive(seed=seed).inputs)]


@pytest.mark.parametrize("paired", [False, True])
def test_gaps_in_one_of_three_topics_cost_no_more_than_their_own_steps(paired):
    healthy = three_topics(0, paired=paired)
    channels = [
        Channel(signal, part.topic, (signal.removeprefix(part.topic + "/"),))
        for part in healthy
        for signal in part.signals
    ]
    wiring = wire(channels[:5], channels[5:], {}, healthy)
    samples = healthy_samples(align(wiring, PERIOD, healthy), PERIOD, "", 1)[0]
    calibration = fit(samples, wiring, PERIOD, Options())
    for gapped in ("/pose", "/v", "/w"):
        steps = align(wiring, PERIOD, three_topics(1, gapped, paired))
        verdicts = assert_covered(calibration, steps)
        assert (verdicts.causes[calibration.history :] < 0).all()
        assert len(steps) > 0.95 * len(STEADY)
        assert not verdicts.faults


def test_a_lost_sample_keeps_the_history_and_widens_the_tube_for_a_while(steady):
    steps = drive()[:200]
    whole, holed = Monitor(steady), Monitor(steady)
    widths = []
    for k, sample in enumerate(zip(steps.t, steps.states, steps.inputs, strict=True)):
        usual = whole.update(*sample)
        if k > 100:
            widths.append(
                holed.update(*sample).tube.half_widths[0, 3] / usual.tube.half_widths[0, 3]
            )
        elif k < 100:
            holed.update(*sample)
    assert holed.counts["judged"] == whole.counts["judged"] - 1
    assert widths[0] > 1.5
    assert widths[-1] == pytest.approx(1)


def test_a_file_without_timing_judges_steady_steps_alone(steady):
    verdicts = judged(replace(steady, timing=None), irregular("slower", 1))
    assert np.isnan(verdicts.ratio).all()


@pytest.mark.parametrize("delay", [0.0, 1e-4, 0.02])
def test_doubled_messages_change_nothing(steady, delay):
    steps = drive()
    twice = steps[np.repeat(np.arange(len(steps)), 2)]
    twice.t[1::2] += delay
    np.testing.assert_array_equal(judged(steady, twice).ratio[::2], judged(steady, steps).ratio)


def live_causes(calibration, steps):
    monitor = Monitor(calibration)
    return [monitor.update(*s).cause for s in zip(steps.t, steps.states, steps.inputs, strict=True)]


@pytest.mark.parametrize(("back", "jumps"), [(0.004, 0), (0.06, 0), (0.3, 1), (15.0, 1)])
def test_only_a_large_step_back_in_time_restarts_the_history(steady, back, jumps):
    steps = drive()[:400]
    steps.t[300:] -= PERIOD + back
    causes = live_causes(steady, steps)
    assert causes == [CAUSES[c] if c >= 0 else None for c in judged(steady, steps).causes]
    assert causes.count("jump") == jumps
    assert any(causes[100:]) == bool(jumps)


def test_time_that_runs_backwards_is_not_judged(steady):
    steps = drive()[:200]
    steps.t[100:] = steps.t[99] - 0.004 * np.arange(1, 101)
    assert set(live_causes(steady, steps)[110:]) == {"jump"}


@pytest.mark.parametrize("lost", [0, 3, 30])
def test_a_pose_that_resets_is_called_a_jump(steady, lost):
    steps, monitor = drive()[np.r_[:300, 300 + lost : 400]], Monitor(steady)
    steps.states[300:, 0] += 4
    verdicts = [monitor.update(*s) for s in zip(steps.t, steps.states, steps.inputs, strict=True)]
    assert [k for k, verdict in enumerate(verdicts) if verdict.jump] == [300]
    assert verdicts[300].jump.startswith("x jumped from")
    assert verdicts[300].jump.endswith("as if the pose was reset")


SILENCES = ((10.5, 16), (30.5, 34), (50.5, 58), (70.5, 74))


@pytest.mark.parametrize("timeout", [0.25, 0.5, 2.0, math.inf])
def test_a_silent_command_may_be_held_or_time_out(steady, timeout):
    steps = drive(silences=SILENCES, timeout=timeout)
    assert_healthy(steady, steps)
    acted = samples_of(steady, steady.dynamics, steps)[0].inputs[0]
    wrong = (acted == 0) != (steps.silence[:, 0] >= timeout - 1e-9)
    assert wrong.sum() <= 2 * len(SILENCES)


@pytest.mark.parametrize(("shown", "other"), [(0.5, math.inf), (math.inf, 0.5)])
@pytest.mark.parametrize("stated", [False, True])
def test_the_log_or_the_option_says_which_is_healthy(shown, other, stated, tmp_path):
    if stated:
        calibration = calibrated(drive(seed=0), input_timeout=shown)
    else:
        calibration = calibrated(drive(seed=0, silences=SILENCES, timeout=shown))
    calibration.save(tmp_path / "robot.json")
    calibration = Calibration.load(tmp_path / "robot.json")
    assert_healthy(calibration, drive(silences=SILENCES, timeout=shown))
    assert judged(calibration, drive(silences=SILENCES, timeout=other)).faults


def test_a_robot_that_ignores_fresh_commands_is_a_fault_within_half_a_second(steady):
    verdicts = judged(steady, drive(silences=SILENCES, timeout=0.5, stall=41.0))
    assert 41 < verdicts.t[verdicts.faults[0].first] <= 41.5


def test_nothing_is_judged_before_the_first_command(steady):
    verdict = Monitor(steady).update(0.0, drive().states[0], [math.nan] * 2, [math.inf] * 2)
    assert (verdict.cause, verdict.violation, verdict.fault) == ("no_command", None, False)
    assert "cmd/linear/x" in verdict.detail


@pytest.mark.parametrize(
    ("timeout", "said"), [(0, "above 0"), (math.nan, "above 0"), ("1", "above 0"), (1, "--input")]
)
def test_a_timeout_that_cannot_apply_is_refused(timeout, said):
    with pytest.raises(ImcpError, match=said):
        calibrate([drive().states], period=PERIOD, input_timeout=timeout)
