"""Calibrating on a simulated plant."""

from typing import Any

import numpy as np

from imcp_ros.calibration.api import named_wiring
from imcp_ros.calibration.fit import fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import Options, options_from
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import Samples
from imcp_ros.plants.catalog import plant_named
from imcp_ros.plants.rotational import Rotational
from imcp_ros.plants.simulation import simulate
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.run import Steps

DRAWS = 50_000
"""Enough to keep the quantile clear of the cliff that the shocks make."""
_MOST_DRAWN_STATES = 10_000_000
_EXPECTED_ALARMS, _STEPS = 10, (100_000, 2_000_000)
"""The run that sets the alarm is long enough for so many false alarms, within these limits."""
_OWN_STREAM = 2**32
"""Added to the seed, so that no run which a user simulates was calibrated on."""


def _paths(plant: Rotational, draws: int, steps: int, seed: int) -> Samples:
    if not 0 < draws * steps <= _MOST_DRAWN_STATES:
        raise ImcpError(
            f"--samples must be from 1 to {_MOST_DRAWN_STATES // steps} for paths of {steps} "
            f"steps, not {draws}."
        )
    rng = np.random.default_rng(seed)
    path = [plant.invariant(draws, rng)]
    for _ in range(steps):
        path.append(plant.advance(path[-1], rng))
    states = np.stack(path, axis=1).reshape(-1, len(plant.states)).T
    return Samples(states, states[:0], np.tile(np.arange(steps + 1), draws))


def calibrate_plant(name: str, samples: int | None = None, **given: Any) -> Calibration:
    """The rotational plant gives `samples` independent draws, and any other one long run.

    The run that sets the alarm is long enough to support the false-alarm rate, up to a limit.
    """
    plant, defaults = plant_named(name), Options()
    if isinstance(plant, Rotational):
        model = None if given.get("lags") else {"A": plant.linear}
        defaults = Options(0.025, 5, "lipschitz", score="euclidean", model=model)
    options = options_from(given, defaults)
    wanted = _EXPECTED_ALARMS * 3600 / options.false_alarms_per_hour / plant.period
    length = int(np.clip(wanted, *_STEPS))
    if samples is not None and not isinstance(plant, Rotational):
        length = min(samples, _STEPS[1])
    run = simulate(name, length, options.seed + _OWN_STREAM)
    inputs = run.states[:, :0] if run.inputs is None else run.inputs
    logged = healthy_samples(Steps(run.t, run.states, inputs), plant.period, name, 1)[0]
    wiring, origin = (
        named_wiring(plant.states, plant.inputs, plant.topics, plant.period),
        {"plant": name},
    )
    if not isinstance(plant, Rotational):
        return fit(logged, wiring, plant.period, options, origin=origin)
    steps = (options.lags or 1) - 1 + (options.horizon if options.tube == "joint" else 1)
    draws = min(DRAWS, _MOST_DRAWN_STATES // steps) if samples is None else samples
    paths = _paths(plant, draws, steps, options.seed)
    return fit(
        paths, wiring, plant.period, options, independent=True, nominal=logged, origin=origin
    )
