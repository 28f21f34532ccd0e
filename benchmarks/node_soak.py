"""Odometry at 1 kHz into a reliable subscription: samples lost, and memory over time.

The stamps keep the calibrated spacing, as in a bag that is played fast, so every step is judged.
"""

import time
from argparse import ArgumentParser

from benchmarks.node_rig import Rig, drive, sleep_until

_RATE = 1000


def main(seconds: int = 600) -> None:
    sent = seconds * _RATE
    with Rig() as rig:
        robot = rig.monitored("robot", reliability="reliable")
        rig.connect()
        memory = []
        start, cpu = time.monotonic(), robot.cpu_seconds()
        for step, messages in enumerate(drive(sent), 1):
            sleep_until(start + step / _RATE)
            robot.send(*messages)
            if step % _RATE == 0:
                memory.append(robot.megabytes())
        elapsed, cpu = time.monotonic() - start, robot.cpu_seconds() - cpu
        handled, judged = rig.counts(robot)

    print(f"| {sent / elapsed:.0f} Hz for {elapsed:.0f} s | measured | target |")
    print("|---|---|---|")
    print(f"| samples lost, of {sent} | {sent - handled} | 0 |")
    print(f"| share of the samples judged | {judged / sent:.5f} | |")
    print(f"| most memory | {max(memory):.1f} MB | 150 MB |")
    print(f"| its range, from the first second on | {max(memory) - min(memory):.1f} MB | 5 MB |")
    print(f"| memory at the end, over that at the start | {memory[-1] / memory[0]:.3f} | |")
    print(f"| share of one core | {cpu / elapsed:.2f} | |")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    main(parser.parse_args().seconds)
