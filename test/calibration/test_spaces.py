import math

import numpy as np
import pytest

from imcp_ros.calibration.options import Options
from imcp_ros.calibration.spaces import choose_space, describe, unit_warnings
from imcp_ros.monitor.samples import Samples
from imcp_ros.signals.wiring import Channel

T = np.arange(1200) * 0.05
SWING = np.sin(T)
NOISE = np.random.default_rng(0).normal(size=len(T))


def chosen(columns, topic="", **options):
    """The space of these columns, and the warnings about it."""
    channels = [Channel(f"{topic}/{name}" if topic else name, topic, (name,)) for name in columns]
    samples = Samples(np.array([*columns.values()], float), np.zeros((0, len(T))), np.arange(1200))
    space = choose_space(samples, channels, Options(**options), independent=False)
    return space, unit_warnings(space, samples, channels)


@pytest.mark.parametrize(
    ("field", "values", "kind"),
    [
        ("wheel_left_joint/position", 2 * SWING, "increment"),
        ("wheel_left_joint/position", 0 * T + 270.5, "increment"),
        ("feedback/positions[rear_wheel]", SWING, "increment"),
        ("m1/position", 270 + 9 * SWING, "increment"),
        ("left_encoder", np.round(900 * SWING), "counter (modulo 65536)"),
        ("left_ticks", np.round(30 * SWING + NOISE), "level"),
        ("wheel_left_joint/velocity", 9 * SWING, "level"),
        ("front_wheel_steering_joint/position", SWING / 2, "level"),
        ("elbow/position", 6 * SWING, "level"),
        ("leftShoulderYaw", SWING, "level"),
    ],
)
def test_a_wheel_is_never_a_level_and_an_arm_stays_one(field, values, kind):
    assert describe(chosen({field: values}, "/diff_drive/joint_states")[0]) == [kind]


@pytest.mark.parametrize("declared", [(), (0,)])
@pytest.mark.parametrize(
    ("span", "low", "speed"),
    [(9000, 0, 100), (4096, 0, -300), (65536, -32768, 40), (2**32, 0, 500), (1000, 0, 7)],
)
def test_a_counter_wraps_at_any_span(span, low, speed, declared):
    travel = np.round(np.cumsum(speed * (0.6 + SWING + 0.01 * NOISE)))
    ticks = (travel - travel[500] + 0.3 * speed).round() % span + low
    assert chosen({"a": ticks}, angles=declared)[0].angles == ((0, span),)


@pytest.mark.parametrize("span", [1.0, math.tau, 2 * math.tau, 360.0])
def test_a_fast_wheel_wraps_too(span):
    angle = np.cumsum(span * (0.15 + 0.05 * SWING + 0.001 * NOISE)) % span - span / 2
    assert chosen({"a": angle})[0].angles == ((0, span),)


@pytest.mark.parametrize(
    "values",
    [
        np.round(100 * np.sign(SWING) + NOISE),
        np.where(T % 10 < 1, 0, np.round(500 + 20 * SWING)),
        T % 40 * 0.37,
        np.round(np.where(T % 10 < 5, 40 * (T % 10), 0)),
    ],
    ids=["two levels", "drop-outs", "one reset", "ramps that stop"],
)
def test_other_leaps_are_no_wraps(values):
    assert not chosen({"a": values})[0].angles


def test_a_small_yaw_is_in_degrees_where_anything_says_so_and_else_there_is_a_warning():
    place = {"s.x": T, "s.y": 0.01 * SWING}
    for more in ({"s.yaw": 2 * SWING, "s.roll": 9 * SWING}, {"s.yaw_deg": 2 * SWING}):
        space, doubts = chosen(place | more)
        assert (space.poses[0].turn, doubts) == (360, [])
    for columns in (place | {"s.yaw": 2 * SWING}, {"s.yaw": 2 * SWING}):
        assert "s.yaw is taken as radians" in chosen(columns)[1][0]


def test_a_robot_that_drives_where_it_heads_shows_radians():
    x, y = np.cumsum(np.cos(SWING)), np.cumsum(np.sin(SWING))
    space, doubts = chosen({"x": x, "y": y, "yaw": SWING})
    assert (space.poses[0].turn, doubts) == (math.tau, [])


@pytest.mark.parametrize(
    ("topic", "field"),
    [("/compass_hdg", "data"), ("/heading", "data"), ("", "trueHeading"), ("", "COG (deg)")],
)
def test_a_compass_that_has_not_passed_north_yet_is_an_angle(topic, field):
    assert chosen({field: 120 + 40 * SWING}, topic)[0].angles == ((0, 360),)
