"""The network that is trained on the EMPS recording, replayed and in the live node."""

import pytest
from sensor_msgs.msg import JointState

from benchmarks import own_model

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")

ALPHA = 0.05


@pytest.fixture(scope="module")
def emps(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("emps")
    return folder, own_model.prepare(data / "emps", folder), own_model.score(folder, ALPHA)


def test_the_network_covers_held_out_data_replayed_and_live(ros, emps):
    folder, rows, replayed = emps
    assert replayed["coverage"] == pytest.approx(1 - ALPHA, abs=0.02)
    monitor = ros.patient_monitor(folder / "emps.json", model=folder / "emps.onnx")
    publisher = ros.publisher("sensor_msgs/msg/JointState", "/drive")
    for step, row in enumerate(rows.tolist()):
        message = JointState(name=["carriage"], position=row[:1], velocity=row[1:2], effort=row[2:])
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round((1 + step * own_model.PERIOD) * 1e9), 10**9)
        publisher.publish(message)
        if not step % 200:
            ros.meet_subscribers("/drive")
    monitor.wait_for_steps(len(rows))
    assert len(monitor.violations) == replayed["steps"]
    # In single precision, a batch and one sample may round a score to either side of the quantile.
    assert sum(monitor.violations) == pytest.approx(replayed["violations"], abs=1)


def test_the_node_refuses_another_network_and_stays_up(ros, emps, tmp_path):
    other = onnx.load(str(emps[0] / "emps.onnx"))
    other.doc_string = "retrained"
    onnx.save(other, str(tmp_path / "emps.onnx"))
    monitor = ros.monitor(emps[0] / "emps.json", model=tmp_path / "emps.onnx")
    assert (
        "not the model that was calibrated" in monitor.wait_for("ERROR", cause="model")["message"]
    )
    monitor.wait_for_fault(True)
    (tmp_path / "emps.onnx").write_bytes((emps[0] / "emps.onnx").read_bytes())
    assert monitor.call("reload").success
