"""Files that other people recorded."""

from functools import reduce

import pytest
from numpy.testing import assert_array_equal
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import open_log

MESSAGES = {
    "plotjuggler/fake_joint_state.bag": 2725,
    "plotjuggler/fake_joints.csv": 2725,
    "plotjuggler/turtle.csv": 563,
    "px4": 2 * 1298,
    "px4/sample_log_small_sensor_combined_0.csv": 1298,
    "px4/sample_log_small_vehicle_attitude_0.csv": 1298,
    "rosbag2/service_events": 10,
    "rosbag2/split_mcap": 6074,
    "rosbag2/split_sqlite3": 6074,
    "rosbag2/talker_mcap": 20,
    "rosbag2/talker_sqlite3": 20,
    "tum/freiburg1_xyz-groundtruth.txt": 3000,
    "ur_rtde/robot_data.csv": 256,
    "zstd/db3_zstd": 6,
    "zstd/mcap_zstd": 6,
}


def count_all(path):
    log = open_log(path)
    topics = {topic.name: topic for topic in log.topics()}
    for records in log.read([name for topic in topics.values() for name in topic.signals]):
        assert len(records.values) == topics[records.topic].count
    assert not log.warnings
    return sum(topic.count for topic in topics.values())


@pytest.mark.parametrize("name", MESSAGES)
def test_each_format_opens_with_all_its_messages(data, name):
    path = data / "formats" / name
    assert count_all(path) == MESSAGES[name]
    if path.is_dir():
        parts = [
            file for file in path.iterdir() if file.suffix in (".mcap", ".db3", ".zstd", ".csv")
        ]
        assert sum(map(count_all, parts)) == MESSAGES[name]


def test_the_empty_bag_is_refused_as_empty(data):
    with pytest.raises(ImcpError, match="is empty"):
        open_log(data / "formats/rosbag2/empty")


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("turtlebot3/drive", "/odom"),
        ("turtlebot4/drive", "/odom"),
        ("husky/drive.bag", "/husky_velocity_controller/odom"),
    ],
)
def test_odometry_equals_what_the_library_decodes(data, name, topic):
    fields = ["pose/pose/position/y", "pose/pose/orientation/w", "twist/twist/angular/z"]
    expected = []
    with AnyReader([data / name], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
        for connection, time, raw in bag.messages(bag.topics[topic].connections):
            message = bag.deserialize(raw, connection.msgtype)
            stamp = message.header.stamp
            times = [time // 10**9 + time % 10**9 * 1e-9, stamp.sec + stamp.nanosec * 1e-9]
            expected.append(times + [reduce(getattr, each.split("/"), message) for each in fields])
    (records,) = open_log(data / name).read([f"{topic}/{field}" for field in fields])
    assert_array_equal(
        list(zip(records.arrival, records.stamp, *records.values.T, strict=True)), expected
    )


def test_a_bag_and_its_rostopic_export_agree(data):
    folder = data / "formats/plotjuggler"
    (bag,) = open_log(folder / "fake_joint_state.bag").read(["/fake_joints_state/joint_2/position"])
    (table,) = open_log(folder / "fake_joints.csv").read(["field.position2"])
    assert_array_equal(bag.arrival, table.arrival)
    assert_array_equal(bag.stamp, table.stamp)
    assert abs(bag.values - table.values).max() < 1e-10


@pytest.mark.parametrize(
    ("name", "options", "signal", "first", "count"),
    [
        ("crazyflie/B2_circle_medium_rep1.csv", {}, "px", 0.017499, 2725),
        ("emps/DATA_EMPS_SC.csv", {}, "u_in", 2.538628101348877, 4968),
        ("skab/valve1/0.csv", {}, "Volume Flow RateRMS", 32, 1147),
        ("tep/d00_te.dat", {"period": 180}, "col2", 3702.3, 960),
        ("alfa/2018-07-18-15-53-31_1_engine_failure", {}, "/nav_info-yaw/commanded", -83, 2531),
    ],
)
def test_public_tables(data, name, options, signal, first, count):
    (records,) = open_log(data / name, **options).read([signal])
    assert (records.values[0, 0], len(records.values)) == (first, count)
