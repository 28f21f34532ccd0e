import shlex

import numpy as np
import pytest

from imcp_ros import Calibration
from imcp_ros.logs.log import open_log
from imcp_ros.logs.suggestion import suggest

T = np.arange(1200) / 20
ODOM = "/odom/pose/pose/position/x /odom/pose/pose/position/y /odom/twist/twist/linear/x"
IMU, CMD = "/imu/angular_velocity/z /imu/linear_acceleration/x", "/cmd_vel/linear/x"
ARM = "/joint_states/elbow/position /joint_states/elbow/velocity"
EFFORT = "/joint_states/elbow/effort"


def table(path, moving, **others):
    """Sine waves in the `moving` columns. Each keyword names columns with another habit."""
    rng = np.random.default_rng(0)
    habits = {
        "moving": lambda: np.sin(T * rng.uniform(0.5, 1.5)) + rng.normal(0, 0.01, len(T)),
        "noisy": lambda: rng.normal(0, 0.03, len(T)),
        "drifting": lambda: rng.normal(0.001, 0.001, len(T)).cumsum(),
        "zero": lambda: 0 * T,
        "nan": lambda: T * np.nan,
        "half_nan": lambda: np.where(T < 30, np.nan, np.sin(T)),
        "slow": lambda: np.where(np.arange(len(T)) % 10, np.inf, np.sin(T)),
        "late": lambda: np.where(T > 40, np.sin(T), np.inf),
        "ending": lambda: np.where(T < 40, np.sin(T), np.inf),
    }
    columns = {"time": T}
    for habit, names in {"moving": moving, **others}.items():
        columns |= {name: habits[habit]() for name in names.split()}
    rows = [
        ",".join(f"{value:.5f}" for value in row) for row in zip(*columns.values(), strict=True)
    ]
    path.write_text("\n".join([",".join(columns), *rows]).replace("inf", "") + "\n")
    return path


def suggested(tmp_path, moving, **others):
    return [
        " ".join(side) for side in suggest(open_log(table(tmp_path / "a.csv", moving, **others)))
    ]


@pytest.mark.parametrize(
    ("columns", "states", "inputs"),
    [
        (f"{ODOM} {IMU} /map_pose/x /map_pose/theta {CMD}", "/odom /map_pose /imu", "/cmd_vel"),
        (f"{ODOM} {CMD} /cmd_vel_nav/linear/x /battery_state/current", "/odom", "/cmd_vel"),
        (f"{ODOM} {IMU} /motors/data[0] /motors/data[1]", "/odom /imu", "/motors"),
        (f"{ODOM} /motor_current/data[0] /goal_pose/pose/position/x", "/odom /motor_current", ""),
        (
            f"{ARM} {EFFORT} /ft/wrench/force/z /joint_reference/elbow/position",
            "/joint_states /joint_states/*/effort /ft",
            "/joint_reference",
        ),
        (
            f"{ARM} /arm/header/seq /arm/feedback/positions[elbow] /arm/reference/positions[elbow]",
            "/joint_states",
            "/arm/reference",
        ),
        (
            "/l/joint_states/a/position /r/joint_states/b/position /r/commands/b/position",
            "/l/joint_states /r/joint_states",
            "/r/commands",
        ),
        (f"{ODOM} {CMD} /command/motor_speed/data[0]", "/odom", "/cmd_vel /command/motor_speed"),
        (
            f"{ODOM} {ARM} {CMD} /arm/commands/data[0]",
            "/odom /joint_states",
            "/cmd_vel /arm/commands",
        ),
        (
            "/a/odom/twist/twist/linear/x /b/odom/twist/twist/linear/x /b/imu/angular_velocity/z "
            "/b/cmd_vel/linear/x",
            "/a/odom",
            "",
        ),
    ],
)
def test_every_sensor_effort_and_command_of_one_robot_is_taken(tmp_path, columns, states, inputs):
    assert suggested(tmp_path, columns) == [states, inputs]


def test_noise_and_drift_on_a_parked_base_are_no_motion(tmp_path):
    *place, speed = ODOM.split()
    parked = {"drifting": " ".join(place), "noisy": f"{speed} {IMU}", "zero": CMD}
    found = suggested(tmp_path, f"{ARM} /arm/commands/data[0]", **parked)
    assert found == ["/joint_states", "/arm/commands"]


def test_a_stowed_arm_and_efforts_that_are_not_filled_in_are_left_out(tmp_path):
    assert suggested(tmp_path, f"{ODOM} {CMD}", noisy=f"{ARM} {EFFORT}") == ["/odom", "/cmd_vel"]
    for habit in ("zero", "nan"):
        assert suggested(tmp_path, ARM, **{habit: EFFORT}) == ["/joint_states", ""]


@pytest.mark.parametrize("habit", ["slow", "ending"])
def test_a_localiser_that_would_hold_up_the_steps_is_left_out_with_a_note(imcp, tmp_path, habit):
    out = imcp("inspect", table(tmp_path / "a.csv", ODOM, **{habit: "/amcl/pose/position/x"}))[1]
    assert "/amcl would slow or interrupt the steps of /odom" in out
    assert "--state /odom -o" in out


def test_commands_that_would_keep_the_monitor_waiting_or_drive_nothing_are_left_out(tmp_path):
    found = suggested(tmp_path, f"{ARM} /arm/commands/data[0]", late="/gripper/command/data")
    assert found == ["/joint_states", "/arm/commands"]
    base = f"{ODOM} {CMD} /joint_states/left_wheel/velocity /cmd_lights/red"
    assert suggested(tmp_path, base) == ["/odom /joint_states", "/cmd_vel"]


def array(stem, count):
    return " ".join(f"{stem}[{index}]" for index in range(count))


@pytest.mark.parametrize(("start", "end"), [("", ""), ("", "_0"), ("/fmu/out", "_v1")])
def test_px4_gets_rates_attitude_setpoints_and_the_motors_in_use(tmp_path, start, end):
    def full(text):
        return " ".join(start + "/" + word.replace("/", end + "/", 1) for word in text.split())

    sensors = f"{array('vehicle_angular_velocity/xyz', 3)} {array('vehicle_attitude/q', 4)}"
    wanted = f"vehicle_rates_setpoint/roll {array('vehicle_attitude_setpoint/q_d', 4)}"
    decoys = "input_rc/rssi control_state/x_acc actuator_outputs/output[0]"
    states, inputs = suggested(
        tmp_path,
        full(f"{sensors} {wanted} {decoys} actuator_motors/control[0]"),
        nan=full("actuator_motors/control[1]"),
        half_nan=full("vehicle_local_position_setpoint/x vehicle_rates_setpoint/yaw"),
    )
    assert states == f"{start}/vehicle_angular_velocity{end} {start}/vehicle_attitude{end}"
    assert inputs == full(
        "vehicle_rates_setpoint/roll vehicle_attitude_setpoint/q_d/roll "
        "vehicle_attitude_setpoint/q_d/pitch actuator_motors/control[0]"
    )


def test_old_px4_names_stand_in_for_the_new(tmp_path):
    columns = (
        "/vehicle_attitude/rollspeed /vehicle_attitude_setpoint/roll_body"
        " /sensor_combined/gyro_rad[0] /actuator_controls_0/control[0]"
    )
    unused = f"/actuator_outputs/output[0] {array('/vehicle_attitude_setpoint/q_d', 4)}"
    assert suggested(tmp_path, columns, zero=unused) == [
        "/vehicle_attitude",
        "/vehicle_attitude_setpoint/roll_body /actuator_controls_0",
    ]


def test_calibrate_prints_options_that_give_the_same_file(imcp, tmp_path):
    log = table(tmp_path / "a.csv", f"{ODOM} {IMU} {ARM} {EFFORT} {CMD}")
    status, _, err = imcp("calibrate", log, "-o", tmp_path / "unasked.json")
    words = shlex.split(err.partition("signals are used: ")[2].splitlines()[0])
    assert (status, "not watched" in err) == (0, False)
    assert imcp("calibrate", log, *words, "-o", tmp_path / "asked.json")[0] == 0
    assert (tmp_path / "asked.json").read_bytes() == (tmp_path / "unasked.json").read_bytes()
    assert EFFORT in Calibration.load(tmp_path / "asked.json").channels


def test_a_given_input_replaces_the_suggested_ones(imcp, tmp_path):
    log = table(tmp_path / "a.csv", f"{ODOM} {CMD} /joy/axes[0]")
    assert imcp("calibrate", log, "--input", "/joy", "-o", tmp_path / "a.json")[0] == 0
    assert [c.name for c in Calibration.load(tmp_path / "a.json").wiring.inputs] == ["/joy/axes[0]"]


@pytest.mark.parametrize(
    ("moving", "zero", "noted"), [(f"{ARM} {EFFORT}", "", True), (ARM, EFFORT, False)]
)
def test_one_topic_is_read_bare_with_a_note_on_its_live_efforts(
    imcp, tmp_path, moving, zero, noted
):
    log = table(tmp_path / "a.csv", moving, zero=zero)
    err = imcp("calibrate", log, "-o", tmp_path / "a.json")[2]
    assert list(Calibration.load(tmp_path / "a.json").channels) == ARM.split()
    assert (f"efforts are not watched: {EFFORT}" in err) == noted


def test_a_plain_table_is_all_states(imcp, tmp_path):
    err = imcp("calibrate", table(tmp_path / "a.csv", "speed cmd"), "-o", tmp_path / "a.json")[2]
    assert list(Calibration.load(tmp_path / "a.json").channels) == ["speed", "cmd"]
    assert "To use the commands, add: --state speed --input cmd" in err


@pytest.mark.parametrize("command", ["q_d_0", "q1_des", "q_ref"])
def test_a_joints_target_is_known_by_its_usual_endings(tmp_path, command):
    assert suggested(tmp_path, f"q_0 {command}") == ["q_0", command]


@pytest.mark.parametrize(
    ("log", "topics"),
    [
        ("turtlebot3/drive", "/odom /imu /joint_states /cmd_vel"),
        ("turtlebot4/drive", "/odom /imu"),
        ("husky/drive.bag", "/husky_velocity_controller/odom /imu/data"),
        (
            "formats/ulog/sample_px4_events.ulg",
            "/vehicle_angular_velocity /vehicle_attitude /sensor_combined /vehicle_rates_setpoint "
            "/vehicle_attitude_setpoint /actuator_motors",
        ),
    ],
)
def test_public_recordings_calibrate_unasked(imcp, data, tmp_path, log, topics):
    if log.endswith(".ulg"):
        pytest.importorskip("pyulog")
    status, _, err = imcp("calibrate", data / log, "-o", tmp_path / "a.json")
    assert (status, "is silent" in err) == (0, False)
    sources = Calibration.load(tmp_path / "a.json").wiring.sources
    assert {source.topic for source in sources} == set(topics.split())
