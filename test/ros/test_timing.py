"""Stamps, gaps, jumps and rates."""

import time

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
    status = monitor.wait_for(until=lambda status: int(status["steps_judged"]) > 5)
    assert float(status["rate"]) == pytest.approx(5, rel=0.2)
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
