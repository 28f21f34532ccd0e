"""Calibrating on logs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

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
from imcp_ros.signals.run import Steps
from imcp_ros.signals.wiring import Wiring, for_messages
from imcp_ros.text import listed

_COMPARED, _LEAST_COMPARED, _ALWAYS = 2000, 20, 0.9
"""Of at most so many steps, so many must move the state, and this share must equal the input."""
_MOST_FLAWS = 3
"""The warnings on so many episodes of a log stand for those on the rest."""


@dataclass(frozen=True)
class _Part:
    """What one log gives. Its size is bounded."""

    path: Path
    samples: list[Samples]
    """For each run."""
    episodes: list[int]
    digest: str
    notes: list[str]
    warnings: list[str]


def _copies(wiring: Wiring, steps: Steps) -> Iterator[str]:
    """A warning on inputs that were filled in from the state, as some data sets' actions are."""
    rows = np.arange(0, len(steps) - 1, len(steps) // _COMPARED + 1)
    inputs, before, after = steps.inputs[rows], steps.states[rows], steps.states[rows + 1]
    pairs = []
    for state, old, new in zip(wiring.states, before.T, after.T, strict=True):
        if (moved := abs(new - old) > 0).sum() >= _LEAST_COMPARED:
            equal = np.mean(inputs[moved] == new[moved, None], axis=0) > _ALWAYS
            pairs += [f"{wiring.inputs[at].name} ({state.name})" for at in np.flatnonzero(equal)]
    if pairs:
        yield (
            f"these inputs equal the next state exactly: {listed(pairs)}. Either they are no "
            "commands, or the state is not measured, and a fault would show in both alike. Leave "
            "them out of --input, or record the real commands and sensors."
        )


def _part(loaded: Loaded, choice: Choice, logs: int) -> _Part:
    runs, samples, flaws = loaded.runs, [], []
    for run in runs:
        name = run.path.name + f", episode {run.episode}" * (run.episode is not None)
        steps = run.steps[run.waiting :]
        own, warnings = healthy_samples(
            steps, choice.period, name, logs * len(runs), run.explained, run.wiring
        )
        # Rounding follows the layout in memory, which must not depend on who read the log.
        t = None if own.t is None else own.t + (steps.t[:1].sum() - run.origin)
        samples.append(replace(own, t=t, states=own.states.copy("C"), inputs=own.inputs.copy("C")))
        flaws += warnings
    copies = [f"{loaded.path.name}: {text}" for text in _copies(choice.wiring, loaded.steps)]
    warnings = loaded.warnings + flaws[:_MOST_FLAWS] + copies
    episodes = [run.episode for run in runs if run.episode is not None]
    return _Part(loaded.path, samples, episodes, loaded.digest, loaded.notes, warnings)


def _first(
    request: Request, reading: Reading, logs: int, path: Path, progress: Progress | None
) -> tuple[Choice, _Part]:
    log = reading.open(path, progress)
    choice, records = choose(log, request)
    loaded = load(log, choice.wiring, choice.period, reading, records)
    return choice, _part(loaded, choice, logs)


def _further(
    choice: Choice, reading: Reading, logs: int, path: Path, progress: Progress | None
) -> _Part:
    loaded = load(reading.open(path, progress), choice.wiring, choice.period, reading)
    return _part(loaded, choice, logs)


def calibrate_logs(
    paths: Sequence[Path],
    request: Request,
    options: Options,
    reading: Reading | None = None,
    *,
    workers: Workers | None = None,
    note: Callable[[str], object] = lambda _: None,
) -> Calibration:
    """Each log or episode is one run. The first decides the channels and the period."""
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
    logs = [
        {"name": part.path.resolve().name, "sha256": part.digest, **span}
        | ({"episodes": part.episodes} if part.episodes else {})
        for part in parts.values()
    ]
    remembered = {k: v for k, v in reading.options.items() if k not in ("msg_paths", "period")}
    samples = concatenate([run for digest in list(parts) for run in parts.pop(digest).samples])
    origin = {"logs": logs, "reading": remembered}
    sizes = (word.rpartition("=") for word in options.least_fault)
    least = tuple(choice.aliases.get(signal, signal) + "".join(rest) for signal, *rest in sizes)
    options = replace(options, least_fault=least, **choice.kinds)
    try:
        wiring = for_messages(choice.wiring)
        return fit(samples, wiring, choice.period, options, origin=origin, warnings=warnings)
    except ImcpError as error:
        # Too little data is often the effect of a flaw in the logs, which is what to put right.
        causes = [warning for warning in warnings if warning not in str(error)]
        raise type(error)(" ".join([str(error), *causes])) from None
