"""A calibration, and its quantile file."""

import os
from pathlib import Path

from imcp_ros.quantile_file.contents import Contents
from imcp_ros.quantile_file.reader import read
from imcp_ros.quantile_file.writer import write


class Calibration(Contents):
    """A calibrated monitor's data. `calibrate` and `Calibration.load` make one."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the quantile file. If that fails, an older file at `path` stays whole."""
        write(self, Path(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Calibration":
        """Read and check a quantile file. It is data only: loading it runs no code."""
        return Calibration(**vars(read(Path(path))))
