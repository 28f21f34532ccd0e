import gc
import math
import sys
import tracemalloc

import numpy as np
import pytest

from imcp_ros import ImcpError, Monitor

PERIOD = 0.1


@pytest.fixture
def healthy(linear_run):
    states, inputs = linear_run(900, seed=1)
    return PERIOD * np.arange(900), states, inputs


def feed(monitor, *columns):
    return [monitor.update(*sample) for sample in zip(*columns, strict=True)]


def test_nothing_is_judged_before_the_history_is_there(linear_calibration, healthy):
    verdicts, history = feed(Monitor(linear_calibration), *healthy), linear_calibration.history
    assert {(v.violation, v.cause) for v in verdicts[:history]} == {(None, "warmup")}
    assert [v.tube is None for v in verdicts[history - 2 : history]] == [True, False]
    assert all(v.violation is bool(v.ratio > 1) for v in verdicts[history:])
    assert not any(v.fault or v.notice for v in verdicts)


def test_a_tube_asked_for_late_is_that_of_its_own_step(linear_calibration, linear_run):
    states, inputs = linear_run(3000, seed=2)
    t = PERIOD * np.arange(3000)
    early = feed(Monitor(linear_calibration), t[:50], states[:50], inputs[:50])[-1].tube
    late = feed(Monitor(linear_calibration), t, states, inputs)[49].tube
    assert late.centers.shape == late.half_widths.shape == (10, 2)
    np.testing.assert_array_equal(late.centers, early.centers)
    np.testing.assert_allclose(late.times, t[50:60])


@pytest.mark.parametrize(("shift", "cause"), [(4.0, "gap"), (-30.0, "jump")])
def test_a_break_in_time_is_counted_and_never_scored(linear_calibration, healthy, shift, cause):
    t, states, inputs = healthy
    monitor = Monitor(linear_calibration)
    t[400:] += shift
    states[400:], inputs[400:] = states[:500].copy(), inputs[:500].copy()
    verdicts = feed(monitor, t, states, inputs)
    assert (verdicts[400].violation, verdicts[400].cause, monitor.counts[cause]) == (None, cause, 1)
    assert monitor.counts["judged"] == 900 - 2 * linear_calibration.history
    assert not any(v.fault for v in verdicts)


def test_a_repeated_stamp_changes_nothing_else(linear_calibration, healthy):
    plain = feed(Monitor(linear_calibration), *healthy)
    doubled = feed(Monitor(linear_calibration), *(np.insert(c, 50, c[50], 0) for c in healthy))
    assert doubled.pop(51).cause == "repeated"
    np.testing.assert_array_equal([v.ratio for v in doubled], [v.ratio for v in plain])


@pytest.mark.parametrize("factor", [0.125, 5.0, 20.0])
def test_no_verdicts_far_from_the_calibrated_rate(linear_calibration, healthy, factor):
    t, states, inputs = healthy
    verdicts = feed(Monitor(linear_calibration), factor * t, states, inputs)
    assert {v.violation for v in verdicts} == {None}
    assert f"{10 / factor:.3g} Hz" in verdicts[-1].detail
    assert "10 Hz" in verdicts[-1].detail


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300])
@pytest.mark.parametrize("column", [0, 1, 2])
def test_a_value_that_is_not_finite_poisons_nothing(linear_calibration, healthy, value, column):
    plain = feed(Monitor(linear_calibration), *healthy)
    healthy[column][100] = value
    verdicts = feed(Monitor(linear_calibration), *healthy)
    assert verdicts[100].violation is None
    assert verdicts[100].tube is None
    assert [v.ratio for v in verdicts[120:]] == pytest.approx([v.ratio for v in plain[120:]])
    assert not any(v.fault for v in verdicts)


def test_one_glitch_is_a_violation_and_no_fault(linear_calibration, healthy):
    healthy[1][300, 0] += 1e4
    verdicts = feed(Monitor(linear_calibration), *healthy)
    assert verdicts[300].violation
    assert not any(v.violation for v in verdicts[301 + linear_calibration.history :][:5])
    assert not any(v.fault for v in verdicts)


def test_a_fault_names_its_channel_and_onset_and_clears_after_it(linear_calibration, healthy):
    healthy[1][300:500, 1] += 0.6
    verdicts = feed(Monitor(linear_calibration), *healthy)
    up = np.flatnonzero([v.fault for v in verdicts])
    assert 300 < up[0] < 320
    assert 500 < up[-1] < 580
    assert len(up) == up[-1] - up[0] + 1
    assert verdicts[up[0]].suspects[0] == "b"
    assert verdicts[up[0]].onset == pytest.approx(30.0, abs=0.3)
    assert (verdicts[-1].suspects, verdicts[-1].onset) == ((), None)


def test_a_latched_fault_stays_until_reset(linear_calibration, healthy):
    healthy[1][300:350, 1] += 0.6
    monitor = Monitor(linear_calibration, latch=True)
    assert feed(monitor, *(column[:800] for column in healthy))[-1].fault
    monitor.reset()
    assert not any(v.fault for v in feed(monitor, *(column[800:] for column in healthy)))


def test_larger_commands_give_a_notice_and_no_fault(linear_calibration, linear_run):
    verdicts = feed(
        Monitor(linear_calibration), PERIOD * np.arange(900), *linear_run(900, 3, gain=3)
    )
    assert "outside the calibrated range" in verdicts[-1].notice
    assert not any(v.fault for v in verdicts)


def test_a_new_controller_within_the_old_range_gives_a_notice(linear_calibration):
    rng, monitor, state = np.random.default_rng(4), Monitor(linear_calibration), np.zeros(2)
    for k in range(300):
        command = rng.uniform(-0.9, 0.9)
        verdict = monitor.update(k * PERIOD, state, command)
        state = [[0.8, 0], [0.3, 0.5]] @ state + [0.2 * command, 0] + rng.normal(0, [0.01, 0.1])
    assert verdict.notice.startswith("u is driven in a new way")
    assert not verdict.fault


@pytest.mark.parametrize(
    ("state", "command", "said"),
    [
        ([1], [0], "has 1 values.*2: a, b"),
        ([1, 2], None, "input has 0"),
        (["x", 2], [0], "numbers"),
    ],
)
def test_a_sample_of_the_wrong_shape_is_refused(linear_calibration, state, command, said):
    with pytest.raises(ImcpError, match=said):
        Monitor(linear_calibration).update(0.0, state, command)


def test_memory_does_not_grow_with_the_steps(linear_calibration, linear_run):
    monitor, (states, inputs) = Monitor(linear_calibration), linear_run(12_000, seed=5)
    tracemalloc.start()
    used = []
    for k in range(12_000):
        monitor.update(k * PERIOD, states[k], inputs[k])
        if k in (8000, 11_999):
            # Python keeps up to 4096 names that numpy has looked up, and takes long to fill that.
            gc.collect()
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 5000
