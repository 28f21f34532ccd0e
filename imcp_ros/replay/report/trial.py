"""Trying a fresh calibration, for its report."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from imcp_ros.logs.reading import Loaded, Reading
from imcp_ros.parallel.workers import Workers
from imcp_ros.plants.simulation import simulate
from imcp_ros.predictors.models import ModelSpec
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.replay import replay_loaded, replay_logs
from imcp_ros.replay.report.page import Report
from imcp_ros.signals.run import Steps

_IN_SAMPLE = (
    "The figures and plots are in-sample: they come from the very logs that were calibrated on, "
    "so they flatter the monitor. Replay another log to test it."
)
_PLANT_STEPS = 10_000


def try_on_logs(
    calibration: Calibration,
    paths: Sequence[Path],
    reading: Reading,
    model: ModelSpec | None,
    workers: Workers,
) -> Report:
    """Replay the calibration's own logs, each once."""
    report, seen = Report(calibration, _IN_SAMPLE), set()
    # The page says once that its logs are the calibration's, so no log needs to warn of it.
    unaware = replace(calibration, provenance=calibration.provenance | {"logs": []})
    for replayed in replay_logs(
        unaware, paths, reading, model=model, workers=workers, per_step=False, traced=True
    ):
        if replayed.digest not in seen:
            seen.add(replayed.digest)
            report.add(replayed)
    return report


def try_on_plant(calibration: Calibration, plant: str, model: ModelSpec | None) -> Report:
    """Judge a healthy run. The calibration drew from a random stream of its own."""
    run = simulate(plant, _PLANT_STEPS, calibration.provenance["options"]["seed"])
    steps = Steps(run.t, run.states, run.states[:, :0] if run.inputs is None else run.inputs)
    loaded = Loaded(Path(plant), steps, float(run.t[0]), "", [], [])
    report = Report(
        calibration,
        f"The figures and plots come from a healthy simulated run of {_PLANT_STEPS:,} steps, "
        "which the calibration did not use.",
    )
    report.add(
        replay_loaded(calibration, loaded, Reading(), model=model, per_step=False, traced=True)
    )
    return report
