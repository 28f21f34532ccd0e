"""How fast logs are read, beside a plain rosbags loop: `python -m benchmarks reading`."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from imcp_ros.logs.bags.definitions import schema_from
from imcp_ros.logs.log import open_log
from imcp_ros.signals.cdr.reader import FieldReader

MESSAGES = 100_000
IMAGES = 200
REPEATS = 3
ODOMETRY, IMAGE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Image"
FIELDS = [
    *(f"pose/pose/position/{axis}" for axis in "xy"),
    *(f"pose/pose/orientation/{axis}" for axis in "zw"),
    "twist/twist/linear/x",
    "twist/twist/angular/z",
]
STORE = get_typestore(Stores.ROS2_JAZZY)


def serialized() -> tuple[bytes, bytes]:
    """An Odometry message, and a 640 x 480 colour image."""

    def make(name: str, *fields: Any) -> Any:
        return STORE.types[name.replace("/", "/msg/")](*fields)

    header = make("std_msgs/Header", make("builtin_interfaces/Time", 1, 2), "odom")
    turn = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.6, 0.8)
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", 1.0, 2.0, 0.0), turn)
    twist = make("geometry_msgs/Twist", *[make("geometry_msgs/Vector3", 0.1, 0.0, 0.2)] * 2)
    odometry = make(
        "nav_msgs/Odometry",
        header,
        "base_link",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )
    pixels = np.zeros(640 * 480 * 3, np.uint8)
    image = make("sensor_msgs/Image", header, 480, 640, "rgb8", 0, 640 * 3, pixels)
    return bytes(STORE.serialize_cdr(odometry, ODOMETRY)), bytes(STORE.serialize_cdr(image, IMAGE))


def write_bag(path: Path, plugin: StoragePlugin, messages: int, images: int = 0) -> Path:
    odometry, image = serialized()
    with Writer(path, version=8, storage_plugin=plugin) as writer:
        odom = writer.add_connection("/odom", ODOMETRY, typestore=STORE)
        camera = writer.add_connection("/camera", IMAGE, typestore=STORE)
        for k in range(messages):
            writer.write(odom, k * 10**7, odometry)
            if images and k % (messages // images) == 0:
                writer.write(camera, k * 10**7, image)
    return path


def ours(path: Path) -> Any:
    return open_log(path).read([f"/odom/{field}" for field in FIELDS])[0].values


def plain(path: Path) -> Any:
    rows = []
    with Reader(path) as reader:
        for connection, _, raw in reader.messages(reader.topics["/odom"].connections):
            message: Any = STORE.deserialize_cdr(raw, connection.msgtype)
            pose, twist = message.pose.pose, message.twist.twist
            place, turn = pose.position, pose.orientation
            rows.append((place.x, place.y, turn.z, turn.w, twist.linear.x, twist.angular.z))
    return np.array(rows)


def best(*jobs: Callable[[], object]) -> list[float]:
    """Each job's least processor time. They take turns, so that they meet the same conditions."""
    times = np.zeros((REPEATS, len(jobs)))
    for repeat, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[repeat, index] = time.process_time() - start
    return list(times.min(axis=0))


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(what: str, mine: float, other: float, count: int) -> None:
    each = 1e6 / count
    faster = f"{other / mine:.1f} times faster"
    row(what, f"{mine * each:.2f} us", f"rosbags: {other * each:.1f} us", faster)


def one_message() -> None:
    raws = [serialized()[0]] * (MESSAGES // 10)
    reader = FieldReader(schema_from(STORE.fielddefs), ODOMETRY, FIELDS)
    mine, other = best(
        lambda: sum(1 for raw in raws if reader.read(raw)),
        lambda: sum(1 for raw in raws if STORE.deserialize_cdr(raw, ODOMETRY)),
    )
    compare("6 fields of one Odometry in memory", mine, other, len(raws))


def one_storage(plugin: StoragePlugin, folder: Path) -> None:
    name = plugin.name.lower()
    long = write_bag(folder / "long", plugin, MESSAGES)
    short = write_bag(folder / "short", plugin, MESSAGES // 10)
    filmed = write_bag(folder / "filmed", plugin, MESSAGES // 10, IMAGES)
    assert np.array_equal(ours(filmed), plain(short))
    mine, other, tenth = best(partial(ours, long), partial(plain, long), partial(ours, short))
    compare(f"{name}: 6 fields, for each of {MESSAGES:,} messages", mine, other, MESSAGES)
    growth = f"{mine / tenth:.1f} times the time"
    row(f"{name}: ten times the log", f"{mine:.3f} s", f"a tenth: {tenth:.3f} s", growth)
    beside, alone = peak_megabytes(partial(ours, filmed)), peak_megabytes(partial(ours, short))
    what = f"{name}: peak heap beside {IMAGES * len(serialized()[1]) / 1e6:.0f} MB of images"
    row(what, f"{beside:.1f} MB", f"without: {alone:.1f} MB", f"{beside - alone:+.1f} MB")


def one_table(path: Path) -> None:
    rows = np.random.default_rng(0).normal(size=(MESSAGES, 50))
    rows[:, 0] = np.arange(MESSAGES) / 100
    names = ["t", *(f"x{index}" for index in range(1, 50))]
    np.savetxt(path, rows, "%.6f", ",", header=",".join(names), comments="")
    mine, other = best(
        lambda: open_log(path).read(names[8::8]),
        lambda: np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(0, 50, 8)),
    )
    what = f"table: 6 of 50 columns, {path.stat().st_size / 1e6:.0f} MB"
    row(
        what, f"{mine:.2f} s", f"numpy.loadtxt: {other:.2f} s", f"{mine / other:.1f} times the time"
    )


def main() -> None:
    row("reading", "imcp_ros", "compared with", "result")
    row(*["---"] * 4)
    one_message()
    for plugin in (StoragePlugin.MCAP, StoragePlugin.SQLITE3):
        with TemporaryDirectory() as folder:
            one_storage(plugin, Path(folder))
    with TemporaryDirectory() as folder:
        one_table(Path(folder) / "table.csv")


if __name__ == "__main__":
    main()
