"""Ten namespaced monitors side by side, and the cost of each beside a node that does nothing."""

import time
from argparse import ArgumentParser

from benchmarks.node_rig import PLANT, Rig, drive, sleep_until
from imcp_ros.plants.catalog import plant_named

_ROBOTS = 10


def main(seconds: int = 60) -> None:
    period = plant_named(PLANT).period
    sent = round(seconds / period)
    with Rig() as rig:
        fleet = [rig.monitored(f"robot{number}") for number in range(_ROBOTS)]
        robots = [*fleet, rig.baseline()]
        rig.connect()
        start, before = time.monotonic(), [robot.cpu_seconds() for robot in robots]
        for step, messages in enumerate(drive(sent)):
            for place, robot in enumerate(robots):
                sleep_until(start + (step + place / len(robots)) * period)
                robot.send(*messages)
        elapsed = time.monotonic() - start
        cpu = [(r.cpu_seconds() - b) / elapsed for r, b in zip(robots, before, strict=True)]
        memory = [robot.megabytes("Pss") for robot in robots]
        handled = [f"{rig.counts(robot)[0]}" for robot in fleet]

    print(
        f"| node, at {1 / period:g} Hz | samples handled, of {sent} | share of one core | ratio "
        "| memory, shared pages split | ratio |"
    )
    print("|---|---|---|---|---|---|")
    names = [*(robot.name for robot in fleet), "typed node that does nothing"]
    for name, count, share, size in zip(names, [*handled, ""], cpu, memory, strict=True):
        print(
            f"| {name} | {count} | {share:.2%} | {share / max(cpu[-1], 1e-9):.2f} "
            f"| {size:.0f} MB | {size / memory[-1]:.2f} |"
        )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    main(parser.parse_args().seconds)
