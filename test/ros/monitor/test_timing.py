"""Stamps, gaps, jumps and rates."""

import time

import numpy as np
import pytest

from imcp_ros import calibrate
from imcp_ros.plants.simulation import simulate


def test_time_that_jumps_back_restarts_the_history(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file)
    for seed in (1, 2, 3):  # each starts at the same stamp, as a looping bag does
        plant = ros.plant(seed=seed)
        plant.send(100)
        status = monitor.wait_for_steps(100 * seed)
    assert (status["steps_jump"], status["steps_judged"], status["level"]) == ("2", "297", "OK")
    assert set(monitor.faults) == {False}


@pytest.mark.parametrize("offset", [-3e8, 0.8], ids=["old bag", "clock ahead"])
def test_steps_go_by_stamp_and_staleness_by_arrival(ros, rotational_file, offset):
    monitor = ros.monitor(rotational_file, reliability="reliable", timeout=2)
    plant = ros.plant()
    plant.t = time.time() + offset
    bursts = ros.every(0.1, lambda: plant.send(5))
    assert monitor.wait_for("OK", lambda s: int(s["steps_judged"]) > 40)["steps_early"] == "0"
    bursts.cancel()
    monitor.wait_for("ERROR", cause="stale")


def test_stamps_of_zero_give_way_to_arrival(ros, tmp_path):
    run = simulate("rotational", 4000, seed=5)
    channels = [f"/state/point/{axis}" for axis in "xyz"]
    calibrate([run.states], period=0.2, channels=channels, lags=1).save(tmp_path / "slow.json")
    monitor = ros.monitor(tmp_path / "slow.json", timeout=5)
    plant = ros.plant()

    def send():
        message = plant.next()
        message.header.stamp.sec = message.header.stamp.nanosec = 0
        plant.publisher.publish(message)

    ros.every(0.2, send)
    status = monitor.wait_for(
        until=lambda s: int(s["steps_judged"]) > 5 and float(s["rate"]) == pytest.approx(5, rel=0.2)
    )
    assert status["steps_repeated"] == "0"


def test_gaps_and_repeats_are_counted_and_never_scored(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file)
    plant = ros.plant()
    plant.send(50)
    for lost in (1, 200):  # one message, and four seconds
        for _ in range(lost):
            plant.next()
        plant.send(50)
    repeated = plant.next()
    plant.publisher.publish(repeated)
    plant.publisher.publish(repeated)
    plant.send(50)

    status = monitor.wait_for_steps(202)
    assert (status["steps_gap"], status["steps_repeated"]) == ("2", "1")
    assert len(monitor.violations) == 198
    # Scored across a gap, the rotation alone would give a ratio between these.
    assert not [ratio for ratio in monitor.ratios if 2 < ratio < 140]
    assert set(monitor.faults) == {False}


@pytest.mark.parametrize("rate", [20, 40, 120])
def test_another_rate_gives_both_rates_and_no_verdicts(ros, rotational_file, rate):
    monitor = ros.monitor(rotational_file)
    ros.simulator(rate=rate)
    status = monitor.wait_for("ERROR", cause="rate", topic="/state", rate=str(rate))
    assert status["calibrated_rate"] == "50"
    assert f"{rate} Hz" in status["message"] and "50 Hz" in status["message"]
    assert not monitor.violations
    assert set(monitor.faults) == {True}


@pytest.mark.parametrize("kept", [0.9, 0.5], ids=["a tenth lost", "half lost"])
def test_irregular_steps_are_judged(ros, diff_drive_file, kept):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.send()
    arrives = np.random.default_rng(0).random(600) < kept
    for arrived in arrives:
        base.send() if arrived else base.next(base.command)
    monitor.wait_for_steps(1 + arrives.sum())
    assert len(monitor.violations) > 0.95 * arrives.sum()
    assert np.mean(monitor.violations) < 0.05
    assert set(monitor.faults) == {False}


def test_a_rate_that_is_a_quarter_off_is_judged(ros, diff_drive_file):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    for step in range(400):  # every fifth state is missing, which makes 16 Hz
        base.send() if step % 5 else base.next(base.command)
    status = monitor.wait_for_steps(320)
    assert float(status["rate"]) == pytest.approx(16, rel=0.05)
    assert int(status["steps_judged"]) > 300 and set(monitor.faults) == {False}


def test_stamps_that_stand_still_give_way_to_arrival(ros, diff_drive_file):
    monitor, base = ros.monitor(diff_drive_file, timeout=5), ros.base()
    base.period = 0.0
    ros.every(0.05, base.send)
    status = monitor.wait_for(until=lambda status: int(status["steps_judged"]) > 40)
    assert status["stamps_stuck"] == "true"
    assert set(monitor.confirmed) == {False}


@pytest.mark.parametrize("lost", [0, 3], ids=["at once", "after 0.2 s"])
def test_a_pose_that_resets_is_a_fault(ros, diff_drive_file, lost):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.send(60)
    for _ in range(lost):
        base.next(base.command)
    for _ in range(60):
        message = base.next(base.command)
        message.pose.pose.position.x -= 4
        base.publisher.publish(message)
    assert monitor.wait_for_steps(120)["pose_jumps"] == "1"
    shown = next(status for status in monitor.statuses if status["cause"] == "fault")
    assert shown["level"] == "ERROR" and "position" in shown["suspects"]
    assert shown["message"] in monitor.process.output()
    ros.wait(lambda: True in monitor.confirmed, "the flag")
