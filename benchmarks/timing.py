"""Real robots whose states are lost or come at another rate, in calibration, replay or both."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.common import data_folder, print_table
from benchmarks.robots import TURNING, Case, cases, stalled
from imcp_ros import Calibration
from imcp_ros.calibration.fit import fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import Options
from imcp_ros.monitor.batch import judge_run
from imcp_ros.monitor.samples import concatenate
from imcp_ros.signals.names import is_velocity
from imcp_ros.signals.run import Steps
from imcp_ros.signals.space import Space
from imcp_ros.signals.wiring import typical_step

Spoiler = Callable[[Steps, Space], Steps]


def lost(share: float, steps: Steps, _: Space) -> Steps:
    """Each state is lost with this probability."""
    return steps[np.random.default_rng(len(steps)).random(len(steps)) >= share]


def resampled(rate: float, steps: Steps, space: Space) -> Steps:
    """The same motion, sampled `rate` times as often by linear interpolation."""
    places = np.arange(0, len(steps) - 1, 1 / rate)
    rows, share = places.astype(int), places % 1
    states = steps.states.copy()
    for channel, turn in [*space.angles, *((a, p.turn) for p in space.poses for a in p.angles)]:
        states[:, channel] = np.unwrap(states[:, channel], period=turn)
    t, states = (a[rows] + (np.diff(a, axis=0)[rows].T * share).T for a in (steps.t, states))
    return replace(steps[rows], t=t, states=states)


def gapped(steps: Steps, _: Space) -> Steps:
    """0.8 s in every 20 s are lost, as when one state topic is silent for so long."""
    return steps[(steps.t - steps.t[0] + 10) % 20 < 19.2]


def fourfold(steps: Steps, _: Space) -> Steps:
    """The rate falls to a quarter for 5 s in every 10."""
    return steps[((steps.t - steps.t[0]) % 10 < 5) | (np.arange(len(steps)) % 4 == 0)]


def untouched(steps: Steps, _: Space) -> Steps:
    """The run as it was recorded."""
    return steps


SPOILERS: dict[str, Spoiler] = {
    "10% lost": partial(lost, 0.1),
    "half lost": partial(lost, 0.5),
    "25% slower": partial(resampled, 0.75),
    "25% faster": partial(resampled, 1.25),
    "0.8 s gaps": gapped,
    "fourfold": fourfold,
}


@dataclass(frozen=True)
class Outcome:
    """Of one calibration on the held-out runs."""

    judged: float
    coverage: float
    paths: float
    faults: int


class Robot:
    """A case's runs, which can be spoilt before they are calibrated on or judged."""

    def __init__(self, case: Case) -> None:
        self.plain = case.calibrate()
        self._space = self.plain.dynamics.space
        self._healthy, self._scored = (case.steps(self.plain, scored=s) for s in (False, True))

    def calibrate(self, spoil: Spoiler) -> Calibration:
        """With default options."""
        runs = [spoil(run, self._space) for run in self._healthy]
        period = typical_step(runs[0].t)
        samples = concatenate([healthy_samples(run, period, "", len(runs))[0] for run in runs])
        return fit(samples, self.plain.wiring, period, Options())

    def outcome(self, calibration: Calibration, spoil: Spoiler) -> Outcome:
        """Every state that is delivered counts, those of the first history too."""
        runs = [spoil(run, self._space) for run in self._scored]
        found = [judge_run(calibration, calibration.dynamics, run) for run in runs]
        ratios = np.concatenate([verdicts.ratio for verdicts in found])
        judged = np.isfinite(ratios)
        paths = sum(v.paths_inside for v in found) / sum(v.paths for v in found)
        faults = sum(len(verdicts.faults) for verdicts in found)
        return Outcome(judged.mean(), np.mean(ratios[judged] <= 1), paths, faults)

    def stall_delays(self, calibration: Calibration, spoil: Spoiler) -> Iterator[float]:
        """Seconds to the fault, for a stall of either wheel every third second."""
        [steps], second = self._scored, round(1 / self.plain.period)
        rates = [is_velocity(channel) for channel in self.plain.channels]
        for onset in range(3 * second, len(steps) - 2 * second, 3 * second):
            for faulty in (stalled(self.plain, steps, onset, side) for side in (-1, 1)):
                if abs(faulty.states - steps.states)[onset + second // 2, rates].max() >= TURNING:
                    run = spoil(faulty, self._space)
                    up = judge_run(calibration, calibration.dynamics, run, tubes=False).episodes()
                    late = run.t[up >= 0] - steps.t[onset]
                    yield late[late >= 0].min(initial=np.inf)


def _trials(robot: Robot) -> Iterator[tuple[str, str, Calibration, Spoiler]]:
    yield "not", "", robot.plain, untouched
    for name, spoil in SPOILERS.items():
        calibration = robot.calibrate(spoil)
        yield name, "calibration", calibration, untouched
        yield name, "replay", robot.plain, spoil
        yield name, "both", calibration, spoil


def main() -> None:
    """Print the table."""
    folder = data_folder("turtlebot3")
    if folder is None:
        return
    rows = []
    for name, case in cases(folder.parent).items():
        robot = Robot(case)
        for how, where, calibration, spoil in _trials(robot):
            found = robot.outcome(calibration, spoil)
            stall = (
                f"{max(robot.stall_delays(calibration, spoil)):.2f} s"
                if name == "turtlebot3"
                else ""
            )
            shares = f"{found.judged:.1%}", f"{found.coverage:.3f}", f"{found.paths:.3f}"
            rows.append([name, how, where, *shares, found.faults, stall])
    header = ["data", "spoilt", "in", "judged", "coverage", "path coverage", "faults"]
    print_table([*header, "latest stall found"], rows)


if __name__ == "__main__":
    main()
