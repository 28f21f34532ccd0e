"""The field reader against the serializer that ROS 2 itself uses."""

import random
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from imcp_ros.signals.cdr.reader import FieldReader
from imcp_ros.signals.cdr.schema import NUMBERS, SEQUENCE, STRINGS, build_schema

serialization = pytest.importorskip("rclpy.serialization")

TYPES = [
    "nav_msgs/msg/Odometry",
    "nav_msgs/msg/Path",
    "sensor_msgs/msg/BatteryState",
    "sensor_msgs/msg/JointState",
    "sensor_msgs/msg/Joy",
    "sensor_msgs/msg/NavSatFix",
    "sensor_msgs/msg/PointCloud2",
    "std_msgs/msg/Empty",
    "std_msgs/msg/Float64MultiArray",
    "std_msgs/msg/Int16MultiArray",
    "std_msgs/msg/UInt64MultiArray",
    "rcl_interfaces/msg/ParameterDescriptor",
    "visualization_msgs/msg/Marker",
]


def message_class(type_name):
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def random_message(schema, type_name, rng, numbers, prefix=""):
    """A message of random shape. Its numbers also go into `numbers`, by name."""

    def value(kind, name):
        if kind in STRINGS:
            return "".join(rng.choices("aé", k=rng.randrange(9)))
        if kind not in NUMBERS:
            return random_message(schema, kind, rng, numbers, name + "/")
        number = rng.randrange(0 if kind[0] == "u" else -128, 128)
        numbers[name] = number > 0 if kind == "bool" else number / 4 if kind[0] == "f" else number
        return numbers[name]

    fields, declared = {}, message_class(type_name).get_fields_and_field_types()
    for member in schema[type_name]:
        name = prefix + member.name
        if member.length is None:
            fields[member.name] = value(member.type, name)
        else:
            most = 1 if declared[member.name].endswith(", 1>") else 3
            count = rng.randint(0, most) if member.length == SEQUENCE else member.length
            fields[member.name] = [value(member.type, f"{name}[{at}]") for at in range(count)]
    return message_class(type_name)(**fields)


@pytest.mark.parametrize("type_name", TYPES)
@given(seed=st.integers(0, 2**32))
def test_every_number_that_rclpy_writes_is_read_back(type_name, seed):
    schema = build_schema(type_name, lambda name: message_class(name).get_fields_and_field_types())
    rng, contents = random.Random(seed), [{}, {}, {}]
    messages = [random_message(schema, type_name, rng, numbers) for numbers in contents]
    fields = sorted({name for numbers in contents for name in numbers if "header/" not in name})
    reader = FieldReader(schema, type_name, fields)
    for message, numbers in [*zip(messages, contents, strict=True)] * 2:
        raw = serialization.serialize_message(message)
        stamp, values = reader.read(raw)
        no_fix = numbers.get("status/status", 0) < 0
        for field, value in zip(fields, values, strict=True):
            assert (
                value != value if no_fix and field.endswith("tude") else value == numbers.get(field)
            )
        sec, nanosec = (numbers.get(f"header/stamp/{part}", 0) for part in ("sec", "nanosec"))
        assert stamp == sec + nanosec * 1e-9
        if hasattr(message, "header"):
            assert reader.frame_id(raw) == message.header.frame_id
