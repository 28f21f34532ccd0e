"""A seven-joint arm whose axes alternate, and whose friction falls by a quarter as it warms up."""

from collections.abc import Iterator
from itertools import count

import mujoco
import numpy as np

from benchmarks.physics.robot import TICK, Robot, Trial, anything, build
from imcp_ros.arrays import Floats

_LENGTHS = 0.16, 0.2, 0.2, 0.2, 0.2, 0.1, 0.12
_MASSES = 4.0, 4.0, 3.0, 2.7, 1.7, 1.6, 1.0
_STRENGTH = np.array([1, 1, 0.7, 0.7, 0.25, 0.2, 0.15])
"""Each joint's share of the first one's gains, friction and torque limit."""
_LOW, _HIGH = np.array([[-1.6, 0, -1, 0.4, -1.5, -1, -1.5], [1.6, 1.1, 1, 1.7, 1.5, 1.2, 1.5]])
_TICKS = 5
_WARMING_SECONDS = 120


def _bodies() -> str:
    text, below = "", 0.0
    for joint, (length, mass) in enumerate(zip(_LENGTHS, _MASSES, strict=True)):
        text += (
            f'<body pos="0 0 {below}"><joint axis="0 {joint % 2} {1 - joint % 2}" '
            f'armature="{0.8 * _STRENGTH[joint]}"/><geom type="capsule" size=".05" mass="{mass}" '
            f'fromto="0 0 0 .02 0 {length}" contype="0" conaffinity="0"/>'
        )
        below = length
    return text + f'<site name="imu" pos="0 0 {below}"/>' + "</body>" * len(_LENGTHS)


def _references(rng: np.random.Generator) -> Iterator[Floats]:
    """Half a cosine from one random pose to the next, and a short rest at each."""
    start = rng.uniform(_LOW, _HIGH)
    while True:
        goal = rng.uniform(_LOW, _HIGH)
        ticks = round(rng.uniform(1.5, 3) / TICK)
        shares = (1 - np.cos(np.linspace(0, np.pi, ticks))) / 2
        shares = np.append(shares, np.ones(rng.integers(20, 150)))
        yield from start + shares[:, None] * (goal - start)
        start = goal


def rows(trial: Trial) -> Iterator[Floats]:
    """Under PID control with gravity compensation."""
    rng, joint = np.random.default_rng(trial.seed), trial.part % 7
    (model, data), tool = build(_bodies()), len(_LENGTHS)
    friction, warm = _STRENGTH * rng.normal(1, 0.04, 7), rng.uniform(0, _WARMING_SECONDS)
    push, references = rng.normal(size=3), _references(rng)
    data.qpos[:] = before = next(references)
    integral, wall, own = np.zeros(7), None, np.arange(7) == joint
    for tick, reference in zip(count(), references):
        t = tick * TICK
        cold = 0.75 + 0.25 * np.exp(-(t + warm) / _WARMING_SECONDS * 2)
        drag = friction * cold * (1 + 2 * own * trial.amount("friction", t))
        model.dof_frictionloss[:], model.dof_damping[:] = 3 * drag, 4 * drag
        force = 30 * push / np.linalg.norm(push) * trial.amount("push", t, 1)
        force[2] -= 9.81 * trial.amount("payload", t)
        if stiffness := 2000 * trial.amount("snag", t):
            wall = data.site_xpos[0].copy() if wall is None else wall
            force += stiffness * (wall - data.site_xpos[0])
        data.xfrc_applied[tool, :3] = force
        read = data.qpos + 0.1 * own * trial.amount("encoder", t)
        integral += TICK * (reference - read)
        speed = (reference - before) / TICK
        torque = 1500 * (reference - read + integral) + 90 * (speed - data.qvel)
        torque = (_STRENGTH * torque + data.qfrc_bias).clip(-150 * _STRENGTH, 150 * _STRENGTH)
        data.qfrc_applied[:], before = torque, reference
        if tick % _TICKS == 0:
            noise = rng.normal(size=(3, 7)) * [[2e-5], [3e-3], [0.3]]
            yield np.hstack(
                [read + noise[0], data.qvel + noise[1], torque + _STRENGTH * noise[2], reference]
            )
        mujoco.mj_step(model, data)


def _joint(part: int) -> str:
    return f"/joint{part % 7 + 1}/"


def _names(topic: str, *fields: str) -> tuple[str, ...]:
    return tuple(topic + _joint(joint) + field for field in fields for joint in range(7))


ARM = Robot(
    rows,
    _TICKS * TICK,
    _names("/joint_states", "position", "velocity", "effort"),
    _names("/joint_commands", "position"),
    dict.fromkeys(("snag", "push", "payload"), anything) | {"friction": _joint, "encoder": _joint},
)
