import numpy as np

from imcp_ros import Monitor
from imcp_ros.monitor.monitor import bound_dynamics
from imcp_ros.replay.pauses import judge_between_pauses, paused_steps
from imcp_ros.replay.spans import numbered
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import Steps


def test_the_verdicts_are_those_of_a_monitor_that_is_paused(linear_calibration, linear_run):
    states, inputs = linear_run(600, seed=1)
    states[100:150] += 5  # hidden by the first pause
    states[300:360] += 5  # ended by the second
    states[500:] += 5
    t, paused = 0.1 * np.arange(600), np.zeros(600, bool)
    paused[:3] = paused[95:155] = paused[320:370] = paused[371] = True
    dynamics = bound_dynamics(linear_calibration, None)
    batch = judge_between_pauses(linear_calibration, dynamics, Steps(t, states, inputs), paused)

    monitor = Monitor(linear_calibration)
    live = [
        monitor.pause(t[k]) if paused[k] else monitor.update(t[k], states[k], inputs[k])
        for k in range(600)
    ]
    assert [v.cause for v in live] == [CAUSES[c] if c >= 0 else None for c in batch.causes]
    np.testing.assert_allclose([v.ratio for v in live], batch.ratio)
    assert [v.fault for v in live] == (numbered(batch.faults, 600) > 0).tolist()
    assert [v.change for v in live] == (numbered(batch.changes, 600) > 0).tolist()
    assert batch.faults[0].first >= 300 and batch.faults[-1].first >= 500


def test_an_inhibit_holds_until_the_next_unless_its_steady_publisher_has_gone():
    t = np.arange(60.0) + 0.5

    def paused(sent, inhibit):
        return np.flatnonzero(paused_steps(t, np.array(sent), np.array(inhibit, bool))).tolist()

    assert paused([], []) == []
    assert paused([5, 40], [True, False]) == list(range(5, 40))
    assert paused([5, 5.01, 5.02, 5.03, 5.04], [True] * 5) == list(range(5, 60))
    beats = np.arange(0, 20.01, 0.2)
    assert paused(beats, beats >= 10) == list(range(10, 22))


def test_a_robot_may_disobey_for_the_grace_around_a_pause(linear_calibration, linear_run):
    t, dynamics = 0.1 * np.arange(600), bound_dynamics(linear_calibration, None)

    def starts(first, stop, grace):
        states, inputs = linear_run(600, seed=1)
        states[first:stop, 0] += 5
        paused, steps = (t >= 20) & (t < 30), Steps(t, states, inputs)
        verdicts = judge_between_pauses(linear_calibration, dynamics, steps, paused, grace)
        return [t[fault.first] for fault in verdicts.faults]

    assert starts(170, 250, grace=0) and not starts(170, 250, grace=4)
    assert starts(100, 250, grace=4)[0] < 13
    assert starts(250, 600, grace=0)[0] < 34 <= starts(250, 600, grace=4)[0] < 34.2
