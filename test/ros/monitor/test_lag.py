"""Lag and order, which the node finds without the middleware's arrival times."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

import imcp_ros
from imcp_ros import Calibration, Monitor
from imcp_ros.ros.publisher_clock import PublisherClock


def listened(offset, seconds=5.0, drift=0.0, clock=None, start=100.0):
    """A clock that has seen messages at 20 Hz, taken 0.1 to 1 ms after they were sent."""
    clock, rng = clock or PublisherClock(), np.random.default_rng(0)
    for t in np.arange(start, start + seconds, 0.05):
        sent = t - offset - drift * (t - start)
        clock.observe(sent, t - rng.uniform(0, 0.05), t + rng.uniform(1e-4, 1e-3))
    return clock


@pytest.mark.parametrize("offset", [-3600.0, -0.8, -0.03, 0.03, 0.8, 1e9])
def test_a_clock_that_is_off_is_found_and_a_backlog_does_not_move_it(offset):
    clock = listened(offset)
    for t in np.arange(105, 120, 0.05):
        clock.observe(t - offset, 105, 120)
    assert clock.offset(likely=0.0) == pytest.approx(offset, abs=5e-3)


def test_topics_that_share_a_clock_get_the_very_same_offset():
    assert listened(0.0).offset(likely=0.8) == 0.0
    state, command = listened(0.8).offset(likely=0.0), PublisherClock()
    command.observe(106 - 0.8, 105.9, 106.1)  # its only message, taken late
    assert command.offset(likely=state) == state


def test_one_slow_message_does_not_part_two_topics_of_one_clock():
    for delay in np.arange(1e-4, 0.01, 5e-5):
        clock = listened(0.0)
        clock.observe(105, 105 + delay, 105 + delay + 1e-4)
        assert listened(0.0, clock=clock, start=105.05).offset(likely=0.0) == 0.0


def test_a_slow_first_message_is_not_taken_for_a_clock_that_is_off():
    clock = PublisherClock()
    clock.observe(100, 100.03, 100.04)
    assert clock.offset(likely=0.0) == 0.0


@pytest.mark.parametrize("step", [-20.0, 20.0])
def test_a_clock_that_is_set_is_followed_but_a_short_delay_is_not(step):
    assert listened(20.0, 0.5, clock=listened(0.0), start=105).offset(0.0) == 0.0
    assert listened(step, 2, clock=listened(0.0), start=105).offset(0.0) == pytest.approx(
        step, 1e-4
    )


def test_a_backlog_that_the_middleware_hands_over_late_is_no_clock_that_was_set():
    clock = listened(0.0)
    clock.observe(105, 105.01, 105.02)  # a little late, and then the process is stopped
    for sent in np.arange(105.1, 105.9, 0.1):
        clock.observe(sent, 106.6, 106.7)
    assert clock.offset(likely=0.0) == 0.0


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_a_drifting_clock_is_followed(drift):
    assert listened(1.0, 1000, drift).offset(0.0) == pytest.approx(1 + 1000 * drift, abs=2e-3)


def test_no_field_is_used_that_some_middleware_lacks():
    source = "".join(
        file.read_text() for file in Path(imcp_ros.__file__).parent.glob("ros/**/*.py")
    )
    assert "source_timestamp" in source
    assert "received_timestamp" not in source and "sequence_number" not in source


def test_a_node_that_stalls_keeps_each_command_with_its_state(ros, diff_drive_file):
    # SIGSTOP would freeze the middleware too, which then holds a topic back for seconds.
    ros.on_start("import signal, time; signal.signal(signal.SIGUSR1, lambda *_: time.sleep(0.25))")
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    offline, expected = Monitor(Calibration.load(diff_drive_file)), []
    for step in range(300):
        if step % 50 == 10:
            monitor.process.popen.send_signal(signal.SIGUSR1)
        base.command = (0.2 + 0.02 * (step % 5), 0.0)
        base.send()
        expected.append(offline.update(*base.sent[-1], base.command).ratio)
        ros.spin(0.007)
    monitor.wait_for_steps(300)
    assert monitor.ratios == pytest.approx([r for r in expected if not math.isnan(r)])


def test_the_public_executor_serves_where_a_private_name_is_missing(ros, rotational_file):
    ros.without_private_rclpy()
    monitor, plant = ros.patient_monitor(rotational_file), ros.plant()
    plant.send(100)
    assert monitor.wait_for_steps(100)["level"] == "OK"
    offline = Monitor(Calibration.load(rotational_file))
    expected = [offline.update(*sample).ratio for sample in plant.sent]
    assert monitor.ratios == pytest.approx([r for r in expected if not math.isnan(r)])
    assert monitor.call("reload").success and monitor.pause(True).success
    assert monitor.process.output().count("Falling back on the public executor") == 1


STOP_WHILE_PUBLISHING = """
import os, signal, rclpy.publisher
asked, publish = [], rclpy.publisher.Publisher.publish
signal.signal(signal.SIGUSR1, lambda *_: asked.append(True))
def stop_and_publish(self, message):
    if asked and self.topic_name.endswith("/ratio"):
        asked.clear()
        os.kill(os.getpid(), signal.SIGSTOP)
    publish(self, message)
rclpy.publisher.Publisher.publish = stop_and_publish
"""


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGUSR1], ids=["anywhere", "in a step"])
def test_a_monitor_that_was_stopped_says_so_and_blames_no_publisher(ros, rotational_file, number):
    ros.on_start(STOP_WHILE_PUBLISHING)
    monitor = ros.monitor(rotational_file, timeout=1.5)
    ros.simulator(seed=1)
    monitor.wait_for("OK")
    before = len(monitor.statuses)
    with ros.frozen(monitor.process, number):
        ros.spin(2)
    monitor.wait_for(cause="overload", until=lambda s: "itself was stopped" in s["message"])
    monitor.wait_for("OK")
    assert monitor.causes(before) <= {"", "overload"}
    assert True not in monitor.confirmed
