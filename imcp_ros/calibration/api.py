"""`calibrate`, for runs that are arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Floats
from imcp_ros.calibration.fit import check_size, fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import check_number, options_from
from imcp_ros.errors import ImcpError
from imcp_ros.limits import LARGEST
from imcp_ros.logs.tables.columns import topics_of
from imcp_ros.monitor.samples import Samples, concatenate
from imcp_ros.predictors.models import ModelSpec
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.names import nearest
from imcp_ros.signals.run import Steps
from imcp_ros.signals.wiring import Channel, Wiring, for_messages, wire

Runs = Sequence[ArrayLike] | Floats


def _arrays(runs: Runs, what: str) -> list[Floats]:
    usage = f"{what} must be a list of (samples, channels) arrays of numbers, one for each run"
    if isinstance(runs, np.ndarray) and runs.ndim == 2:
        return [runs.astype(float)]
    try:
        arrays = [np.asarray(run, dtype=float) for run in runs]
    except (TypeError, ValueError):
        raise ImcpError(f"{usage}.") from None
    arrays = [run[:, None] if run.ndim == 1 else run for run in arrays]
    if not arrays or any(run.ndim != 2 or not run.shape[1] for run in arrays):
        raise ImcpError(f"{usage}. Put a single run in a list: [states].")
    if len({run.shape[1] for run in arrays}) > 1:
        raise ImcpError(f"{usage}, and all runs must have the same channels.")
    return arrays


def _runs(runs: Runs, inputs: Runs | None, period: float) -> list[Steps]:
    states = _arrays(runs, "runs")
    commands = [run[:, :0] for run in states] if inputs is None else _arrays(inputs, "inputs")
    if len(commands) != len(states):
        raise ImcpError(f"There are {len(states)} runs, but inputs for {len(commands)}.")
    steps = []
    for x, u in zip(states, commands, strict=True):
        if len(u) == len(x) - 1 > 0:  # the last input drives nothing
            u = np.vstack([u, u[-1]])
        if len(u) != len(x):
            raise ImcpError(f"A run has {len(x)} states but {len(u)} inputs. Give one for each.")
        steps.append(Steps(period * np.arange(float(len(x))), x, u))
    return steps


def _draws(runs: list[Steps]) -> Samples:
    states, inputs = np.vstack([r.states for r in runs]), np.vstack([r.inputs for r in runs])
    if not ((abs(states) < LARGEST).all() and (abs(inputs) < LARGEST).all()):
        raise ImcpError("The draws hold NaN or an infinite value. Check the simulator.")
    lengths = np.array([len(run) for run in runs])
    age = np.arange(len(states)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return Samples(states.T, inputs.T, age)


def _logged(runs: list[Steps], period: float) -> tuple[Samples, list[str]]:
    parts = [healthy_samples(run, period, f"Run {n}", len(runs)) for n, run in enumerate(runs)]
    return concatenate([part[0] for part in parts]), [w for part in parts for w in part[1]]


def _names(given: Sequence[str] | None, count: int, letter: str, what: str) -> list[str]:
    names = [f"{letter}{index}" for index in range(count)] if given is None else list(given)
    if isinstance(given, str) or len(names) != count or not all(isinstance(n, str) for n in names):
        raise ImcpError(f"{what} must be a list of {count} names, one for each column.")
    return names


def named_wiring(
    states: Sequence[str], inputs: Sequence[str], types: Mapping[str, str | None], period: float
) -> Wiring:
    """The wiring of channels known only by name. One named like a signal gets its topic."""
    if len({*states, *inputs}) < len(states) + len(inputs):
        raise ImcpError("Two channels have the same name. Give each its own.")
    topics = topics_of([*states, *inputs])

    def channel(name: str) -> Channel:
        topic = topics.get(name, "")
        return Channel(name, topic, (name[len(topic) + 1 :] if topic else name,))

    return for_messages(
        wire([*map(channel, states)], [*map(channel, inputs)], types, period=period)
    )


def _places(channels: Sequence[int | str], names: list[str]) -> tuple[int, ...]:
    places = []
    for channel in [channels] if isinstance(channels, str | int) else channels:
        if channel not in names and channel not in range(len(names)):
            raise ImcpError(f"There is no channel {channel!r}. {nearest(str(channel), names)}")
        places.append(names.index(channel) if isinstance(channel, str) else int(channel))
    return tuple(places)


def _least_fault_words(given: object) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        return tuple(f"{channel}={size}" for channel, size in given.items())
    return () if given is None else (str(given),)


def calibrate(
    runs: Runs,
    *,
    period: float,
    inputs: Runs | None = None,
    channels: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
    input_timeout: float | None = None,
    alpha: float = 0.01,
    horizon: int = 10,
    tube: str | None = None,
    tube_alpha: float | None = None,
    confidence: float | None = None,
    false_alarms_per_hour: float = 1.0,
    least_fault: float | str | Mapping[str, float | str] | None = None,
    model: ModelSpec | None = None,
    lipschitz: float | None = None,
    score: str | None = None,
    recipe: str | None = None,
    angles: Sequence[int | str] = (),
    increments: Sequence[int | str] = (),
    levels: Sequence[int | str] = (),
    poses: Sequence[Sequence[int | str]] = (),
    lags: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    independent: bool = False,
    nominal: Runs | None = None,
    nominal_inputs: Runs | None = None,
) -> Calibration:
    """Calibrate on healthy runs, each a (samples, channels) array with `period` seconds a step.

    Row k of a run's `inputs` acts from its state k to the next. With `independent`, each run is a
    short path from its own draw of the invariant measure, and the guarantee is exact; long
    `nominal` runs then set the alarm. docs/python.md describes every argument.
    """
    check_number("period", period)
    steps = _runs(runs, inputs, period)
    check_size(steps[0].states.shape[1], steps[0].inputs.shape[1])
    states = _names(channels, steps[0].states.shape[1], "x", "channels")
    wiring = named_wiring(
        states, _names(input_names, steps[0].inputs.shape[1], "u", "input_names"), {}, period
    )
    given: dict[str, Any] = {
        "input_timeout": input_timeout,
        "alpha": alpha,
        "horizon": horizon,
        "tube": tube,
        "tube_alpha": tube_alpha,
        "confidence": confidence,
        "false_alarms_per_hour": false_alarms_per_hour,
        "least_fault": _least_fault_words(least_fault),
        "model": model,
        "lipschitz": lipschitz,
        "score": score,
        "recipe": recipe,
        "angles": _places(angles, states),
        "increments": _places(increments, states),
        "levels": _places(levels, states),
        "poses": tuple(_places(pose, states) for pose in poses),
        "lags": lags,
        "thin": thin,
        "seed": seed,
    }
    options = options_from(given)
    if not independent:
        if nominal is not None:
            raise ImcpError("nominal runs go with independent=True. Otherwise add them to runs.")
        samples, warnings = _logged(steps, period)
        return fit(samples, wiring, period, options, warnings=warnings)
    long_runs = (
        None if nominal is None else _logged(_runs(nominal, nominal_inputs, period), period)[0]
    )
    if long_runs and (len(long_runs.states), len(long_runs.inputs)) != (
        len(states),
        len(wiring.inputs),
    ):
        raise ImcpError(
            "nominal and nominal_inputs must have the same channels as runs and inputs."
        )
    return fit(_draws(steps), wiring, period, options, independent=True, nominal=long_runs)
