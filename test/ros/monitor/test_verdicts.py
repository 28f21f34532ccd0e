"""The live node's verdicts, against theory and against replay."""

import csv

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from imcp_ros import Calibration, Monitor
from imcp_ros.plants.simulation import Simulator


def test_coverage_on_the_benchmark_plant(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file)
    plant = ros.plant()
    for _ in range(10):
        plant.send(500)
        ros.wait(lambda: len(monitor.tubes) == len(plant.sent), "the tubes")
    monitor.wait_for_steps(5000)

    assert len(monitor.violations) == 4999
    assert 1 - np.mean(monitor.violations) == pytest.approx(0.975, abs=0.005)
    states = np.array([state for _, state in plant.sent])
    tubes = np.array([tube.data for tube in monitor.tubes]).reshape(-1, 5, 7)[:-5]
    paths = np.array([states[k + 1 : k + 6] for k in range(len(tubes))])
    inside = (abs(paths - tubes[:, :, 1:4]) <= tubes[:, :, 4:]).all(axis=(1, 2))
    assert inside.mean() == pytest.approx(0.89, abs=0.015)
    assert sum(ratio > 100 for ratio in monitor.ratios) > 100  # the shocks
    assert set(monitor.faults) == {False}

    offline = Monitor(Calibration.load(rotational_file))
    ratios = [offline.update(t, state).ratio for t, state in plant.sent]
    assert monitor.ratios == pytest.approx(ratios[1:])


def test_a_bias_raises_the_fault_and_its_end_clears_it(ros, rotational_file):
    monitor = ros.monitor(rotational_file, timeout=20)
    ros.simulator(seed=3)
    monitor.wait_for("OK")
    assert set(monitor.faults) == {False}

    assert ros.set_parameter("/imcp_simulator", "fault", "bias:z=0.05").successful
    monitor.wait_for_fault(True)
    status = monitor.wait_for("ERROR", cause="fault")
    assert status["suspects"].startswith("/state/point/z")
    assert float(status["onset"]) == pytest.approx(monitor.tubes[-1].data[0], abs=20)

    ros.set_parameter("/imcp_simulator", "fault", "")
    monitor.wait_for_fault(False)


def test_a_real_robot_gets_the_verdicts_of_replay(ros, imcp, data, tmp_path):
    bag, file, table = data / "turtlebot3" / "drive", tmp_path / "robot.json", tmp_path / "out.csv"
    state = ["--state", "/odom/twist/twist/linear/x", "--state", "/odom/twist/twist/angular/z"]
    assert imcp("calibrate", bag, *state, "--input", "/cmd_vel", "--end", 44, "-o", file)[0] == 0
    assert imcp("replay", file, bag, "--start", 44, "--csv", table)[0] in (0, 1)
    with table.open() as stream:
        rows = list(csv.DictReader(stream))
    judged = [row for row in rows if row["violation"]]

    with AnyReader([bag]) as reader:
        wanted = [c for c in reader.connections if c.topic in ("/odom", "/cmd_vel")]
        messages = [(c.topic, bytes(raw)) for c, _, raw in reader.messages(wanted)]
    first = [k for k, (topic, _) in enumerate(messages) if topic == "/odom"][-len(rows)]
    monitor = ros.timeless_monitor(file)
    publishers = {c.topic: ros.publisher(c.msgtype, c.topic) for c in wanted}
    for topic, raw in messages[first:]:
        publishers[topic].publish(raw)
        ros.spin(0.001)
    monitor.wait_for_steps(len(rows))

    assert len(judged) > 350
    assert monitor.violations == [row["violation"] == "1" for row in judged]
    assert monitor.ratios == pytest.approx([float(row["ratio"]) for row in judged], rel=1e-5)
    assert set(monitor.faults) == {row["fault"] == "1" for row in judged}


def test_a_change_is_a_warning_with_its_reason_and_no_fault(ros, diff_drive_file):
    calibration, command = Calibration.load(diff_drive_file), (0.3, 0.2)

    def is_only_a_change(fault):
        offline, simulator = Monitor(calibration), Simulator("diff_drive", 1)
        simulator.set_faults([fault])
        verdicts = [
            offline.update(k / 20, simulator.step(command).state, command) for k in range(400)
        ]
        return verdicts[-1].change and not any(verdict.fault for verdict in verdicts)

    faults = (f"slip:left={share:.4f}@5" for share in np.geomspace(0.003, 0.5, 40))
    fault = next(filter(is_only_a_change, faults))
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.command = command
    base.simulator.set_faults([fault])
    base.send(400)
    status = monitor.wait_for_steps(400)
    assert (status["level"], status["cause"]) == ("WARN", "change")
    assert status["reason"] and status["reason"] in status["message"]
    assert set(monitor.faults) == {False}
