import math
from dataclasses import replace

import numpy as np
import pytest

from imcp_ros.signals.aligner import Aligner
from imcp_ros.signals.records import Records
from imcp_ros.signals.run import align, crop
from imcp_ros.signals.wiring import Channel, typical_step, wire

PERIOD = 0.1


def channel(topic, field="data"):
    return Channel(f"{topic}/{field}", topic, (field,))


def records(topic, arrival, stamp=None, field="data"):
    """Each message holds its own number."""
    arrival = 100 + np.asarray(arrival, float)
    stamp = arrival if stamp is None else np.asarray(stamp, float)
    values = np.arange(float(len(arrival)))[:, None]
    return Records(topic, (f"{topic}/{field}",), arrival, stamp, values)


def steps_of(log, states, inputs=()):
    return align(wire(states, inputs, {}, log), PERIOD, log)


TICKS = PERIOD * np.arange(40)


def test_the_slowest_state_topic_is_the_clock_and_a_faster_one_gives_its_latest():
    log = [records("/fast", 0.02 * np.arange(200) - 0.001), records("/slow", TICKS)]
    steps = steps_of(log, [channel("/fast"), channel("/slow")])
    np.testing.assert_array_equal(steps.states, np.arange(40)[:, None] * [5, 1])


def test_a_state_topic_that_stops_is_not_held_for_ever():
    log = [records("/slow", TICKS), records("/fast", 0.02 * np.arange(50))]
    steps = steps_of(log, [channel("/slow"), channel("/fast")])
    assert np.isfinite(steps.states[:11]).all()
    assert np.isnan(steps.states[11:, 1]).all()
    assert steps.t[-1] == log[0].stamp[-1]


@pytest.mark.parametrize("period", [0.1, 0.02])
def test_a_short_gap_in_another_state_topic_loses_those_steps_alone(period):
    sent = np.arange(-0.005, 4, period)
    log = [records("/slow", TICKS), records("/other", sent[(sent < 2) | (sent > 2.8)])]
    healthy = [log[0], records("/other", sent)]
    steps = align(wire([channel("/slow"), channel("/other")], [], {}, healthy), PERIOD, log)
    assert np.isfinite(steps.states).all()
    assert 7 <= len(TICKS) - len(steps) <= 8


def test_values_stand_for_longer_while_all_topics_slow_down():
    states, slow = [channel("/a"), channel("/b")], 4 * TICKS
    wiring = wire(states, [], {}, [records("/a", TICKS), records("/b", TICKS - 0.09)])
    steps = align(wiring, PERIOD, [records("/a", slow), records("/b", slow - 0.36)])
    assert len(steps) >= len(slow) - 2
    assert np.isfinite(steps.states).all()


def test_topics_with_the_same_stamps_are_paired_whichever_comes_first():
    late = np.random.default_rng(0).uniform(-0.04, 0.04, 40)
    log = [records("/a", TICKS, 5 + TICKS), records("/b", TICKS + late, 5 + TICKS)]
    steps = steps_of(log, [channel("/a"), channel("/b")])
    np.testing.assert_array_equal(steps.states, np.arange(40)[:, None] * [1, 1])


def test_a_lost_partner_is_a_lost_sample():
    kept = np.delete(TICKS, 7)
    log = [records("/a", TICKS, 5 + TICKS), records("/b", kept + 0.01, 5 + kept)]
    steps = steps_of(log, [channel("/a"), channel("/b")])
    assert np.isfinite(steps.states).all()
    np.testing.assert_array_equal(steps.t, 5 + kept)


def test_inputs_go_by_arrival_though_their_clock_is_off_and_stand_when_they_stop():
    log = [records("/a", TICKS), records("/u", [-1, 0.95, 2.0], [900, 901, 902])]
    steps = steps_of(log, [channel("/a")], [channel("/u")])
    assert steps.inputs[:, 0].tolist() == [0] * 10 + [1] * 10 + [2] * 20


def test_a_command_is_unknown_until_it_comes_and_then_has_its_silence():
    log = [records("/a", TICKS), records("/u", [2.95, 3.05], field="linear/x")]
    steps = steps_of(log, [channel("/a")], [channel("/u", "linear/x")])
    assert np.isnan(steps.inputs[:30]).all()
    assert np.isinf(steps.silence[:30]).all()
    np.testing.assert_allclose(steps.silence[30:, 0], [0.05, *(0.05 + TICKS[:9])])


@pytest.mark.parametrize("restamped", [False, True])
def test_states_that_come_in_bursts_get_the_commands_of_their_own_time(restamped):
    arrival = np.repeat(TICKS[3::4], 4) + np.tile(1e-4 * np.arange(4), 10)
    log = [records("/a", arrival, None if restamped else 5 + TICKS), records("/u", TICKS - 0.03)]
    steps = steps_of(log, [channel("/a")], [channel("/u")])
    assert steps.inputs[4:, 0].tolist() == list(range(4, 40))


def test_a_pause_of_states_and_commands_alike_is_no_burst():
    arrival = 1e-3 * np.arange(40) + 0.5 * (np.arange(40) // 10)
    log = [records("/a", arrival, 5 + TICKS), records("/u", arrival - 1e-4)]
    assert steps_of(log, [channel("/a")], [channel("/u")]).inputs[:, 0].tolist() == list(range(40))


@pytest.mark.parametrize("wrong", [0.0, 6.0, 6 + 1e-9 * np.arange(10)])
def test_arrival_carries_time_on_while_stamps_are_wrong(wrong):
    stamp = 5 + TICKS
    stamp[11:21] = wrong
    steps = steps_of([records("/a", TICKS, stamp)], [channel("/a")])
    np.testing.assert_allclose(steps.t, 5 + TICKS)


@pytest.mark.parametrize("stamp", [0.0, 7.0])
def test_stamps_that_do_not_advance_give_way_to_arrival(stamp):
    steps = steps_of([records("/a", TICKS, np.full(40, stamp))], [channel("/a")])
    np.testing.assert_allclose(steps.t, 100 + TICKS)


def test_joints_may_come_in_separate_messages():
    joints = [channel("/joints", "arm/position"), channel("/joints", "grip/position")]
    names = tuple(joint.name for joint in joints)
    log = [Records("/joints", names, TICKS, TICKS + 1, np.zeros((40, 2)))]
    push = Aligner(wire(joints, [], {}, log), PERIOD).port("/joints")
    assert push(0.0, 1.0, [None, 5.0]) == []
    assert push(0.01, 1.0, [2.0, None]) == [(1.0, [2.0, 5.0], None, None)]
    assert math.isnan(push(3.0, 4.0, [2.0, None])[0][1][1])


def test_an_empty_cell_is_not_filled_from_the_row_before():
    present = np.ones((40, 2), bool)
    present[9, 1] = False
    values = np.where(present, 1.0, np.nan)
    log = [Records("", ("a", "b"), TICKS, 0 * TICKS, values, present)]
    steps = steps_of(log, [Channel(name, "", (name,)) for name in "ab"])
    np.testing.assert_array_equal(steps.states, values)


def test_whole_rows_give_the_same_steps_as_the_aligner():
    values = np.random.default_rng(1).normal(size=(40, 5))
    values[3, :4] = 0
    log = Records("/p", tuple(f"/p/{field}" for field in "xyzwu"), TICKS, TICKS + 1, values)
    wiring = wire([Channel("yaw", "/p", tuple("xyzw"), "yaw")], [channel("/p", "u")], {}, [log])
    fast = align(wiring, PERIOD, [log])
    slow = align(wiring, PERIOD, [replace(log, present=np.ones((40, 5), bool))])
    np.testing.assert_allclose(fast.states, slow.states, atol=1e-12)
    np.testing.assert_array_equal(fast.inputs, slow.inputs)
    assert np.isnan(fast.states[3, 0])


def test_cropping_keeps_a_command_that_is_sent_only_when_it_changes():
    log = [records("/a", TICKS), records("/u", [0.0, 0.5])]
    wiring = wire([channel("/a")], [channel("/u")], {}, log)
    steps = align(wiring, PERIOD, crop(wiring, log, 1.95, 2.95))
    assert steps.states[:, 0].tolist() == list(range(20, 30))
    assert (steps.inputs == 1).all()


def test_the_period_of_messages_that_come_in_bursts_is_their_mean_spacing():
    times = np.repeat(0.2 * np.arange(500), 4) + np.tile(1e-4 * np.arange(4), 500)
    assert typical_step(times) == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("lost", [0.1, 0.5, 0.6])
def test_the_period_of_a_topic_that_loses_messages_is_its_own(lost):
    kept = np.random.default_rng(0).random(2000) >= lost
    assert typical_step(0.05 * np.flatnonzero(kept)) == pytest.approx(0.05)


@pytest.mark.parametrize("size", [2, 12])
def test_neither_the_size_of_bursts_nor_a_long_gap_changes_the_period(size):
    times = np.repeat(0.05 * size * np.arange(200), size) + np.tile(1e-4 * np.arange(size), 200)
    times[100 * size :] += 60
    assert typical_step(times) == pytest.approx(0.05, rel=0.01)


SPEED = [channel("/cmd_vel", "linear/x")]


def stop_and_go(at_rest=False):
    """A base that drives for 10 s and rests for 10 s, with a localiser that wakes 0.6 s late."""
    t = PERIOD * np.arange(1000)
    driving = t % 20 < 10
    commands = replace(records("/cmd_vel", t, field="linear/x"), values=0.3 * driving[:, None])
    sent = t[::2] if at_rest else t[driving & (t % 20 > 0.55)][::2]
    return [records("/amcl", sent + 0.01), records("/odom", t + 0.02), commands]


def test_a_log_shows_which_topics_are_silent_at_rest():
    states = [channel("/amcl"), channel("/odom")]
    waits = [source.wakes_within for source in wire(states, SPEED, {}, stop_and_go()).sources]
    assert waits == [pytest.approx(1.6, abs=0.1), None, None]
    assert wire(states, [], {}, stop_and_go()).rest() is None
    amcl, *others = stop_and_go(at_rest=True)
    dropout = records("/amcl", np.delete(amcl.arrival, range(60, 90)) - 100)
    assert wire(states, SPEED, {}, [dropout, *others]).rest() is None


def test_a_topic_that_is_silent_at_rest_is_due_once_the_robot_is_told_to_move():
    aligner = Aligner(wire([channel("/amcl"), channel("/odom")], SPEED, {}, stop_and_go()), 0.2)
    amcl, odom, command = map(aligner.port, ("/amcl", "/odom", "/cmd_vel"))

    def excused(start, stop, speed):
        for t in np.arange(start, stop, PERIOD):
            odom(t, t, [0.0])
            command(t, 0.0, [speed])
        return aligner.resting(stop, timeout=2.0)

    assert excused(0, 60, 0.0)
    assert excused(60, 61, 0.3)
    assert not excused(61, 64, 0.3)
    assert not excused(64, 90, 0.0), "a stop does not bring a dead topic back"
    amcl(90.0, 90.0, [1.0])
    assert excused(90, 120, 0.0)
    assert not aligner.resting(125.0, timeout=2.0), "the odometry has no such excuse"


def test_a_faster_topic_that_is_silent_at_rest_keeps_its_last_value():
    amcl, odom, commands = stop_and_go()
    log = [records("/slow", odom.arrival[6::5] - 100), amcl, commands]
    steps = steps_of(log, [channel("/slow"), channel("/amcl")], SPEED)
    assert len(steps) == len(log[0].arrival)
    assert np.isfinite(steps.states).all()
