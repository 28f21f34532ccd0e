"""A simulated 7-joint arm that sends positions, velocities and efforts at 1 kHz to the real node.

The node publishes its tube and records incidents. At the end a load is added to one joint's effort
alone, to show that the efforts were being checked.
"""

import time
from argparse import ArgumentParser

import numpy as np
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray

from benchmarks.common import print_table
from benchmarks.node_rig import FIRST_STAMP, Rig, Robot, sleep_until
from imcp_ros import calibrate
from imcp_ros.arrays import Floats

_RATE = 1000
_JOINTS = [f"joint{number}" for number in range(1, 8)]
_FIELDS = ("position", "velocity", "effort")
_NOISE = np.array([1e-5, 2e-3, 5e-2])
_LOAD, _LOADED_SECONDS = 6.0, 3
"""Newton metres, on the second joint."""


def arm(seconds: int, seed: int) -> Floats:
    """(steps, fields, joints). Each joint sways, against inertia, friction and gravity."""
    rng, t = np.random.default_rng(seed), np.arange(seconds * _RATE)[:, None, None] / _RATE
    rates, phases = rng.uniform(0.4, 2.5, (2, 4, len(_JOINTS)))
    waves = 0.25 * np.exp(1j * (rates * t + 3 * phases))
    position, velocity, acceleration = (((1j * rates) ** n * waves).sum(1).real for n in range(3))
    gravity = 8 * np.sin(position + np.roll(position, 1, axis=1))
    effort = 1.5 * acceleration + velocity + np.tanh(50 * velocity) + gravity
    states = np.stack([position, velocity, effort], axis=1)
    return states + _NOISE[:, None] * rng.normal(size=states.shape)


def _serialized(states: Floats) -> list[bytes]:
    message, messages = JointState(name=_JOINTS), []
    for step, (position, velocity, effort) in enumerate(states.tolist()):
        stamp = divmod(round((FIRST_STAMP + step / _RATE) * 1e9), 10**9)
        message.header.stamp.sec, message.header.stamp.nanosec = stamp
        message.position, message.velocity, message.effort = position, velocity, effort
        messages.append(serialize_message(message))
    return messages


def main(seconds: int = 30) -> None:
    names = [f"/joint_states/{joint}/{field}" for field in _FIELDS for joint in _JOINTS]
    runs = [arm(30, seed).reshape(-1, len(names)) for seed in range(6)]
    states = arm(seconds + _LOADED_SECONDS, 9)
    states[seconds * _RATE :, 2, 1] += _LOAD
    messages = _serialized(states)
    with Rig() as rig:
        file = rig.folder / "arm.json"
        calibrate(runs, period=1 / _RATE, channels=names).save(file)
        settings = {"calibration": file, "incident_dir": rig.folder / "incidents"}
        process = rig.start("monitor", "-r", "__ns:=/arm", reliability="reliable", **settings)
        robot = Robot(rig.node, "arm", process)
        joints = rig.node.create_publisher(JointState, "/arm/joint_states", _RATE)
        rig.node.create_subscription(Float64MultiArray, f"{robot.name}/tube", lambda _: None, 1)
        rig.wait(joints.get_subscription_count, robot.name, 120)
        faults = rig.node.create_subscription(Bool, f"{robot.name}/fault", lambda _: None, 1)
        rig.spin(1.0)

        def send(part: list[bytes]) -> bool:
            """Whether the fault flag is up at the end."""
            start = time.monotonic()
            for step, message in enumerate(part):
                sleep_until(start + step / _RATE)
                joints.publish(message)
            taken = faults.handle.take_message(Bool, False)
            return bool(taken and taken[0].data)

        began, cpu = time.monotonic(), robot.cpu_seconds()
        false = send(messages[: seconds * _RATE])
        share = (robot.cpu_seconds() - cpu) / (time.monotonic() - began)
        found = send(messages[seconds * _RATE :])
        handled, judged = rig.counts(robot)
    rows = [
        [f"samples lost, of {len(messages)}", len(messages) - handled, 0],
        ["share of the samples judged", f"{judged / len(messages):.4f}", ""],
        ["share of one core", f"{share:.2f}", 0.6],
        ["a fault before the load; under it", f"{false}; {found}", "False; True"],
    ]
    print_table([f"{len(names)} channels at {_RATE} Hz", "measured", "target"], rows)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30)
    main(parser.parse_args().seconds)
