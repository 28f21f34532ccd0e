import pytest

from imcp_ros import ImcpError
from imcp_ros.signals import names
from imcp_ros.signals.records import Topic
from imcp_ros.signals.selection import Catalog


def under(stem, leaves="xyz"):
    return tuple(f"{stem}/{leaf}" for leaf in leaves)


POSE = under("pose/pose/position") + under("pose/pose/orientation", "xyzw")
TWIST = under("twist/twist/linear") + under("twist/twist/angular")
IMU = under("angular_velocity") + under("linear_acceleration")
JOINT = ("position", "velocity", "effort")
CATALOG = Catalog(
    [
        Topic("/odom", None, 5, (*POSE, "pose/covariance[0]", *TWIST)),
        Topic("/imu", None, 5, under("orientation", "xyzw") + IMU),
        Topic("/joint_states", None, 5, under("elbow", JOINT) + under("wrist", JOINT)),
        Topic("/array", None, 5, ("layout/data_offset", "data[0]", "data[1]")),
        Topic("/attitude", None, 5, ("q[0]", "q[1]", "q[2]", "q[3]")),
        Topic("/silent", None, 0, ()),
        Topic("", None, 5, ("px", "py", "pz", "qx", "qy", "qz", "qw", "a", "b", "c", "d", "[x]")),
    ]
)
EULER = ("roll", "pitch", "yaw")
ANGLES = under("/odom/pose/pose/orientation", EULER)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["/odom"], [*("/odom/" + f for f in POSE[:3]), *ANGLES, *("/odom/" + f for f in TWIST)]),
        (["imu"], ["/imu/" + field for field in IMU]),
        (
            ["/joint_states"],
            [f"/joint_states/{j}/{f}" for j in ("elbow", "wrist") for f in JOINT[:2]],
        ),
        (["/joint_states/*/effort"], ["/joint_states/elbow/effort", "/joint_states/wrist/effort"]),
        (["/array"], ["/array/data[0]", "/array/data[1]"]),
        (["/array/data[*]"], ["/array/data[0]", "/array/data[1]"]),
        (["/odom/twist/twist/linear/"], under("/odom/twist/twist/linear")),
        (["/odom/pose/pose/orientation/*"], ANGLES),
        (["/odom/pose/pose/orientation/yaw"], ANGLES[2:]),
        (["/odom/pose/covariance[0]"], ["/odom/pose/covariance[0]"]),
        (["p[xy]", "px", "[x]"], ["px", "py", "[x]"]),
        (["qx", "qy", "qz", "qw"], under("q", EULER)),
    ],
)
def test_words_select_channels(words, expected):
    assert [channel.name for channel in CATALOG.select(words)] == list(expected)


def test_px4_puts_w_first():
    assert CATALOG.select(["/attitude"])[0].fields == ("q[1]", "q[2]", "q[3]", "q[0]")


def test_any_four_columns_can_be_declared_a_quaternion():
    pose = CATALOG.pose(["px", "py", "pz", "a", "b", "c", "d"])
    assert [(c.fields, c.angle) for c in pose[3:]] == [(("a", "b", "c", "d"), a) for a in EULER]


@pytest.mark.parametrize(
    ("word", "said"),
    [("/odom/twist/twist/liner/x", "/odom/twist/twist/linear/x"), ("/silent", "has no messages")],
)
def test_a_word_that_selects_nothing_is_refused(word, said):
    with pytest.raises(ImcpError, match=said):
        CATALOG.select([word])


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (["/odom/" + f for f in POSE[:3]] + [*ANGLES], [((0, 1, 2), (3, 4, 5))]),
        (["/odom/" + f for f in POSE[:2]] + [ANGLES[2]], [((0, 1), (2,))]),
        (["tx", "ty", "tz", *under("q", EULER)], [((0, 1, 2), (3, 4, 5))]),
        (under("/imu/orientation", EULER), [((), (0, 1, 2))]),
        (under("/turtle1/pose", ("x", "y", "theta")), [((0, 1), (2,))]),
        (["x", "theta"], []),
    ],
)
def test_names_spell_out_poses(channels, expected):
    assert names.poses(channels) == expected


def test_a_topics_name_does_not_make_its_position_a_velocity():
    channels = ["/velocity_controller/odom/" + field for field in POSE[:3] + TWIST]
    assert [names.is_velocity(name) for name in channels] == [False] * 3 + [True] * 6
    assert names.position(channels) == (0, 1, 2)


def test_clocks_counters_and_status_fields_are_taken_only_by_their_own_names():
    kept = ("x", "index_finger/position", "left_wheel_count", "dx_dt", "vx(m/sec)", "state[0]")
    left = ("timestamp_sample", "time_boot_ms", "a/time_from_start/sec", "seq", "frame_index")
    left += ("reset_counter", "status/service", "nav_state", "pose_frame", "position_variance[0]")
    left += ("heartbeat", "msg_num", "millis", "status_word", "is_ok", "num_sats", "hdop")
    kept += ("pulse_count", "motor_state[0]/q")
    catalog = Catalog([Topic("/t", None, 5, left + kept)])
    for word in ("/t", "/t/*"):
        assert tuple(channel.fields[0] for channel in catalog.select([word])) == kept
    assert [channel.name for channel in catalog.select(["/t/seq"])] == ["/t/seq"]


def test_state_is_a_status_in_a_message_and_a_signal_in_a_plain_table():
    catalog = Catalog([Topic(name, None, 5, ("state", "speed")) for name in ("/t", "")])
    assert [channel.name for channel in catalog.select(["/t", "st*"])] == ["/t/speed", "state"]


def test_another_case_matches_only_where_one_name_fits():
    catalog = Catalog([Topic("", None, 5, ("SPEED", "Cmd", "CMD"))])
    assert catalog.select(["speed"]) == catalog.select(["sp*"]) == catalog.select(["SPEED"])
    with pytest.raises(ImcpError, match="No signal matches 'cmd'"):
        catalog.select(["cmd"])


def test_px4s_resets_are_no_channels_and_its_arrays_make_a_pose():
    def selected(word, fields):
        topic = Topic("/vehicle_odometry", None, 10, tuple(fields.split()))
        return [channel.name for channel in Catalog([topic]).select([word])]

    estimate = "x delta_xy[0] delta_z eph ref_lat heading_var xy_reset_counter"
    for word in ("/vehicle_odometry", "/vehicle_odometry/*"):
        assert selected(word, estimate) == ["/vehicle_odometry/x"]
    assert len(selected("/vehicle_odometry", "delta_x delta_z")) == 2
    assert selected("*", "q_d[0] q_d[1] q_d[2] q_d[3]")[2] == "/vehicle_odometry/q_d/yaw"
    channels = selected("*", "position[0] position[1] position[2] q[0] q[1] q[2] q[3]")
    assert names.poses(channels) == [((0, 1, 2), (3, 4, 5))]
    assert names.position(channels) == (0, 1, 2)


@pytest.mark.parametrize("name", ["/pro/velL", "AngVel y", "wheelSpeed", "/ekf/VelN"])
def test_a_speed_is_known_in_camel_case(name):
    assert names.is_velocity(name)
    assert not names.is_velocity(name.lower().replace("vel", "level").replace("speed", "load"))
