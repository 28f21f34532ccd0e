"""Calibrating on logs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from imcp_ros.calibration.choice import Choice, Request, choose
from imcp_ros.calibration.fit import fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import Options
from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import Progress
from imcp_ros.logs.reading import Loaded, Reading, load
from imcp_ros.monitor.samples import Samples, concatenate
from imcp_ros.parallel.workers import Workers
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.wiring import for_messages


@dataclass(frozen=True)
class _Part:
    """What one log gives. Its size is bounded."""

    path: Path
    samples: Samples
    digest: str
    notes: list[str]
    warnings: list[str]


def _part(loaded: Loaded, period: float, logs: int) -> _Part:
    steps = loaded.steps[loaded.waiting :]
    samples, warnings = healthy_samples(steps, period, loaded.path.name, logs, loaded.explained)
    # Rounding follows the layout in memory, which must not depend on who read the log.
    late = steps.t[:1].sum() - loaded.origin
    samples = replace(
        samples,
        t=None if samples.t is None else samples.t + late,
        states=samples.states.copy("C"),
        inputs=samples.inputs.copy("C"),
    )
    return _Part(loaded.path, samples, loaded.digest, loaded.notes, loaded.warnings + warnings)


def _first(
    request: Request, reading: Reading, logs: int, path: Path, progress: Progress | None
) -> tuple[Choice, _Part]:
    log = reading.open(path, progress)
    choice, records = choose(log, request)
    loaded = load(log, choice.wiring, choice.period, reading, records)
    return choice, _part(loaded, choice.period, logs)


def _further(
    choice: Choice, reading: Reading, logs: int, path: Path, progress: Progress | None
) -> _Part:
    loaded = load(reading.open(path, progress), choice.wiring, choice.period, reading)
    return _part(loaded, choice.period, logs)


def calibrate_logs(
    paths: Sequence[Path],
    request: Request,
    options: Options,
    reading: Reading | None = None,
    *,
    workers: Workers | None = None,
    note: Callable[[str], object] = lambda _: None,
) -> Calibration:
    """Each log is one run. The first decides the channels and the period."""
    reading, workers = reading or Reading(), workers or Workers()
    [(choice, first)] = workers.map(partial(_first, request, reading, len(paths)), paths[:1])
    others = workers.map(partial(_further, choice, reading, len(paths)), paths[1:])
    parts: dict[str, _Part] = {}
    warnings = list(choice.warnings)
    for part in chain([first], others):
        if part.digest in parts:
            warnings.append(
                f"{part.path.name} is the same log as {parts[part.digest].path.name}, given twice. "
                "It is used once."
            )
            continue
        parts[part.digest] = part
        warnings += part.warnings
        for sentence in part.notes:
            note(sentence)
    if abs(reading.options.get("period", choice.period) / choice.period - 1) > 0.1:
        warnings.append(
            f"--period is not used: the log's own time has steps of {choice.period:g} s."
        )
    span = {"start": reading.start, "end": reading.end}
    logs = [{"name": p.path.resolve().name, "sha256": p.digest, **span} for p in parts.values()]
    remembered = {k: v for k, v in reading.options.items() if k not in ("msg_paths", "period")}
    samples = concatenate([parts.pop(digest).samples for digest in list(parts)])
    origin, options = {"logs": logs, "reading": remembered}, replace(options, **choice.kinds)
    try:
        wiring = for_messages(choice.wiring)
        return fit(samples, wiring, choice.period, options, origin=origin, warnings=warnings)
    except ImcpError as error:
        # Too little data is often the effect of a flaw in the logs, which is what to put right.
        causes = [warning for warning in warnings if warning not in str(error)]
        raise type(error)(" ".join([str(error), *causes])) from None
