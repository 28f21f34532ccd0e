"""The cost of a step on real robots and beside other libraries, of a replay, and of a start."""

import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import as_steps, data_folder, print_table
from benchmarks.real_faults import make_fold
from benchmarks.robots import cases
from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.arrays import Floats
from imcp_ros.cli.main import main as imcp
from imcp_ros.monitor.batch import judge_run
from imcp_ros.signals.run import Steps

CHANNELS = 6
PERIOD = 0.01
SAMPLES = 1_000_000
ROUNDS = 15


def states(samples: int, seed: int) -> Floats:
    """Six coupled channels."""
    mixing = np.eye(CHANNELS) + 0.3 * np.random.default_rng(0).normal(size=(CHANNELS, CHANNELS))
    noise = np.random.default_rng(seed).normal(size=(samples, CHANNELS))
    return np.ascontiguousarray(lfilter([1], [1, -0.9], noise, axis=0) @ mixing)


def _step_cost(calibration: Calibration, steps: Steps, *, tubes: bool) -> str:
    samples = list(zip(steps.t.tolist(), steps.states, steps.inputs, strict=True))[:1000]
    seconds = []
    for _ in range(ROUNDS):
        monitor, start = Monitor(calibration), time.process_time()
        for sample in samples:
            verdict = monitor.update(*sample)
            if tubes:
                _ = verdict.tube
        seconds.append((time.process_time() - start) / len(samples))
    return f"{1e6 * statistics.median(seconds):.0f} us"


def robot_costs() -> None:
    """On the longest run of each robot that its calibration did not see."""
    folder = data_folder("robots")
    if folder is None:
        return
    robots = {}
    for name, case in cases(folder.parent).items():
        calibration = case.calibrate()
        robots[name] = calibration, case.steps(calibration, scored=True)
    for name in ("so101", "unitree_g1"):
        fold = make_fold(folder, json.loads((folder / "robots.json").read_text())[name], 0)
        robots[name] = fold.calibration, fold.new
    rows = [
        [name, len(made.channels), len(made.inputs)]
        + [_step_cost(made, max(runs, key=len), tubes=tubes) for tubes in (True, False)]
        for name, (made, runs) in robots.items()
    ]
    print_table(["robot", "channels", "inputs", "a step with its tube", "tube not read"], rows)


def _contenders(calibration: Calibration, healthy: Floats) -> dict[str, Callable[[Floats], object]]:
    """Each takes one state. The interval libraries predict one channel, one step ahead."""
    from crepes import WrapRegressor
    from mapie.regression import SplitConformalRegressor
    from river import anomaly
    from sklearn.linear_model import LinearRegression

    x, y, half = healthy[:-1], healthy[1:, 0], len(healthy) // 2
    model = LinearRegression().fit(x[:half], y[:half])
    crepes = WrapRegressor(model)
    crepes.calibrate(x[half:], y[half:])
    mapie = SplitConformalRegressor(model, confidence_level=0.99, prefit=True)
    mapie.conformalize(x[half:], y[half:])
    river = anomaly.GaussianScorer()
    with_tube, without, first, second = Monitor(calibration), Monitor(calibration), count(), count()
    matrix, whitening = 0.9 * np.eye(CHANNELS), np.eye(CHANNELS)

    def one_channel(state: Floats) -> object:
        value = float(state[0])
        river.learn_one(None, value)
        return river.score_one(None, value)

    return {
        "`Monitor.update` with alarm and tube": lambda s: (
            with_tube.update(PERIOD * next(first), s).tube
        ),
        "`Monitor.update`, tube not read": lambda s: without.update(PERIOD * next(second), s),
        "one crepes interval": lambda s: crepes.predict_int(s[None], confidence=0.99),
        "one MAPIE interval": lambda s: mapie.predict_interval(s[None]),
        "river's one-channel detector": one_channel,
        "bare numpy residual check": lambda s: np.linalg.norm(whitening @ (s - matrix @ s)) > 3,
    }


def step_costs(calibration: Calibration, healthy: Floats) -> None:
    """The contenders take turns, and each is given its median round."""
    contenders = _contenders(calibration, healthy)
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for rows in np.split(states(1000 * ROUNDS, 2), ROUNDS):
        for name, step in contenders.items():
            samples, start = list(rows), time.process_time()
            for state in samples:
                step(state)
            seconds[name].append((time.process_time() - start) / len(samples))
    cost = {name: statistics.median(times) for name, times in seconds.items()}
    ours = next(iter(cost.values()))
    rows_out = [[name, f"{1e6 * each:.1f} us", f"{each / ours:.2f}"] for name, each in cost.items()]
    print_table(["6 channels, horizon 10", "a step", "times ours"], rows_out)


def replay_cost(calibration: Calibration) -> None:
    """A million samples, with a fault in them."""
    run = states(SAMPLES, 3)
    run[SAMPLES // 2 : SAMPLES // 2 + 2000, 0] += 20
    steps = as_steps(run, PERIOD)
    samples = list(zip(steps.t.tolist(), run, strict=True))

    def loop(tubes: bool) -> list[tuple[bool | None, bool]]:
        monitor, found = Monitor(calibration), []
        for t, state in samples:
            verdict = monitor.update(t, state)
            found.append((verdict.violation, verdict.fault))
            if tubes:
                _ = verdict.tube
        return found

    rows = []
    for tubes in (False, True):
        start = time.process_time()
        looped = loop(tubes)
        middle = time.process_time()
        batch = judge_run(calibration, calibration.dynamics, steps, tubes=tubes)
        end = time.process_time()
        violations = np.where(batch.causes < 0, batch.ratio > 1, np.array(None)).tolist()
        same = looped == list(zip(violations, (batch.episodes() >= 0).tolist(), strict=True))
        what = "verdicts and tubes" if tubes else "verdicts"
        rows.append([what, f"{(middle - start) / (end - middle):.1f}", "yes" if same else "NO"])
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        table, file = Path(folder, "run.csv"), Path(folder, "file.json")
        header = ",".join(("t", *calibration.channels))
        np.savetxt(table, np.column_stack([steps.t, run]), "%.6f", ",", header=header, comments="")
        calibration.save(file)
        before = time.process_time()
        imcp(["replay", str(file), str(table)])
        whole = time.process_time() - before
    rows.append(["`imcp replay`, parsing a CSV file too", f"{(middle - start) / whole:.1f}", "-"])
    print_table(
        ["replay of a million samples", "times faster than the loop", "same verdicts"], rows
    )


def start_cost() -> None:
    """The wheels of ROS restart Python, which would swell both sides, so that is switched off."""
    environment = os.environ | {"_ROS_WHEELS_BOOTSTRAP_COMPLETE": "1"}
    script = "import sys; from imcp_ros.cli.main import main; sys.exit(main())"
    seconds: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for times, words in zip(seconds, (["pass"], [script, "--help"]), strict=True):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", *words], env=environment, capture_output=True, check=True
            )
            times.append(time.perf_counter() - start)
    bare, ours = map(statistics.median, seconds)
    print_table(
        ["start", "times a bare start of Python"], [["`imcp --help`", f"{ours / bare:.2f}"]]
    )


def main() -> None:
    """Print the tables."""
    robot_costs()
    healthy = states(20_000, 1)
    calibration = calibrate([healthy], period=PERIOD)
    step_costs(calibration, healthy)
    replay_cost(calibration)
    start_cost()


if __name__ == "__main__":
    main()
