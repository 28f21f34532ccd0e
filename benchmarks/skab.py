"""Outlier detection on SKAB, by its own protocol.

Each file's first 400 rows calibrate, a row is a step, and the rest is scored point by point, with
no point adjustment. The counts are summed over the files.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import as_steps, data_folder, flags, print_table
from imcp_ros import calibrate
from imcp_ros.arrays import Floats

CALIBRATED_ROWS = 400
SIGNALS = (
    "Accelerometer1RMS",
    "Accelerometer2RMS",
    "Current",
    "Pressure",
    "Temperature",
    "Thermocouple",
    "Voltage",
    "Volume Flow RateRMS",
)
FALSE_ALARMS_PER_HOUR = 1.0


def files(folder: Path) -> list[Path]:
    """All 34, in a fixed order."""
    parts = (
        sorted((folder / p).glob("*.csv"), key=lambda f: int(f.stem))
        for p in ("valve1", "valve2", "other")
    )
    return [path for part in parts for path in part]


def counts(
    path: Path, signals: Sequence[str] = SIGNALS, rate: float = FALSE_ALARMS_PER_HOUR
) -> dict[str, Floats]:
    """For each flag: true positives, false positives, false negatives and true negatives."""
    header = path.read_text().partition("\n")[0].strip().split(";")
    columns = [header.index(name) for name in (*signals, "anomaly")]
    table = np.loadtxt(path, delimiter=";", skiprows=1, usecols=columns)
    healthy, rest = np.split(table[:, :-1], [CALIBRATED_ROWS])
    truth = table[CALIBRATED_ROWS:, -1] > 0
    calibration = calibrate([healthy], period=1.0, channels=signals, false_alarms_per_hour=rate)
    found = flags(calibration, healthy, as_steps(rest, 1.0)) | {"always on": truth | True}
    return {
        name: np.array([flag & truth, flag & ~truth, ~flag & truth, ~flag & ~truth]).sum(axis=1)
        for name, flag in found.items()
    }


def scores(each: Sequence[dict[str, Floats]], flag: str) -> tuple[float, float]:
    """F1, and the false-alarm rate."""
    hits, false, missed, quiet = np.sum([found[flag] for found in each], axis=0)
    return hits / (hits + (false + missed) / 2), false / (false + quiet)


def main() -> None:
    """Print the table. Every third file was looked at while the alarm was designed."""
    if folder := data_folder("skab"):
        each = [counts(path) for path in files(folder)]
        unseen = [found for index, found in enumerate(each) if index % 3]
        rows = [
            [
                flag,
                *(
                    t
                    for part in (each, unseen)
                    for t in "{:.3f} {:.1%}".format(*scores(part, flag)).split()
                ),
            ]
            for flag in each[0]
        ]
        print_table(["SKAB", "F1, 34 files", "false alarms", "F1, 22 unseen", "false alarms"], rows)


if __name__ == "__main__":
    main()
