"""The field reader on bytes from rosbags' serializer, which also writes big-endian and ROS 1."""

import random
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from imcp_ros.errors import ImcpError
from imcp_ros.signals.cdr.reader import FieldReader
from imcp_ros.signals.cdr.schema import SEQUENCE, Member, build_schema, parse_member

DECLARED = {
    "builtin_interfaces/msg/Time": {"sec": "int32", "nanosec": "uint32"},
    "std_msgs/msg/Header": {"stamp": "builtin_interfaces/Time", "frame_id": "string"},
    "lab/msg/Part": {"on": "boolean", "tag": "string<8>", "gain": "double"},
    "lab/msg/Mixed": {
        "header": "std_msgs/Header",
        "mode": "int8",
        "wide": "sequence<double>",
        "count": "uint16",
        "parts": "sequence<lab/Part, 4>",
        "triple": "float[3]",
        "big": "int64",
    },
    "lab/msg/Joints": {
        "name": "sequence<string>",
        "position": "sequence<double>",
        "velocity": "sequence<double>",
    },
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for name, text in {
    "lab/msg/Part": "bool on\nstring<=8 tag\nfloat64 gain",
    "lab/msg/Mixed": "std_msgs/Header header\nint8 mode\nfloat64[] wide\nuint16 count\n"
    "Part[<=4] parts\nfloat32[3] triple\nint64 big",
    "lab/msg/Joints": "string[] name\nfloat64[] position\nfloat64[] velocity",
}.items():
    STORE.register(get_types_from_msg(text, name))
FIELDS = ["big", "wide[1]", "mode", "parts[1]/gain", "parts[0]/on", "triple[2]", "count", "big"]


def reader_of(type_name, fields, **options):
    return FieldReader(build_schema(type_name, DECLARED.get), type_name, fields, **options)


def mixed(frame="map", wide=(1.0, 2.0), tags=("a", "bcd")):
    types = STORE.types
    stamp = types["builtin_interfaces/msg/Time"](12, 500_000_000)
    parts = [types["lab/msg/Part"](True, tag, index + 0.5) for index, tag in enumerate(tags)]
    header = types["std_msgs/msg/Header"](stamp, frame)
    triple = np.array([1, 2, 3], np.float32)
    return types["lab/msg/Mixed"](header, -3, np.array(wide, float), 7, parts, triple, -(2**40))


def cdr(message, little_endian=True):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


def joints(names, position, velocity=()):
    arrays = np.array(position, float), np.array(velocity, float)
    return cdr(STORE.types["lab/msg/Joints"](names, *arrays))


@pytest.mark.parametrize(
    ("declaration", "kind", "length"),
    [
        ("double[36]", "float64", 36),
        ("sequence<octet>", "uint8", SEQUENCE),
        ("sequence<string<8>, 3>", "string", SEQUENCE),
        ("sequence<string<8>>", "string", SEQUENCE),
        ("sequence<float, 3>", "float32", SEQUENCE),
        ("wstring<22>[2]", "wstring", 2),
        ("std_msgs/Header", "std_msgs/msg/Header", None),
    ],
)
def test_declarations_are_read_as_rclpy_spells_them(declaration, kind, length):
    assert parse_member("a", declaration) == Member("a", kind, length)


SHAPES = st.tuples(
    st.text("abé", max_size=9),
    st.lists(st.floats(allow_nan=False), max_size=3),
    st.lists(st.text("xy", max_size=8), max_size=3),
    st.booleans(),
)


@given(st.lists(SHAPES, min_size=1, max_size=8))
def test_one_reader_follows_changing_shapes_and_byte_orders(shapes):
    reader = reader_of("lab/msg/Mixed", FIELDS)
    for frame, wide, tags, little_endian in shapes * 2:
        raw = cdr(mixed(frame, wide, tags), little_endian)
        second = wide[1] if len(wide) > 1 else None
        gain, on = (1.5 if len(tags) > 1 else None), (True if tags else None)
        assert reader.read(raw) == (12.5, (-(2**40), second, -3, gain, on, 3.0, 7, -(2**40)))
        assert reader.frame_id(raw) == frame
        assert reader.spare_bytes(raw) == 0


def test_joints_are_taken_by_name_in_every_message():
    reader = reader_of("lab/msg/Joints", ["a/position", "arm/b/position", "a/velocity"])
    assert reader.read(joints(["a", "arm/b"], [1, 2], [3, 4])) == (0.0, (1, 2, 3))
    assert reader.read(joints(["arm/b", "a"], [1, 2], [3, 4]))[1] == (2, 1, 4)
    assert reader.read(joints(["a", "arm/b"], [1, 2]))[1] == (1, 2, None)
    assert reader.read(joints(["c", "arm/b"], [1, 2]))[1] == (None, 2, None)
    assert reader.read(joints([], []))[1] == (None, None, None)


def test_ros1_has_no_prefix_and_no_padding():
    raw = struct.pack("<2I1sI0sI2dI", 2, 1, b"a", 0, b"", 2, 5.0, 6.0, 0)
    assert reader_of("lab/msg/Joints", ["a/position"], ros1=True).read(raw) == (0.0, (5.0,))


def test_leaves_are_named_once_for_each_shape():
    reader = reader_of("lab/msg/Mixed", [])
    assert [*reader.new_leaves(cdr(mixed(wide=[1], tags=["a"])))] == [
        *("mode", "wide[0]", "count", "parts[0]/on", "parts[0]/gain"),
        *("triple[0]", "triple[1]", "triple[2]", "big"),
    ]
    assert reader.new_leaves(cdr(mixed(wide=[2], tags=["b"]))) == {}
    reader = reader_of("lab/msg/Joints", [])
    assert [*reader.new_leaves(joints(["a"], [1]))] == ["a/position"]
    assert [*reader.new_leaves(joints(["b"], [1]))] == ["b/position"]
    assert [*reader.new_leaves(joints([], [1]))] == ["position[0]"]


@pytest.mark.parametrize(
    "field", ["", "nope", "wide", "triple[3]", "mode[0]", "parts[0]/tag", "parts[0]", "big/x"]
)
def test_a_field_that_is_no_number_is_refused(field):
    with pytest.raises(ImcpError, match="has no number called"):
        reader_of("lab/msg/Mixed", [field])


def test_incomplete_and_endless_types_are_refused():
    with pytest.raises(ImcpError, match="a/msg/B is missing"):
        FieldReader({"a/msg/A": (Member("b", "a/msg/B"),)}, "a/A", [])
    with pytest.raises(ImcpError, match="holds itself"):
        FieldReader({"a/msg/A": (Member("a", "a/msg/A"),)}, "a/A", [])


def test_every_cut_is_refused():
    reader, raw = reader_of("lab/msg/Mixed", ["mode"]), cdr(mixed())
    reader.read(raw)
    for size in range(len(raw)):
        with pytest.raises(ImcpError, match="not a whole lab/msg/Mixed"):
            reader.read(raw[:size])


def outcome(reader, raw):
    try:
        return repr(reader.read(raw))
    except ImcpError as error:
        return str(error)


@pytest.mark.parametrize(
    ("type_name", "fields", "whole"),
    [
        ("lab/msg/Mixed", FIELDS, cdr(mixed())),
        ("lab/msg/Joints", ["a/position", "b/velocity"], joints(["a", "b"], [1, 2], [3, 4])),
    ],
    ids=["mixed", "joints"],
)
def test_corrupt_bytes_read_the_same_with_and_without_the_cache(type_name, fields, whole):
    rng, seasoned, refused = random.Random(0), reader_of(type_name, fields), 0
    for _ in range(1000):
        raw = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            raw[rng.randrange(len(raw))] = rng.choice([0, 1, 2, 255, rng.randrange(256)])
        result = outcome(seasoned, bytes(raw))
        assert result == outcome(reader_of(type_name, fields), bytes(raw))
        refused += "not a whole" in result
    assert 100 < refused < 900


def test_a_corrupt_length_allocates_nothing():
    reader = reader_of("lab/msg/Joints", ["a/position"])
    tracemalloc.start()
    with pytest.raises(ImcpError, match="ends within 'name'"):
        reader.read(b"\0\1\0\0\xff\xff\xff\x7f" + bytes(64))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000
