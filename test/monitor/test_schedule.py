import math

import numpy as np
import pytest

from imcp_ros import Monitor, calibrate
from imcp_ros.errors import ImcpError

PERIOD, HORIZON, RISK, NOISE = 0.1, 8, 0.1, 0.01
A, B = np.array([[0.95, 0.1], [0.0, 0.9]]), np.array([0.0, 0.1])


def follow(rng, start, inputs):
    """The states of a plant with two channels and one input, (steps + 1, 2)."""
    states = [np.asarray(start, float)]
    for u in inputs:
        states.append(A @ states[-1] + B * u + rng.normal(0, NOISE, 2))
    return np.array(states)


def fit(moving=False, **options):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=6000) * moving
    states = follow(rng, [0, 0], inputs)
    options = {"horizon": HORIZON, "tube_alpha": RISK, "lags": 1, **options}
    return calibrate([states], inputs=[inputs] if moving else None, period=PERIOD, **options)


@pytest.fixture(scope="module")
def idle():
    return fit(model={"A": A})


@pytest.fixture(scope="module", params=[{"lags": 2}, {"model": lambda x, u: A @ x + B * u}])
def driven(request):
    return fit(moving=True, **request.param)


def triggered_run(monitor, states):
    """The verdicts by step, when each state is sent only as it is asked for."""
    verdicts, step = {}, 0
    while step < len(states):
        verdicts[step] = verdict = monitor.update(step * PERIOD, states[step])
        step += max(1, round(verdict.next_trigger / PERIOD))
    return verdicts


def miss(monitor, verdict, steps=4, by=2.0):
    """End a wait so many half-widths off the tube, on the second channel."""
    center, half_widths = verdict.tube.at(verdict.t + steps * PERIOD)
    return monitor.update(verdict.t + steps * PERIOD, center + [0, by] * half_widths)


def until_fault(monitor):
    verdicts = [monitor.update(0.0, [0, 0])]
    while not verdicts[-1].fault and len(verdicts) < 20:
        verdicts.append(miss(monitor, verdicts[-1]))
    return verdicts


def test_the_next_trigger_is_the_shorter_of_the_two_waits(idle):
    assert Monitor(idle).update(0, [0, 0]).next_trigger is None
    tolerance = Monitor(idle).update(0, [0, 0]).tube.half_widths[4].max()
    monitor, waits = Monitor(idle, upper=[1, math.inf], tolerance=tolerance), set()
    for step, x in enumerate(np.linspace(0.8, 1.05, 60)):
        verdict = monitor.update(step * PERIOD, [x, 0.8])
        tube = verdict.tube
        steps = min(tube.steps_within(None, [1, None]), tube.steps_within_tolerance(tolerance))
        assert verdict.next_trigger == steps * PERIOD
        waits.add(steps)
    assert 0 in waits
    assert len(waits) > 2
    assert max(waits) < HORIZON


def test_a_sample_without_a_tube_asks_for_the_next_at_once(idle):
    assert Monitor(idle, tolerance=1).update(0, [math.nan, 0]).next_trigger == PERIOD


def test_limits_are_checked_when_the_monitor_is_made(idle):
    with pytest.raises(ImcpError, match="one for each channel"):
        Monitor(idle, lower=[0, 0, 0])


@pytest.mark.parametrize("steps", range(2, HORIZON + 1))
@pytest.mark.parametrize("by", [0.9, -1.1])
def test_the_end_of_a_wait_is_judged_against_its_own_step(idle, steps, by):
    monitor = Monitor(idle, triggered=True)
    verdict = miss(monitor, monitor.update(5.0, [0.1, -0.1]), steps, by)
    assert verdict.ratio == pytest.approx(abs(by))
    assert (verdict.violation, verdict.cause) == (abs(by) > 1, None)


def test_without_triggered_a_long_wait_is_not_judged(idle):
    monitor = Monitor(idle, tolerance=1)
    assert miss(monitor, monitor.update(0.0, [0, 0]), steps=6).violation is None


def test_a_sample_past_the_horizon_is_a_gap_and_starts_a_new_wait(idle):
    monitor = Monitor(idle, tolerance=1, triggered=True)
    for wait in range(10):
        verdict = monitor.update(wait * HORIZON * PERIOD, [0, 0])
    late = monitor.update(verdict.t + (HORIZON + 1) * PERIOD, [0, 0])
    assert (late.cause, late.next_trigger) == ("gap", HORIZON * PERIOD)


def test_an_angle_that_wraps_during_a_wait_is_no_violation():
    turned = np.cumsum(np.random.default_rng(1).normal(0.1, 0.01, 4000))
    wrapped = (turned + math.pi) % math.tau - math.pi
    monitor = Monitor(calibrate([wrapped], period=PERIOD, angles=[0], lags=1), triggered=True)
    monitor.update(0.0, [2.9])
    monitor.update(PERIOD, [3.0])
    assert monitor.update(6 * PERIOD, [3.5 - math.tau]).ratio < 0.5


def test_waits_keep_their_risk_and_raise_no_fault(idle):
    states = follow(np.random.default_rng(2), [0, 0], np.zeros(12_000))
    verdicts = triggered_run(Monitor(idle, lower=-0.1, upper=0.1, triggered=True), states)
    waits = [(k, round(v.next_trigger / PERIOD)) for k, v in verdicts.items() if v.next_trigger]
    left = [abs(states[k + 1 : k + 1 + steps]).max(initial=0) > 0.1 for k, steps in waits]
    assert len({steps for _, steps in waits}) > HORIZON / 2
    assert np.mean(left) <= RISK
    assert all(verdict.violation is not None for verdict in list(verdicts.values())[1:])
    assert np.mean([bool(verdict.violation) for verdict in verdicts.values()]) <= RISK
    assert not any(verdict.fault for verdict in verdicts.values())


def test_a_predictor_with_lags_asks_for_its_history_after_each_wait():
    calibration = fit(lags=3)
    states = follow(np.random.default_rng(3), [0, 0], np.zeros(23))
    verdicts = triggered_run(Monitor(calibration, tolerance=1, triggered=True), states)
    assert calibration.history == 3
    assert list(verdicts) == [0, 1, 2, 10, 11, 12, 20, 21, 22]
    assert [k for k, verdict in verdicts.items() if verdict.violation is not None] == [10, 20]
    assert [k for k, verdict in verdicts.items() if verdict.tube] == [2, 12, 22]


def test_misses_in_a_row_are_a_fault_until_a_wait_ends_inside(idle):
    monitor = Monitor(idle, triggered=True)
    verdicts = until_fault(monitor)
    misses, allowed = len(verdicts) - 1, PERIOD / 3600
    assert RISK**misses <= allowed < RISK ** (misses - 1)
    assert (verdicts[-1].suspects, verdicts[-1].onset) == (("x1",), verdicts[1].t)
    assert not miss(monitor, verdicts[-1], by=0).fault


def test_misses_with_hits_between_them_are_no_fault(idle):
    monitor = Monitor(idle, triggered=True)
    verdict = monitor.update(0.0, [0, 0])
    for by in [2, -2, 2, 0] * 5:
        assert not (verdict := miss(monitor, verdict, by=by)).fault


def test_a_latched_fault_of_waits_stays_until_reset(idle):
    monitor = Monitor(idle, triggered=True, latch=True)
    verdict = miss(monitor, until_fault(monitor)[-1], by=0)
    assert verdict.fault
    monitor.reset()
    assert not miss(monitor, verdict).fault


def test_a_fault_of_waits_clears_when_healthy_samples_come_at_every_step(idle):
    monitor = Monitor(idle, triggered=True)
    last = until_fault(monitor)[-1]
    states = follow(np.random.default_rng(4), last.tube.at(last.t)[0], np.zeros(200))[1:]
    faults = [monitor.update(last.t + k * PERIOD, x).fault for k, x in enumerate(states, 1)]
    assert all(faults[: HORIZON - 1])
    assert not faults[-1]


def test_a_push_past_the_limits_is_a_fault_that_ends_with_it(idle):
    pushes = np.repeat([0, 2.5, 0], [200, 60, 400])
    states = follow(np.random.default_rng(9), [0, 0], pushes)
    verdicts = triggered_run(Monitor(idle, lower=-0.3, upper=0.3, triggered=True), states)
    faulty = [step for step, verdict in verdicts.items() if verdict.fault]
    assert 200 < faulty[0] < 260 < faulty[-1] < 500


def primed(calibration, rng, **options):
    """A monitor with its history, its last time, and the state then."""
    monitor, inputs = Monitor(calibration, **options), rng.normal(size=30)
    states = follow(rng, [0, 0], inputs)
    for step in range(26, 30):
        monitor.update(step * PERIOD, states[step], [inputs[step]])
    return monitor, 29 * PERIOD, states[29]


def test_planned_tubes_cover_an_independent_simulation(driven):
    rng, inside, trials = np.random.default_rng(5), [], 500
    inputs, monitor = rng.normal(size=2 * trials), Monitor(driven)
    for step, (state, command) in enumerate(zip(follow(rng, [0, 0], inputs), inputs, strict=False)):
        held = monitor.update(step * PERIOD, state, [command]).tube
        if step % 2 == 0:
            continue
        tube = monitor.plan(plan := rng.normal(size=HORIZON))
        inside.append((abs(follow(rng, state, plan)[1:] - tube.centers) <= tube.half_widths).all())
    # The calibration's own 3,000 overlapping paths are worth about as many as the trials.
    assert np.mean(inside) == pytest.approx(1 - RISK, abs=3 * math.sqrt(2 * RISK / trials))
    assert tube.half_widths[-1, 1] < held.half_widths[-1, 1] / 4


def test_a_short_plan_gives_the_start_of_the_long_one(driven):
    monitor = primed(driven, np.random.default_rng(6))[0]
    short, long = monitor.plan([[1], [-1], [2]]), monitor.plan([1, -1, 2, 0, 0])
    assert len(short.times) == 3
    np.testing.assert_allclose(short.centers, long.centers[:3])
    np.testing.assert_allclose(short.half_widths, long.half_widths[:3])


@pytest.mark.parametrize("steps", [1, 4])
def test_only_a_committed_plan_changes_the_next_verdict(driven, steps):
    ratios = []
    for commit in (None, False, True):
        monitor, t, state = primed(driven, np.random.default_rng(7), triggered=True)
        if commit is not None:
            monitor.plan([2.5] * 4, commit=commit)
            monitor.plan([-1] * 4)
        for _ in range(steps):
            state = A @ state + B * 2.5
        ratios.append(monitor.update(t + steps * PERIOD, state, [0]).ratio)
    assert ratios[0] == ratios[1] > 1
    assert ratios[2] < 0.5


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ([], "1 to 8 rows"),
        ([0] * 9, "1 to 8 rows"),
        ([[0, 0]], "of 1 inputs"),
        ([0, math.nan], "NaN"),
        (["fast"], "rows of 1 numbers"),
    ],
)
def test_a_bad_plan_is_refused(driven, plan, words):
    with pytest.raises(ImcpError, match=words):
        primed(driven, np.random.default_rng(8))[0].plan(plan)


def test_a_plan_needs_inputs_and_a_state(idle, driven):
    with pytest.raises(ImcpError, match="no inputs to plan"):
        Monitor(idle).plan([0])
    with pytest.raises(ImcpError, match="Call update first"):
        Monitor(driven).plan([0])
