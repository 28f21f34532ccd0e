"""What the simulated robots share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import mujoco
import numpy as np

from imcp_ros.arrays import Floats

TICK = 0.004
"""Seconds of one step of the physics and of the controllers."""


@dataclass(frozen=True)
class Trial:
    """One run. A healthy one has no `fault`."""

    seed: int
    fault: str = ""
    size: float = 1.0
    """Times the fault's usual size."""
    part: int = 0
    """Counts through the robot's wheels, joints, rotors or axes."""
    onset: float = 12.0

    def amount(self, fault: str, t: float, seconds: float = np.inf) -> float:
        """The size of this fault at time `t`, which is zero unless it acts."""
        return self.size * (self.fault == fault and 0 <= t - self.onset < seconds)


@dataclass(frozen=True)
class Robot:
    """A simulation, and what an owner would record of it."""

    rows: Callable[[Trial], Iterator[Floats]]
    """Yields the states and then the inputs, once for each period and without end."""
    period: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    faults: dict[str, Callable[[int], str]]
    """Each with what the first suspect's name must hold, for a part. Empty where any will do."""


def build(bodies: str) -> tuple[mujoco.MjModel, mujoco.MjData]:
    """A world of these bodies, one of which has the site `imu`."""
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><option timestep="{TICK}" integrator="implicitfast"/><worldbody>{bodies}'
        '</worldbody><sensor><gyro site="imu"/><accelerometer site="imu"/></sensor></mujoco>'
    )
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    return model, data


def anything(_: int) -> str:
    """For a fault that has no one culprit."""
    return ""


def axes(stem: str) -> tuple[str, ...]:
    """The names of a vector's three parts."""
    return tuple(f"{stem}/{axis}" for axis in "xyz")


IMU = (*axes("/imu/angular_velocity"), *axes("/imu/linear_acceleration"))
