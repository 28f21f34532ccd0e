import pytest

from imcp_ros.signals.names import is_effort, unit

EFFORTS = """
    /joint_states/elbow/effort /arm/state/feedback/effort[elbow] /state_motor/torques_0 tau_est
    /ft/wrench/force/z actual_current_3 curL motor_current present_load /motors/data[2] motor.m1
    pwm.m1_pwm /actuator_motors/control[0] /actuator_outputs/output[3] /thrusters/left/data
    /esc_status/esc[0].esc_current /effort_controller/commands/data[0] left_motor_cmd tau3
    /vehicle_rates_setpoint/thrust_body[2] /velocity_controller/state/output/effort[lift]
    observation.effort[elbow.pos] observation.state[elbow.current] RCOU.C1 left_mA
"""
OTHERS = """
    current_position /current_pose/pose/position/x current_yaw /state_motor/positions_0 motor_temp
    /joint_states/left_motor/velocity speed_motor_1 motorVoltage /esc_status/esc[0].esc_rpm payload
    /cmd_vel/linear/x /effort_controller/state/feedback/positions[elbow] /cpuload/load torque_limit
    /lowstate/motor_state[3]/dq /motors/status /actuator_motors/timestamp_sample x0
    action[motor_0] /arm/state/feedback/positions[thruster] gamma
"""


@pytest.mark.parametrize("name", EFFORTS.split() + OTHERS.split())
def test_the_last_quantity_in_a_name_tells_an_effort(name):
    assert is_effort(name) == (name in EFFORTS.split())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("/odom/pose/pose/position/x", "m"),
        ("/odom/pose/pose/orientation/yaw", "rad"),
        ("/odom/twist/twist/linear/x", "m/s"),
        ("/cmd_vel/angular/z", "rad/s"),
        ("/imu/angular_velocity/z", "rad/s"),
        ("/imu/linear_acceleration/y", "m/s^2"),
        ("/ft/wrench/torque/x", "N m"),
        ("/joint_states/left_wheel/velocity", "rad/s"),
        ("/joint_states/elbow/position", None),
        ("/wheel_robot/joint_states/lift/effort", None),
        ("/vehicle_angular_velocity/xyz[1]", "rad/s"),
        ("/vehicle_torque_setpoint/xyz[1]", None),
        ("/vehicle_rates_setpoint/roll", "rad/s"),
        ("/vehicle_attitude_setpoint/q_d/roll", "rad"),
        ("/fmu/out/vehicle_odometry/position[2]", "m"),
        ("/vehicle_local_position_0/vz", "m/s"),
        ("/sensor_combined/accelerometer_m_s2[0]", "m/s^2"),
        ("vx(m/s)", "m/s"),
        ("Current [A]", "A"),
        ("yaw_deg", "deg"),
        ("speed_m_s", "m/s"),
        ("W (IMU)", None),
        ("observation.state[elbow]", None),
        ("x", None),
    ],
)
def test_a_unit_is_given_only_where_the_name_fixes_it(name, expected):
    assert unit(name) == expected


def test_the_type_gives_the_unit_of_a_bare_coordinate():
    assert unit("/pose/theta", "geometry_msgs/msg/Pose2D") == "rad"
    assert unit("/pose/x", "geometry_msgs/msg/Vector3") is None
