import csv
import json

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from imcp_ros.plants.catalog import PLANTS
from imcp_ros.plants.simulation import Simulator, simulate


@pytest.fixture
def write(imcp, tmp_path):
    def run(plant, name, *options):
        return imcp("simulate", "--plant", plant, "-o", tmp_path / name, "--steps", 60, *options)

    return run


def read_bag(path):
    with AnyReader([path]) as bag:
        return [(c.topic, t, bag.deserialize(raw, c.msgtype)) for c, t, raw in bag.messages()]


@pytest.mark.parametrize("name", PLANTS)
def test_a_table_holds_the_run_exactly(write, tmp_path, name):
    status, out, err = write(name, "run.csv", "--seed", 4, "--fault", "bias:z=0.1@1")
    assert (status, err) == (0, "")
    assert "bias:z=0.1@1" in out
    header, *rows = csv.reader((tmp_path / "run.csv").read_text().splitlines())
    assert header[0] == "time"
    columns = [header.index(signal) for signal in PLANTS[name].states + PLANTS[name].inputs]
    run, table = simulate(name, 60, 4, ["bias:z=0.1@1"]), np.array(rows, dtype=float)
    np.testing.assert_allclose(table[:, 0], run.t)
    values = run.states if run.inputs is None else np.hstack([run.states, run.inputs])
    np.testing.assert_array_equal(table[:, columns], values)
    assert not np.delete(table, [0, *columns], axis=1).any()


def test_a_table_stands_in_for_the_bag(write, imcp, tmp_path):
    write("diff_drive", "healthy", "--steps", 1500)
    robot = tmp_path / "robot.json"
    imcp("calibrate", tmp_path / "healthy", "--state", "/odom", "--input", "/cmd_vel", "-o", robot)
    results = []
    for name in ("bag", "run.csv"):
        write("diff_drive", name, "--steps", 400, "--seed", 1, "--fault", "bias:yaw=0.05@10")
        status, out, _ = imcp("replay", robot, tmp_path / name, "--json")
        assert status == 1
        results.append(json.loads(out))
    bag, table = results
    assert bag["steps"] > 390
    assert (table["steps"], table["violations"]) == (bag["steps"], bag["violations"])


def test_a_dropout_loses_the_states_and_keeps_the_commands(write, tmp_path):
    write("diff_drive", "run.csv", "--fault", "dropout@1..2")
    rows = list(csv.reader((tmp_path / "run.csv").read_text().splitlines()))[1:]
    assert [k for k, row in enumerate(rows) if not any(row[1:-6])] == list(range(20, 40))
    assert all(all(row[-6:]) for row in rows)
    write("diff_drive", "bag", "--fault", "dropout@1..2")
    topics = [topic for topic, _, _ in read_bag(tmp_path / "bag")]
    assert (topics.count("/odom"), topics.count("/cmd_vel")) == (40, 60)


@pytest.mark.parametrize("name", ["bag", "run.mcap", "run.db3"])
def test_a_bag_holds_the_points(write, tmp_path, name):
    assert write("rotational", name)[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).is_dir() == (name == "bag")
    messages = [message for _, _, message in read_bag(tmp_path / name)]
    points = [[m.point.x, m.point.y, m.point.z] for m in messages]
    np.testing.assert_array_equal(points, simulate("rotational", 60).states)
    stamps = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages]
    assert stamps[0] > 0
    assert set(np.diff(stamps)) == {20_000_000}


def test_each_command_arrives_before_the_odometry_of_its_step(write, tmp_path):
    write("diff_drive", "bag")
    topics, arrivals, messages = zip(*read_bag(tmp_path / "bag"), strict=True)
    assert topics == ("/cmd_vel", "/odom") * 60
    assert (np.diff(arrivals) > 0).all()
    run = simulate("diff_drive", 60)
    np.testing.assert_array_equal([[m.linear.x, m.angular.z] for m in messages[::2]], run.inputs)
    states = [
        [
            pose.position.x,
            pose.position.y,
            2 * np.arctan2(pose.orientation.z, pose.orientation.w),
            twist.linear.x,
            twist.angular.z,
        ]
        for pose, twist in ((m.pose.pose, m.twist.twist) for m in messages[1::2])
    ]
    np.testing.assert_allclose(states, run.states)


@pytest.mark.parametrize("name", ["drive", "drive.csv"])
def test_an_existing_folder_is_left_alone(write, tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "kept").write_text("old")
    status, _, err = write("rotational", name)
    assert status == 2
    assert name in err
    assert [path.name for path in (tmp_path / name).iterdir()] == ["kept"]


@pytest.mark.parametrize("name", ["bag", "run.mcap", "old.csv"])
def test_an_interruption_leaves_nothing_half_written(write, tmp_path, monkeypatch, name):
    blocks = Simulator.blocks

    def interrupted(self, steps):
        yield from blocks(self, 10)
        raise KeyboardInterrupt

    (tmp_path / "old.csv").write_text("old")
    monkeypatch.setattr(Simulator, "blocks", interrupted)
    assert write("rotational", name)[0] == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_fault_after_the_end_gets_a_warning(write):
    status, _, err = write("rotational", "run.csv", "--fault", "frozen:z@30")
    assert status == 0
    assert "after the last sample, at 1.18 s" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("car", "bag"), "rotational, diff_drive"),
        (("rotational", "missing/bag"), "does not exist"),
        (("rotational", "bag", "--steps", 0), "--steps"),
        (("rotational", "bag", "--steps", 10**12), "--steps"),
        (("rotational", "bag", "--fault", "bias:w=1"), "/state/point/z"),
    ],
)
def test_bad_input_writes_nothing(write, tmp_path, arguments, words):
    status, out, err = write(*arguments)
    assert (status, out) == (2, "")
    assert words in err
    assert not list(tmp_path.iterdir())
