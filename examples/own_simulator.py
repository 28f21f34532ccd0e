"""Calibrate a monitor from your own simulator: here a damped pendulum in gusty wind."""

import numpy as np
from numpy.typing import NDArray

from imcp_ros import Monitor, calibrate
from imcp_ros.plants import independent_paths, long_run_law

PERIOD = 0.05
HORIZON = 10


def step(states: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """One successor for each row of (angle, rate)."""
    angle, rate = states.T
    gust = rng.normal(0, 2.0, len(states))
    rate = rate + PERIOD * (gust - 9.81 * np.sin(angle) - 2.0 * rate)
    return np.column_stack([angle + PERIOD * rate, rate])


def main() -> None:
    law = long_run_law(step, start=[0.0, 0.0])
    calibration = calibrate(
        independent_paths(step, law, 20_000, HORIZON + 1),
        independent=True,
        nominal=list(independent_paths(step, law, 10, 7200, seed=1)),  # an hour, for the alarm
        period=PERIOD,
        horizon=HORIZON,
        channels=["angle", "rate"],
    )
    calibration.save("pendulum.json")
    print(f"guarantee: {calibration.guarantee}")

    monitor = Monitor(calibration)
    run = independent_paths(step, law, 1, 5000, seed=2)[0]
    verdicts = [monitor.update(k * PERIOD, state) for k, state in enumerate(run)]
    covered = [not verdict.violation for verdict in verdicts if verdict.violation is not None]
    print(f"coverage on a new run: {np.mean(covered):.3f}")


if __name__ == "__main__":
    main()
