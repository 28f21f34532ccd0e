"""A hexarotor in gusts. Thrust goes with the command's square, and falls with the battery."""

from collections.abc import Iterator
from itertools import count

import mujoco
import numpy as np

from benchmarks.physics.robot import IMU, TICK, Robot, Trial, anything, axes, build
from imcp_ros.arrays import Floats

_MASS, _FULL_THRUST, _TICKS = 2.0, 11.0, 5
_SAG = 0.12 / 300
"""The share of the thrust that the battery loses in a second."""
_BEARINGS = np.arange(6) * np.pi / 3
_MIXER = np.array(
    [np.ones(6), 0.27 * np.sin(_BEARINGS), -0.27 * np.cos(_BEARINGS), 0.03 * (-1) ** np.arange(6)]
)
"""From each rotor's thrust to the total, and the three torques."""
_BODY = (
    '<body pos="0 0 5"><freejoint/><site name="imu"/>'
    f'<inertial pos="0 0 0" mass="{_MASS}" diaginertia=".035 .035 .06"/></body>'
)


def _angles(turn: Floats) -> list[float]:
    """Roll, pitch and yaw of a rotation matrix."""
    pitch = -np.arcsin(turn[2, 0].clip(-1, 1))
    return [np.arctan2(turn[2, 1], turn[2, 2]), pitch, np.arctan2(turn[1, 0], turn[0, 0])]


def rows(trial: Trial) -> Iterator[Floats]:
    """It flies a sum of slow waves, under a geometric controller."""
    rng, (model, data) = np.random.default_rng(trial.seed), build(_BODY)
    rates, phases = rng.uniform(0.15, 0.7, (3, 4)), rng.uniform(0, 2 * np.pi, (3, 4))
    sizes, unmix = np.array([1.5, 1.5, 0.5, 0.7]), np.linalg.pinv(_MIXER)
    rotors, flown = rng.normal(1, 0.01, 6), rng.uniform(0, 150)
    bias, wind = rng.normal(0, [0.002] * 3 + [0.03] * 3), rng.normal(0, [1.5, 1.5, 0.2])
    own, axis = np.arange(6) == trial.part % 6, np.arange(3) == trial.part % 3
    spin, sensed = np.full(6, 0.55), np.array([0, 0, 0, 0, 0, 9.81])
    gust, trim, twist = np.zeros((3, 3))
    for tick in count():
        t, turn = tick * TICK, data.xmat[1].reshape(3, 3)
        *wanted, heading = sizes * (rates * np.cos(rates * t + phases)).sum(axis=0) * min(t / 3, 1)
        noise = rng.normal(size=18)
        shaking = 1 + 5 * trial.amount("vibration", t)
        sensed += 0.4 * (data.sensordata + bias - sensed)
        imu = sensed + shaking * noise[:6] * ([0.008] * 3 + [0.2] * 3)
        imu[:3] += 0.15 * axis * trial.amount("gyro_bias", t)
        trim += TICK * (wanted - data.qvel[:3])
        force = _MASS * (2.5 * (wanted - data.qvel[:3]) + 2 * trim + [0, 0, 9.81])
        up = turn.T @ force / np.linalg.norm(force)
        error = np.array([-7 * up[1], 7 * up[0], heading]) - imu[:3]
        twist += 2.5 * TICK * error
        thrusts = unmix @ [force @ turn[:, 2], *((error + twist) * [0.55, 0.55, 0.25])]
        commands = np.sqrt((thrusts / _FULL_THRUST).clip(0.01, 1))
        spin += TICK / 0.04 * (commands - spin)
        health = rotors * (1 - _SAG * (t + flown)) * (1 - 0.2 * own * trial.amount("rotor", t))
        wrench = _MIXER @ (_FULL_THRUST * health.clip(0) * spin**2)
        gust += -TICK / 2 * gust + 0.05 * noise[6:9]
        data.qfrc_applied[:3] = turn[:, 2] * wrench[0] + 0.4 * (wind + gust - data.qvel[:3])
        data.qfrc_applied[2] -= 0.3 * _MASS * 9.81 * trial.amount("load", t)
        data.qfrc_applied[3:] = wrench[1:]
        if tick % _TICKS == 0:
            place = data.qpos[:3] + 2 * axis * trial.amount("position_jump", t) + 2e-3 * noise[9:12]
            speed = turn.T @ data.qvel[:3] + 0.02 * noise[12:15]
            yield np.hstack([place, _angles(turn) + 3e-4 * noise[15:], speed, imu, commands])
        mujoco.mj_step(model, data)


ROTORCRAFT = Robot(
    rows,
    _TICKS * TICK,
    (
        *axes("/odom/pose/pose/position"),
        *(f"/odom/pose/pose/orientation/{angle}" for angle in ("roll", "pitch", "yaw")),
        *axes("/odom/twist/twist/linear"),
        *IMU,
    ),
    tuple(f"/actuator_motors/control[{rotor}]" for rotor in range(6)),
    {
        "rotor": lambda part: f"control[{part % 6}]",
        "load": anything,
        "vibration": anything,
        "gyro_bias": lambda part: IMU[part % 3],
        "position_jump": lambda _: "/position/",
    },
)
