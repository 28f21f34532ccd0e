"""From healthy samples to a calibration: predictor, score, tube and alarm, in that order."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from imcp_ros import __version__
from imcp_ros.alarm.flags import Signals
from imcp_ros.arrays import Floats
from imcp_ros.calibration.cautions import Fitted, cautions
from imcp_ros.calibration.fit_alarm import calibrate_alarm, judged_steps
from imcp_ros.calibration.fit_predictor import fit_predictor
from imcp_ros.calibration.fit_score import fit_score
from imcp_ros.calibration.fit_timing import fit_speed, fit_timeout, fit_widening
from imcp_ros.calibration.fit_tube import joint_tube, propagated_widths
from imcp_ros.calibration.least_fault import least_faults
from imcp_ros.calibration.options import Options
from imcp_ros.calibration.partition import Partition, at_most, partition
from imcp_ros.calibration.spaces import choose_space, describe, unit_warnings
from imcp_ros.conformal.dependence import CALIBRATION, FITTING
from imcp_ros.conformal.joint import AnyWidths
from imcp_ros.conformal.regression import is_constant
from imcp_ros.errors import ImcpError
from imcp_ros.limits import MAX_CHANNELS
from imcp_ros.monitor.samples import Samples
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.models import load_model
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.pace import Timing
from imcp_ros.signals.wiring import Wiring


def check_size(channels: int, inputs: int) -> None:
    """Refuse too many signals, before any are read."""
    if channels + inputs > MAX_CHANNELS:
        raise ImcpError(
            f"{channels + inputs} channels and inputs are selected, and the limit is "
            f"{MAX_CHANNELS}. Select fewer, or share them among several monitors."
        )


def _mean_half_widths(
    split: Partition, dynamics: Dynamics, rows: Floats, widths: AnyWidths
) -> Floats:
    """(horizon, channels). A pose's are in its body frame."""
    most = int(np.clip(1_000_000 // widths.shape.size, 100, 5000))
    origins = at_most(split.steps(CALIBRATION, dynamics.layout.depth), most) - 1
    half_widths: Floats = widths(dynamics.layout.histories(rows, origins)).mean(axis=2).T
    return half_widths


def _ranges(split: Partition, dynamics: Dynamics) -> Floats:
    """Each level's range without glitches. For any other channel, that of a horizon's travel."""
    space, horizon = dynamics.space, split.options.horizon
    origins = split.clean(split.paths(None, dynamics.layout.depth), 0, horizon)
    origins = at_most(origins, max(1_000_000 // (space.size * horizon), 100))
    seen = split.followed(space, origins)[:, -1] if len(origins) else split.samples.states
    ranges: Floats = np.ptp(seen, axis=1)
    return ranges


def fit(
    samples: Samples,
    wiring: Wiring,
    period: float,
    options: Options,
    *,
    independent: bool = False,
    nominal: Samples | None = None,
    origin: dict[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> Calibration:
    """`origin` says where the samples came from, and `warnings` what was wrong with them."""
    channels, inputs = len(wiring.states), len(wiring.inputs)
    names = tuple(channel.name for channel in (*wiring.states, *wiring.inputs))
    least_faults(options.least_fault, names, channels)  # a wrong one is refused before the work
    model = None if options.model is None else load_model(options.model, channels, inputs)
    if not (samples.age > 0).any():
        raise ImcpError(
            "The data has no two consecutive samples that can be used. "
            + (" ".join(warnings) or "Check the signals and the period.")
        )
    space = choose_space(
        samples if independent else samples.settled(), wiring.states, options, independent
    )
    timing = None if independent else fit_speed(samples, space)
    samples = samples.paced(space, timing)
    whole, timeout = fit_timeout(samples, space, wiring, period, options.input_timeout)
    samples = whole if independent else whole.settled()
    split = partition(samples, space, options, independent)
    split.require(options.lags or 1, period)
    signals = Signals(names, space, period)
    dynamics, predictor = fit_predictor(split, space, model, signals.resting)
    rows = samples.rows(dynamics)
    score = fit_score(split, dynamics, rows, signals)

    timing = timing and fit_widening(split, dynamics, score, timing)
    paths, constants = None, None
    widths: AnyWidths
    planned: AnyWidths
    if options.tube == "joint":
        joint = partial(joint_tube, split, dynamics, rows, score, given=model is not None)
        widths, paths = joint()
        planned = joint(planned=True)[0] if inputs else widths
    else:
        widths, constants = propagated_widths(split, dynamics, score, model)
        planned = widths
    # Independent draws have no timing, but the nominal run that comes with them has a steady one.
    run_timing = timing if nominal is None else Timing((0.0,) * channels)
    judged = judged_steps(nominal or whole, signals, dynamics, score, run_timing)
    run_names = [
        log["name"] + f", episode {episode}" * (episode is not None)
        for log in (origin or {}).get("logs", ())
        for episode in log.get("episodes", [None])
    ]
    alarm = calibrate_alarm(judged, options, run_names)

    half_widths = _mean_half_widths(split, dynamics, rows, widths)
    still = [*is_constant(samples.states), *is_constant(samples.inputs)]
    units = () if independent else unit_warnings(space, samples, wiring.states)
    found = cautions(Fitted(split, signals, score, half_widths, run_names))
    shown = sorted({0, options.horizon - 1})
    summary = {
        "samples": int((samples.age == 0).sum()) if independent else len(samples.age),
        "fitting": len(split.steps(FITTING, dynamics.layout.depth)) * split.fits,
        "calibration": len(score.scores),
        "effective": score.effective,
        "paths": paths,
        "predictor": predictor,
        "lipschitz": constants if options.tube == "lipschitz" else None,
        "kinds": describe(space),
        "half_widths": {str(step + 1): half_widths[step].tolist() for step in shown},
        "ranges": _ranges(split, dynamics).tolist(),
        "still": [name for name, never in zip(names, still, strict=True) if never],
        **alarm.summary,
    }
    return Calibration(
        period=float(period),
        alpha=float(options.alpha),
        quantile=score.quantile,
        tube=options.tube,
        tube_alpha=float(options.path_risk),
        guarantee="exact" if independent else "approximate",
        false_alarms_per_hour=float(options.false_alarms_per_hour),
        warnings=(*warnings, *units, *found, *alarm.warnings),
        wiring=wiring,
        dynamics=dynamics,
        model=model.record if model else None,
        scale=score.scale,
        whitening=score.whitening,
        widths=widths,
        planned_widths=planned,
        alarm=alarm.alarm,
        timing=timing,
        timeout=timeout,
        summary=summary,
        provenance={"version": __version__, "options": options.record(), "logs": []}
        | (origin or {}),
    )
