"""A differential base of 30 kg on two wheels and two skids, which reports its motors' currents."""

from collections.abc import Iterator
from itertools import count

import mujoco
import numpy as np

from benchmarks.physics.robot import IMU, TICK, Robot, Trial, anything, build
from imcp_ros.arrays import Floats

_RADIUS, _TRACK, _TICKS = 0.1, 0.5, 10
_SIDES = "left", "right"
_TO_WHEELS = np.array([[1, -_TRACK / 2], [1, _TRACK / 2]]) / _RADIUS
_BODIES = (
    '<geom type="plane" size="0 0 1" contype="0" friction=".01"/>'
    '<body pos="0 0 .1"><freejoint/><site name="imu"/>'
    '<inertial pos="-.06 0 0" mass="28" diaginertia=".6 .7 1"/>'
    '<geom pos="-.3 0 -.06" size=".04" friction=".02" conaffinity="0"/>'
    '<geom pos=".3 0 -.05" size=".04" friction=".02" conaffinity="0"/>'
    + "".join(
        f'<body pos="0 {y} 0"><joint axis="0 1 0" armature=".03" damping=".04"/><geom name="{side}"'
        f' size="{_RADIUS}" mass="1" conaffinity="0" solimp="0 .95 .005"/></body>'
        for side, y in zip(_SIDES, (_TRACK / 2, -_TRACK / 2), strict=True)
    )
    + "</body>"
)


def _commands(rng: np.random.Generator, onset: float) -> Iterator[Floats]:
    """A driver's: a new speed and turn every few seconds. It is under way around the `onset`."""
    t = 0.0
    while True:
        seconds = rng.uniform(1.5, 4)
        command = rng.uniform([-0.3, -1], [0.7, 1]) * (rng.random(2) < [0.85, 0.6])
        if t - 2 < onset < t + seconds + 1:
            command = rng.uniform([0.3, -0.3], [0.6, 0.3])
        yield from [command] * round(seconds / TICK)
        t += seconds


def rows(trial: Trial) -> Iterator[Floats]:
    """Each wheel's speed is under PI control, and the speed is limited in its rate."""
    rng, (model, data) = np.random.default_rng(trial.seed), build(_BODIES)
    own, to_twist = np.arange(2) == trial.part % 2, np.linalg.inv(_TO_WHEELS)
    friction, bias = rng.normal(0.3, 0.02, 2), rng.normal(0, [0.002] * 3 + [0.03] * 3)
    twist, integral, floor = np.zeros((3, 2))
    pose, imu = np.zeros(3), np.array([0, 0, 0, 0, 0, 9.81])
    for tick, command in zip(count(), _commands(rng, trial.onset)):
        t = tick * TICK
        twist += (command - twist).clip([-TICK, -3 * TICK], [TICK, 3 * TICK])
        speeds = data.qvel[6:] * (1 - 0.2 * own * trial.amount("encoder", t)).clip(0)
        error = _TO_WHEELS @ twist - speeds
        integral = (integral + 15 * TICK * error).clip(-8, 8)
        current = (2.5 * error + integral).clip(-8, 8)
        data.qfrc_applied[6:] = current / (1 + own * trial.amount("weak_motor", t))
        noise = rng.normal(size=12)
        floor += -TICK / 0.3 * floor + 0.02 * noise[10:]
        rolling = friction * (1 + floor) * (1 - 0.2 * min(t / 200, 1))
        model.dof_frictionloss[6:] = rolling + 1.5 * own * trial.amount("brake", t)
        ahead = data.xmat[1, ::3]
        data.xfrc_applied[1, :3] = (
            -600 * trial.amount("obstacle", t) * data.qvel[:3] @ np.outer(ahead, ahead)
        )
        measured = to_twist @ speeds
        pose += TICK * np.array(
            [*measured[0] * np.array([np.cos(pose[2]), np.sin(pose[2])]), measured[1]]
        )
        imu += 0.2 * (data.sensordata + bias - imu)
        if tick % _TICKS == 0:
            sensed = imu + noise[:6] * ([0.004] * 3 + [0.05] * 3)
            sensed[2] += 0.15 * trial.amount("gyro_bias", t)
            place = pose[:2] + 1.5 * own * trial.amount("pose_jump", t)
            yaw = (pose[2] + np.pi) % (2 * np.pi) - np.pi
            wheels = np.hstack([speeds, current]) + 0.03 * noise[6:10]
            yield np.hstack([place, yaw, measured, sensed, wheels, command])
        mujoco.mj_step(model, data)


def _wheel(part: int) -> str:
    return f"/{_SIDES[part % 2]}_wheel/"


BASE = Robot(
    rows,
    _TICKS * TICK,
    (
        *(f"/odom/pose/pose/{field}" for field in ("position/x", "position/y", "orientation/yaw")),
        *("/odom/twist/twist/linear/x", "/odom/twist/twist/angular/z", *IMU),
        *(f"/motors{_wheel(side)}{field}" for field in ("velocity", "current") for side in (0, 1)),
    ),
    ("/cmd_vel/linear/x", "/cmd_vel/angular/z"),
    {
        "obstacle": anything,
        "brake": _wheel,
        "weak_motor": _wheel,
        "encoder": anything,
        "gyro_bias": lambda _: IMU[2],
        "pose_jump": lambda _: "/position/",
    },
)
