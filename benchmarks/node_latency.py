"""Odometry in to ~/violation out, against a typed rclpy node that only publishes a Bool.

The two nodes get the same messages in turn. The clock runs from the call to `publish` until the
middleware receives the answer, so the measuring node's own executor is no part of it. The monitor
records incidents.
"""

import time
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

import numpy as np
from std_msgs.msg import Bool

from benchmarks.node_rig import Rig, drive

_WARMUP = 200
_PAUSE_SECONDS = 0.003
_PAUSES = 30


def round_trip(publisher: Any, answers: Any, message: bytes) -> float:
    """Microseconds, or NaN where no answer comes."""
    while answers.handle.take_message(answers.msg_type, True):
        pass
    sent = time.time_ns()
    publisher.publish(message)
    for _ in range(_PAUSES):
        time.sleep(_PAUSE_SECONDS)
        if taken := answers.handle.take_message(answers.msg_type, True):
            return float(taken[1]["received_timestamp"] - sent) / 1000
    return float("nan")


def compare(
    names: tuple[str, str], trip: Callable[[int, int], float], samples: int, target: float
) -> None:
    """Print the times of `trip(step, 0)`, which is ours, against those of `trip(step, 1)`."""
    times = np.empty((_WARMUP + samples, 2))
    for step in range(len(times)):
        for k in (step % 2, 1 - step % 2):
            times[step, k] = trip(step, k)
    times = times[_WARMUP:]
    print(f"| round trip | {names[0]} | {names[1]} | ratio | target |")
    print("|---|---|---|---|---|")
    for name, percentile in (("median", 50), ("99th percentile", 99)):
        ours, theirs = np.nanpercentile(times, percentile, axis=0)
        print(f"| {name} | {ours:.0f} us | {theirs:.0f} us | {ours / theirs:.2f} | {target} |")
    ours, theirs = np.isnan(times).sum(axis=0)
    print(f"| unanswered, of {samples} | {ours} | {theirs} | | |")


def main(samples: int = 4000) -> None:
    messages = list(drive(_WARMUP + samples))
    with Rig() as rig:
        robots = [rig.monitored("robot"), rig.baseline()]
        answers = [
            rig.node.create_subscription(Bool, f"{robot.name}/violation", lambda _: None, 10)
            for robot in robots
        ]
        rig.connect()

        def trip(step: int, k: int) -> float:
            command, odometry = messages[step]
            if command:
                robots[k].cmd_vel.publish(command)
                time.sleep(_PAUSE_SECONDS)
            return round_trip(robots[k].odom, answers[k], odometry)

        compare(("imcp_monitor", "typed node that does nothing"), trip, samples, target=1.0)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4000)
    main(parser.parse_args().samples)
