"""Under abuse the monitor never crashes, hangs, or says OK without data."""

import math
import signal
import time

import numpy as np
import pytest

from imcp_ros import calibrate
from imcp_ros.plants.simulation import simulate

SLOW_MODEL = "import time\ndef predict(state):\n    time.sleep({seconds})\n    return 0 * state\n"


def slow_monitor(ros, folder, seconds, **parameters):
    run, file = simulate("rotational", 3000, seed=7), folder / "slow.json"
    options = {"period": 0.02, "channels": ["/state/point/z"], "horizon": 1, "lags": 1}
    calibrate([run.states[:, 2:]], model=lambda x: 0 * x, **options).save(file)
    (folder / "slow.py").write_text(SLOW_MODEL.format(seconds=seconds))
    return ros.monitor(file, model=f"{folder / 'slow.py'}:predict", **parameters)


def test_the_publisher_and_the_monitor_are_killed_and_restarted(ros, rotational_file):
    simulator = ros.simulator()
    monitor = ros.monitor(rotational_file)
    monitor.wait_for("OK")

    simulator.popen.kill()
    monitor.wait_for("ERROR", topic="/state")
    assert monitor.wait_for()["level"] == "ERROR"
    ros.simulator(seed=1)
    monitor.wait_for("OK")

    monitor.process.popen.kill()
    monitor.process.popen.wait()
    restarted = ros.monitor(rotational_file)
    restarted.wait_for("OK")
    restarted.wait_for_fault(False)
    assert all(int(s["steps_judged"]) for s in restarted.statuses if s["level"] == "OK")


def test_overload_drops_the_oldest_and_the_delay_does_not_grow(ros, tmp_path):
    monitor = slow_monitor(ros, tmp_path, 0.1, timeout=2, reliability="reliable")
    plant = ros.plant()
    plant.stream()
    monitor.wait_for(until=lambda s: int(s["dropped"]) > 250 and s["level"] != "OK")
    assert "overload" in {status["cause"] for status in monitor.statuses}
    count = len(monitor.tubes)
    ros.wait(lambda: len(monitor.tubes) > count + 3, "more verdicts")
    assert plant.t - monitor.tubes[-1].data[0] < 3  # the 250 alone would make it five seconds
    assert "OK" not in {status["level"] for status in monitor.statuses if int(status["dropped"])}


def test_a_queue_that_overflows_is_counted(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file, depth=5)
    plant = ros.plant()
    plant.send(2)
    monitor.wait_for_steps(2)
    with ros.frozen(monitor.process):
        plant.send(300)
    ros.wait(lambda: monitor.tubes[-1].data[0] > plant.t + plant.period / 2, "the newest sample")
    assert len(monitor.tubes) < 302
    monitor.wait_for(dropped=str(302 - len(monitor.tubes)))
    assert "overload" in monitor.causes()


def test_a_flood_with_nan_and_time_jumps_is_survived(ros, rotational_file):
    monitor = ros.monitor(rotational_file)
    plant, rng = ros.plant(), np.random.default_rng(0)
    for draw in rng.random(5000):
        if draw < 0.05:
            plant.t = float(rng.choice([1, 1000, 2e9]))
        message = plant.next()
        if draw > 0.9:
            message.point.z = float(rng.choice([math.nan, math.inf, -1e308, 1e-320, 1e30]))
        plant.publisher.publish(message)
    monitor.wait_for(
        "ERROR", lambda s: int(s["steps_invalid"]) and int(s["steps_jump"]), cause="stale"
    )
    assert not any(math.isnan(ratio) for ratio in monitor.ratios)

    def only_nan():
        message = plant.next()
        message.point.x = math.nan
        plant.publisher.publish(message)

    broken = ros.every(0.02, only_nan)
    status = monitor.wait_for("ERROR", lambda s: "/state/point/x" in s["message"], cause="invalid")
    later = monitor.wait_for()
    assert (later["level"], later["steps_judged"]) == ("ERROR", status["steps_judged"])
    broken.cancel()
    monitor.call("reset")
    plant.stream()
    monitor.wait_for("OK")


def assert_stops_cleanly(process, number):
    asked = time.monotonic()
    process.popen.send_signal(number)
    time.sleep(0.005)
    process.popen.send_signal(number)  # `ros2 launch` repeats the terminal's
    assert process.popen.wait(30) == 0
    assert time.monotonic() - asked < 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_under_load_ends_both_nodes_cleanly(ros, rotational_file, number):
    monitor = ros.monitor(rotational_file)
    simulator = ros.simulator(rate=5000)
    monitor.wait_for(until=lambda status: int(status["steps_rate"]) > 1000)
    assert_stops_cleanly(monitor.process, number)
    assert_stops_cleanly(simulator, number)


def test_a_model_that_never_returns_does_not_block_the_stop(ros, tmp_path):
    monitor = slow_monitor(ros, tmp_path, "print('called', flush=True) or 600")
    ros.plant().stream()
    ros.wait(lambda: "called" in monitor.process.output(), "the model")
    assert_stops_cleanly(monitor.process, signal.SIGTERM)
    assert False not in monitor.faults
