"""The monitor node's parameters and services."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters

from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.calibration.plant import calibrate_plant
from imcp_ros.plants.catalog import plant_named
from imcp_ros.plants.simulation import simulate

CONFIG = Path(__file__).parents[3] / "config"
ROTATIONAL = plant_named("rotational")
MODEL = """
import pathlib, numpy as np
def predict(state):
    mode = pathlib.Path(__file__).with_name("mode").read_text()
    answers = {{"good": np.array({matrix}) @ state, "nan": state * np.nan, "shape": state[:2]}}
    return answers[mode]
"""


def test_a_latched_fault_outlives_a_reload_and_ends_with_a_reset(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file, latch=True)
    plant = ros.plant()
    plant.simulator.set_faults(["bias:z=0.05@1..2"])
    plant.send(1000)
    assert monitor.wait_for_steps(1000)["cause"] == "fault"

    assert monitor.call("reload").success
    plant.send(1100)
    assert monitor.wait_for_steps(1100)["level"] == "ERROR"
    assert all(monitor.faults[monitor.faults.index(True) :])

    assert monitor.call("reset").success
    monitor.wait_for_fault(False)
    plant.send(100)
    assert monitor.wait_for_steps(1200)["level"] == "OK"


def test_reloading_takes_a_good_file_and_survives_a_bad_one(
    ros, rotational_file, diff_drive_file, tmp_path
):
    looser = calibrate_plant("rotational", alpha=0.05, false_alarms_per_hour=20)
    file = Path(shutil.copy(rotational_file, tmp_path))
    monitor = ros.monitor(file, timeout=10)
    ros.plant().stream()
    monitor.wait_for("OK", target_coverage="0.9750")

    file.write_text(rotational_file.read_text()[:300])
    answer = monitor.call("reload")
    assert not answer.success and file.name in answer.message
    for bad in (str(file), str(tmp_path / "absent.json"), "", 3):
        assert not monitor.set("calibration", bad).successful
    judged = len(monitor.violations)
    monitor.wait_for("OK", lambda _: len(monitor.violations) > judged, calibration=str(file))

    looser.save(file)
    assert monitor.set("calibration", str(file)).successful
    monitor.wait_for("OK", target_coverage="0.9500")
    assert set(monitor.faults) == {False}

    assert monitor.set("calibration", str(diff_drive_file)).successful
    ros.simulator(plant="diff_drive", self_drive=True)
    monitor.wait_for("OK", calibrated_rate="20")
    ros.wait(lambda: not ros.node.count_subscribers("/state"), "the monitor to leave /state")


@pytest.mark.parametrize(
    "limits",
    [
        {"lower": [-2, -2, 0], "upper": [2, 2, 3]},
        {"upper": [math.inf, math.inf, 1.5]},
        {"tolerance": 0.05},
    ],
    ids=["whole numbers", "infinite", "tolerance"],
)
def test_limits_give_the_next_trigger(ros, rotational_file, limits):
    monitor = ros.patient_monitor(rotational_file, **limits)
    plant = ros.plant()
    plant.send(300)
    ros.wait(lambda: len(monitor.triggers) == 300, "the triggers")
    offline = Monitor(Calibration.load(rotational_file), **limits)
    assert monitor.triggers == [offline.update(*sample).next_trigger for sample in plant.sent]
    assert max(monitor.triggers) > 0


def test_a_scheduled_wait_is_not_stale_but_a_missed_one_is(ros, tmp_path):
    noise = np.random.default_rng(0).normal(size=(4000, 1))
    file = tmp_path / "slow.json"
    calibrate([noise], period=1.0, channels=["/state/point/z"], horizon=5, lags=1).save(file)
    monitor = ros.patient_monitor(file, tolerance=100, triggered=True, timeout=2)
    plant = ros.plant()
    for _ in range(2):
        message = plant.next()
        message.point.z = 0.0
        plant.publisher.publish(message)
        plant.t += 5 - plant.period
    monitor.wait_for("OK", steps_judged="1")
    ros.wait(lambda: monitor.triggers == [5.0, 5.0], "two waits of 5 s")
    assert [monitor.wait_for()["level"] for _ in range(3)] == ["OK"] * 3
    monitor.wait_for("ERROR")


@pytest.fixture
def own_model(tmp_path):
    """A quantile file, its model, and a file that makes the model fail."""
    (tmp_path / "mode").write_text("good")
    source = tmp_path / f"model_{tmp_path.name}.py"
    source.write_text(MODEL.format(matrix=ROTATIONAL.linear.tolist()))
    run, file = simulate("rotational", 3000, seed=7), tmp_path / "own.json"
    options = {"period": 0.02, "channels": ROTATIONAL.states, "alpha": 0.05, "horizon": 2}
    calibrate([run.states], model=lambda x: ROTATIONAL.linear @ x, **options).save(file)
    return file, f"{source}:predict", tmp_path / "mode"


def test_a_failing_model_is_a_fault_and_the_node_stays_up(ros, own_model):
    file, model, mode = own_model
    monitor = ros.patient_monitor(file, model=model)
    plant = ros.plant()
    for failure, words in [("nan", "NaN"), ("shape", "shape"), ("raise", "KeyError")]:
        mode.write_text(failure)
        plant.send(10)
        status = monitor.wait_for_steps(len(plant.sent))
        assert (status["level"], status["cause"]) == ("ERROR", "model")
        assert words in status["message"]
        monitor.wait_for_fault(True)
        mode.write_text("good")
        plant.send(10)
        monitor.wait_for_steps(len(plant.sent))
        monitor.wait_for_fault(False)


@pytest.mark.parametrize("model", ["", "no_such_module:predict"])
def test_a_model_that_does_not_load_is_a_fault_too(ros, own_model, model):
    monitor = ros.monitor(own_model[0], model=model)
    assert "model" in monitor.wait_for("ERROR", cause="model")["message"]
    monitor.wait_for_fault(True)
    assert not monitor.call("reset").success


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("calibration:=''", "'calibration' is not set"),
        ("calibration:=absent.json", "absent.json"),
        ("reliability:=sure", "best_effort or reliable"),
        ("timeout:=-1", "'timeout' must be a number"),
        ("latch:=1", "true or false"),
        ("lower:=[0,1]", "one for each channel"),
        ("lower:=[0,1.5,2]", "one kind of number"),
    ],
)
def test_a_bad_setting_is_refused_by_name(ros, rotational_file, setting, words):
    process = ros.start("monitor", "-p", setting, calibration=rotational_file)
    assert process.popen.wait(30) == 2
    assert words in process.output()


def test_a_file_without_topics_is_refused(ros, tmp_path):
    noise = np.random.default_rng(0).normal(size=(3000, 1))
    calibrate([noise], period=0.1, channels=["height"]).save(tmp_path / "table.json")
    process = ros.start("monitor", calibration=tmp_path / "table.json")
    assert process.popen.wait(30) == 2
    assert "name no topic" in process.output()


def test_a_type_in_the_file_imports_nothing_but_messages(ros, rotational_file, tmp_path):
    (tmp_path / "plain").mkdir()
    (tmp_path / "plain" / "__init__.py").write_text("print('it was imported')")
    ros.environment["PYTHONPATH"] = f"{tmp_path}:{ros.environment.get('PYTHONPATH', '')}"
    text = rotational_file.read_text().replace("geometry_msgs/msg/", "plain/msg/")
    (tmp_path / "edited.json").write_text(text)
    process = ros.start("monitor", calibration=tmp_path / "edited.json")
    assert process.popen.wait(30) == 2
    assert "plain/msg/PointStamped is not installed" in process.output()
    assert "it was imported" not in process.output()


@pytest.mark.parametrize("node", ["monitor", "gate", "simulator"])
def test_the_parameter_files_hold_the_defaults(ros, rotational_file, node):
    listed = yaml.safe_load((CONFIG / f"{node}.yaml").read_text())["/**"]["ros__parameters"]
    listed.pop("calibration", None)
    ros.start(node, calibration=rotational_file)
    request = GetParameters.Request(names=list(listed))
    values = ros.call(GetParameters, f"/imcp_{node}/get_parameters", request).values
    kinds = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    assert [getattr(value, kinds[value.type]) for value in values] == list(listed.values())
