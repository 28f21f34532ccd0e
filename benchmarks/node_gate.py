"""cmd_vel_in to cmd_vel through an open gate, against a typed rclpy node that only passes it on.

The two nodes get the same commands in turn, and are timed as in `node_latency`. A real monitor
watches the gate's output.
"""

import sys
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

from geometry_msgs.msg import Twist, Vector3
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool

from benchmarks.node_latency import compare, round_trip
from benchmarks.node_rig import Rig

_COMMAND = serialize_message(Twist(linear=Vector3(x=0.01)))
"""So slow that it is no fault if a busy machine makes the simulated base late."""


def main(samples: int = 4000) -> None:
    with Rig() as rig:
        rig.start("gate", "-r", "__ns:=/robot", state_file=rig.folder / "gate.json")
        rig.start("simulator", "-r", "__ns:=/robot", plant="diff_drive")
        rig.monitored("robot", timeout=5)
        script = str(Path(__file__).with_name("node_baseline.py"))
        rig.run(sys.executable, script, "relay", "--ros-args", "-r", "__ns:=/baseline")
        # The relay has as many subscribers to serve as the gate.
        rig.start("simulator", "-r", "__ns:=/baseline", plant="diff_drive")
        rig.monitored("baseline", timeout=5)

        flags: list[Bool] = []
        rig.node.create_subscription(Bool, "/robot/imcp_gate/open", flags.append, 10)
        trips = []
        for name in ("/robot", "/baseline"):
            answers = rig.node.create_subscription(Twist, f"{name}/cmd_vel", lambda _: None, 10)
            commands = rig.node.create_publisher(Twist, f"{name}/cmd_vel_in", 10)
            rig.wait(commands.get_subscription_count, name)
            trips.append(partial(round_trip, commands, answers, _COMMAND))
        rig.wait(lambda: flags and flags[-1].data, "the gate to open")
        rig.connect()
        flags.clear()
        compare(("imcp_gate", "bare relay"), lambda _, k: trips[k](), samples, target=1.1)
        rig.spin(1.0)
        if not all(flag.data for flag in flags):
            sys.exit("The gate shut meanwhile, so these figures do not count.")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4000)
    main(parser.parse_args().samples)
