"""The fault flag's rate, speed and blame, on runs that calibration did not see."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from benchmarks import simulated_faults
from benchmarks.common import as_steps, judge
from imcp_ros import calibrate
from imcp_ros.calibration.choice import Request
from imcp_ros.calibration.from_logs import calibrate_logs
from imcp_ros.calibration.options import Options
from imcp_ros.calibration.plant import DRAWS, calibrate_plant
from imcp_ros.logs.reading import Reading
from imcp_ros.monitor.batch import judge_run
from imcp_ros.signals.run import Steps

SEEDS = 200_000


@pytest.fixture(scope="module")
def rotational():
    return calibrate_plant("rotational")


def moody(count, seed):
    """Heavy tails, and a size that wanders, so that the scores are far from independent."""
    rng = np.random.default_rng(seed)
    size = np.exp(lfilter([0.03], [1, -0.99], rng.normal(size=(count, 1)), 0))
    return lfilter([1], [1, -0.9], size * rng.standard_t(5, (count, 2)), 0)


def test_the_benchmark_plant_gives_the_papers_coverage(rotational):
    verdicts = judge_run(
        rotational, rotational.dynamics, simulated_faults.run("rotational", 100_000, 1)
    )
    error = 4 * np.sqrt(0.025 * 0.975 / DRAWS)
    assert np.mean(verdicts.ratio[1:] <= 1) == pytest.approx(0.975, abs=error)
    assert verdicts.paths_inside / verdicts.paths == pytest.approx(0.89, abs=0.005)
    assert (rotational.guarantee, rotational.warnings) == ("exact", ())


def test_shocks_raise_no_more_alarms_than_were_asked_for(rotational):
    rates = simulated_faults.false_alarms("rotational", rotational, 3, SEEDS)
    assert 3 * rates["fault flag"] <= stats.poisson.ppf(0.999, 3)
    assert rates["violation flag"] > 4000


def test_the_step_at_which_a_monitor_joins_raises_no_fault(rotational):
    run = simulated_faults.run("rotational", 800, 0)
    assert not [start for start in range(300) if judge(rotational, run[start:]).faults]


@pytest.mark.parametrize(
    ("fault", "steps"), [*zip(simulated_faults.DELAYS, (10, 60, 30, 30), strict=True)]
)
def test_faults_are_found_soon_and_blamed_on_their_channel(rotational, fault, steps):
    assert simulated_faults.delays(rotational, fault, 15, SEEDS)["fault flag"] <= steps
    assert sum(simulated_faults.blamed("rotational", rotational, fault, 10, SEEDS)) >= 9


def test_the_rate_holds_for_dependent_scores_and_is_not_wasted():
    """30 alarms are allowed in the calibration data, and 90 in the new."""
    calibration = calibrate([moody(108_000, 0)], period=0.1, false_alarms_per_hour=10)
    assert calibration.summary["alarm_thresholds"] == "supported"
    assert 90 / 5 < len(judge(calibration, as_steps(moody(324_000, 1), 0.1)).faults) < 90 * 1.5


def stumbling(count, seed):
    """A smooth state, which loses two samples in a row about every 5 s."""
    rng = np.random.default_rng(seed)
    states = lfilter([1], [1, -1.8, 0.82], rng.normal(size=(count, 2)), 0)
    kept = np.flatnonzero(np.convolve(rng.random(count) < 0.02, [1, 1], "same") == 0)
    return Steps(0.1 * kept, states[kept], np.zeros((len(kept), 0)))


def test_the_rate_holds_where_samples_are_lost(tmp_path):
    run, table = stumbling(36_000, 0), tmp_path / "run.csv"
    np.savetxt(table, np.c_[run.t, run.states], delimiter=",", header="t,a,b", comments="")
    options = Options(false_alarms_per_hour=30)
    calibration = calibrate_logs([table], Request(["a", "b"]), options, Reading())
    assert calibration.summary["alarm_thresholds"] == "supported"
    assert 90 / 5 < len(judge(calibration, stumbling(108_000, 1)).faults) < 90 * 1.5


def test_thresholds_from_minutes_of_data_are_called_extrapolated_and_hold():
    calibrations = [calibrate([moody(3000, seed)], period=0.1) for seed in range(6)]
    assert {c.summary["alarm_thresholds"] for c in calibrations} == {"extrapolated"}
    alarms = sum(
        len(judge(c, as_steps(moody(36_000, 9 + n), 0.1)).faults)
        for n, c in enumerate(calibrations)
    )
    assert alarms <= stats.poisson.ppf(0.999, 6)


def test_residuals_that_are_too_small_are_a_change():
    states = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(7000, 2)), 0)
    calibration = calibrate([states[:6000]], period=0.1)
    states[6500:, 1] *= 0.05
    change = judge(calibration, as_steps(states[6000:], 0.1)).changes[0]
    assert 500 < change.first < 700
    assert change.suspects[0] == "x1"


@pytest.mark.parametrize("fault", ["stall:left", "slip:right=0.5", "encoder:left=1.7"])
def test_wheel_faults_are_found_after_ten_minutes_of_calibration(drive_calibration, fault):
    faults = judge(drive_calibration, simulated_faults.run("diff_drive", 900, 3, fault)).faults
    assert faults[0].first >= simulated_faults.ONSET


@pytest.mark.parametrize("fault", ["frozen:yaw", "frozen:angular/z"])
def test_of_two_sensors_that_disagree_the_one_that_sticks_is_blamed(fault):
    calibration = calibrate_plant("diff_drive", samples=60_000)
    right = [*simulated_faults.blamed("diff_drive", calibration, fault, 30, SEEDS)]
    assert sum(right) >= 27
