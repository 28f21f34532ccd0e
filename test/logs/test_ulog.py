import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imcp_ros import Calibration, ImcpError
from imcp_ros.logs.log import open_log

pytest.importorskip("pyulog")
SPEEDS = np.random.default_rng(0).normal(size=600).astype(np.float32)


def message(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


@pytest.fixture
def flight(tmp_path):
    """Two instances of a topic at 50 Hz, laid out as PX4's ULog format has it."""

    fields = b"uint64_t timestamp;float[2] v;float x;bool xy_valid;uint8_t[3] _padding0;"
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), message(b"F", b"local_position:" + fields)]
    parts += [message(b"A", struct.pack("<BH", n, n) + b"local_position") for n in (0, 1)]
    for k, speed in enumerate(SPEEDS):
        for n in (0, 1):
            body = struct.pack("<HQ3f?", n, 10**6 + 20_000 * k, speed, n, 5.0, k > 0)
            parts.append(message(b"D", body))
    (tmp_path / "flight.ulg").write_bytes(b"".join(parts))
    return tmp_path / "flight.ulg"


def test_topics_instances_times_and_validity(flight):
    log = open_log(flight)
    assert log.topics()[0].fields == ("v[0]", "v[1]", "x", "xy_valid")
    first, second = log.read(
        ["/local_position/v[0]", "/local_position/x", "/local_position_1/v[1]"]
    )
    assert_array_equal(first.values, np.c_[SPEEDS, [np.nan] + [5] * 599])
    assert_allclose(first.arrival, 1 + 0.02 * np.arange(600))
    assert (second.values == 1).all()
    assert not log.warnings


@pytest.mark.parametrize("word", ["/local_position/v", "local_position_0/v"])
def test_a_log_that_is_cut_short_calibrates(flight, imcp, tmp_path, word):
    flight.write_bytes(flight.read_bytes()[:-9])
    status, _, err = imcp("calibrate", flight, "--state", word, "-o", tmp_path / "a.json")
    assert (status, "cut short" in err) == (0, True)
    assert Calibration.load(tmp_path / "a.json").period == pytest.approx(0.02)


def test_lost_definitions_are_damage_and_no_matter_of_permissions(flight):
    whole = flight.read_bytes()
    flight.write_bytes(whole[:17] + bytes(512) + whole[529:6000])
    with pytest.raises(ImcpError, match=r"damaged|cut short"):
        open_log(flight)


@pytest.mark.parametrize("start", [100 * 10**6, 1_710_000_000 * 10**6])
@pytest.mark.parametrize("exported", [False, True], ids=["ulg", "ulog2csv"])
def test_zero_stale_and_foreign_stamps_do_not_stretch_the_log(imcp, tmp_path, start, exported):
    steady = start + 20_000 * np.arange(600)
    stamps = {
        "vehicle_speed": steady,
        "sensor_zero": 0 * steady,
        "sensor_stuck": 0 * steady + 2 * 10**6,
        "vehicle_late": np.where(np.arange(600) < 200, 0, steady),
        "vehicle_stale": np.r_[3 * 10**6, steady[1:]],
        "sensor_once": [start + 10**9],
    }
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", start)]
    parts += [message(b"F", f"{name}:uint64_t timestamp;float x;".encode()) for name in stamps]
    for number, (name, times) in enumerate(stamps.items()):
        rows = list(zip(map(int, times), SPEEDS, strict=False))
        parts.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
        parts += [message(b"D", struct.pack("<HQf", number, *row)) for row in rows]
        lines = [f"{time},{speed}\n" for time, speed in rows]
        (tmp_path / f"log_{name}_0.csv").write_text("timestamp,x\n" + "".join(lines))
    (tmp_path / "a.ulg").write_bytes(b"".join(parts))
    path = tmp_path if exported else tmp_path / "a.ulg"
    log = open_log(path, time_unit="us")
    assert log.duration == pytest.approx(11.98)
    assert log.rate(log.topics()[-1]) == pytest.approx(50)
    words = "--state", "/vehicle_speed/x", "--time-unit", "us", "-o", tmp_path / "a.json"
    status, _, err = imcp("calibrate", path, *words)
    assert (status, "silent" in err) == (0, False)
