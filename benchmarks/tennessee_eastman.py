"""Missed detections on the Tennessee Eastman process, by Russell, Chiang and Braatz's protocol.

Each method is fitted on d00.dat. Its threshold is the tenth-highest value of its statistic on
d00_te.dat, and its missed rate counts the rows from 160 on, averaged over the faults.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import as_steps, data_folder, judge, print_table
from imcp_ros import Calibration, calibrate
from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.residuals import Residuals
from imcp_ros.arrays import Floats
from imcp_ros.conformal.smoothing import smoothed as ewma
from imcp_ros.monitor.batch import samples_of, stretches_of

PERIOD = 180.0
ONSET = 160
FALSE_ALARMS_PER_HOUR = 0.01
"""About one in four days. The protocol replaces the threshold, so this only weighs the checks."""
COMPONENTS = 11
PCA_SCALES = (2, 8, 32)
FAULTS = range(1, 22)

Statistic = Callable[[Floats], Floats]


def evidence(calibration: Calibration, states: Floats) -> Floats:
    """The alarm's statistic, which raises a change at 1."""
    alarm, dynamics, steps = calibration.alarm, calibration.dynamics, as_steps(states, PERIOD)
    assert isinstance(alarm, Alarm)
    model, samples = alarm.model, samples_of(calibration, dynamics, steps)[0]
    framer, residuals = model.framer(), Residuals(model, alarm.centre)
    last, found = alarm.start, np.zeros(len(states))
    for ends, _, stretch in stretches_of(calibration, dynamics, samples, steps.t):
        age = framer.age
        means = model.running_means(residuals.of(framer.take(stretch), age), last)
        change, last = alarm.ratios(means.transpose(2, 0, 1)).change, means[..., -1]
        found[ends] = change[..., ~model.notices].max(axis=(1, 2))
    return found


def statistics(healthy: Floats) -> dict[str, Statistic]:
    """Ours, and the others."""
    calibration = calibrate([healthy], period=PERIOD, false_alarms_per_hour=FALSE_ALARMS_PER_HOUR)

    def standard(states: Floats) -> Floats:
        return (states - healthy.mean(axis=0)) / healthy.std(axis=0, ddof=1)

    minor = np.linalg.svd(standard(healthy), full_matrices=False)[2][COMPONENTS:]

    def q(states: Floats) -> Floats:
        return np.sum((standard(states) @ minor.T) ** 2, axis=1)

    def smoothed(states: Floats) -> Floats:
        excess = q(states)[None] - q(healthy).mean()
        return np.vstack([ewma(excess, 1 - 1 / n, 1 / n, np.zeros(1)) for n in PCA_SCALES])

    spread = smoothed(healthy).std(axis=1, keepdims=True)
    return {
        "change or fault": lambda states: evidence(calibration, states),
        "violation flag": lambda x: np.nan_to_num(judge(calibration, as_steps(x, PERIOD)).ratio),
        "largest deviation, as in a 3-sigma threshold": lambda x: abs(standard(x)).max(axis=1),
        "PCA, Q statistic": q,
        "PCA with smoothing": lambda states: (smoothed(states) / spread).max(axis=0),
    }


def missed_rates(folder: Path, faults: Sequence[int] = FAULTS) -> dict[str, Floats]:
    """For each method, (faults, 2): the missed rate, and the alarm rate before the onset."""
    runs = [np.loadtxt(folder / f"d{fault:02}_te.dat") for fault in (0, *faults)]
    rates = {}
    for name, statistic in statistics(np.loadtxt(folder / "d00.dat").T).items():
        normal, *faulty = map(statistic, runs)
        alarms = np.array(faulty) > np.sort(normal)[-10]
        rates[name] = np.column_stack([1 - alarms[:, ONSET:].mean(1), alarms[:, :ONSET].mean(1)])
    return rates


def main() -> None:
    """Print the table. Faults 1, 4, 7 and so on were looked at while the alarm was designed."""
    if folder := data_folder("tep"):
        unseen = [fault % 3 != 1 for fault in FAULTS]
        rows = [
            [name, f"{r[:, 0].mean():.3f}", f"{r[unseen, 0].mean():.3f}", f"{r[:, 1].mean():.1%}"]
            for name, r in missed_rates(folder).items()
        ]
        print_table(
            ["Tennessee Eastman", "missed, 21 faults", "missed, 14 unseen", "alarms before onset"],
            rows,
        )


if __name__ == "__main__":
    main()
