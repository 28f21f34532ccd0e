import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from imcp_ros.logs.log import open_log

START = 1_700_000_000 * 10**9
STEP = 20_000_000


class Bags:
    """Writes small bags with the rosbags library, which shares no code with the readers."""

    def __init__(self, folder):
        self.folder = folder
        self.store = get_typestore(Stores.ROS2_HUMBLE)

    def define(self, name, text):
        self.store.register(get_types_from_msg(text, name))

    def make(self, type_name, *fields):
        return self.store.types[type_name](*fields)

    def header(self, time, frame="map"):
        stamp = self.make("builtin_interfaces/msg/Time", *divmod(time, 10**9))
        return self.make("std_msgs/msg/Header", stamp, frame)

    def points(self, count, first=0, topic="/p"):
        """Message k holds x = k + 0.1 and z = -k - 0.1, and is stamped 1 ms before it arrives."""
        for k in range(first, first + count):
            point = self.make("geometry_msgs/msg/Point", k + 0.1, 2.0, -k - 0.1)
            header = self.header(START + k * STEP - 10**6)
            message = self.make("geometry_msgs/msg/PointStamped", header, point)
            yield topic, START + k * STEP, message

    def joints(self, k, names, position):
        arrays = np.array(position, float), np.zeros(0), np.full(len(names), np.nan)
        message = self.make("sensor_msgs/msg/JointState", self.header(START), names, *arrays)
        return "/joints", START + k * STEP, message

    def write(self, messages, storage="mcap", compression=None, name="bag"):
        """Messages are (topic, time, message). Bytes go out as the topic's previous type."""
        ros1 = storage == "ros1"
        path = self.folder / (f"{name}.bag" if ros1 else name)
        if ros1:
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 4000
            if compression:
                writer.set_compression(writer.CompressionFormat[compression.upper()])
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression.upper()]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        store = get_typestore(Stores.ROS1_NOETIC) if ros1 else self.store
        connections = {}
        with writer:
            for topic, time, message in messages:
                raw = message
                if not isinstance(message, bytes):
                    kind = message.__msgtype__
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, kind, typestore=store)
                    raw = self.store.serialize_cdr(message, kind)
                    raw = self.store.cdr_to_ros1(raw, kind) if ros1 else raw
                if time is not None:
                    writer.write(connections[topic], time, raw)
        return path

    @staticmethod
    def storage_file(path):
        return path if path.is_file() else next(path.glob(f"{path.name}*"))


@pytest.fixture
def bags(tmp_path):
    return Bags(tmp_path)


@pytest.fixture
def table(tmp_path):
    """Write text or bytes to a file, and open it."""

    def write_and_open(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_log(path, **options)

    return write_and_open
