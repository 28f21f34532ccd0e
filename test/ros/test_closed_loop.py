"""The closed-loop example, on its three real nodes."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PointStamped

from examples.closed_loop import drone, policy

ROOT = Path(__file__).parents[2]
SEED = 3


def test_the_nodes_fly_the_run_that_the_benchmark_would(ros):
    calibration = policy.calibrate_loop(seed=0)
    calibration.save(file := ros.folder / "drone.json")
    rng = np.random.default_rng(SEED)
    goals, gusts = drone.task(rng), drone.gusts(rng, drone.ROUND)
    reports = policy.schedule(calibration, goals, gusts)
    expected = policy.fly(goals[0], goals, gusts, reports)[:-1][reports]

    config = str(ROOT / "config" / "closed_loop.yaml")
    monitor = ros.monitor(file, "--params-file", config)
    ros.environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "examples"), *sys.path])
    example = [sys.executable, "-m", "closed_loop.nodes"]
    controller = ros.run(*example, "controller")
    heard = ros.listen(PointStamped, "height", lambda message: message.point.z)
    plant = ros.run(*example, "drone", "--ros-args", "-p", f"seed:={SEED}", "-p", "speed:=30.0")

    ros.wait(lambda: np.isclose(heard, expected[-1], 0, 1e-9).any(), "the round's last report", 60)
    # This observer may be discovered a few reports later than the monitor and the controller.
    flown = heard[: np.isclose(heard, expected[-1], 0, 1e-9).argmax() + 1]
    assert len(flown) > len(expected) / 2
    np.testing.assert_allclose(flown, expected[-len(flown) :])
    assert monitor.wait_for("OK")["steps_gap"] == "0"
    assert not any(status.get("cause") == "fault" for status in monitor.statuses)
    assert min(monitor.triggers) < 1 < max(monitor.triggers)
    for process in (plant, controller):
        process.popen.send_signal(signal.SIGINT)
        assert process.popen.wait(30) == 0
