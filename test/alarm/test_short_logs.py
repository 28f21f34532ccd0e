"""What an owner can count on after a few minutes of log."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import real_faults
from benchmarks.common import as_steps, judge
from imcp_ros import ImcpError, calibrate
from imcp_ros.calibration.plant import calibrate_plant
from imcp_ros.plants.simulation import simulate
from imcp_ros.signals.run import Steps

PERIOD, ONSET = 0.05, 400
NAMES = ["x", "y", "yaw", "speed", "omega"]
X, SPEED, OMEGA = 0, 3, 4


def drive(steps, seed, *faults):
    run = simulate("diff_drive", steps, seed, faults)
    return Steps(run.t, run.states, run.inputs)


def follow(commands, seed=0):
    """A base that obeys these commands, with a lag and a little noise."""
    noise = np.random.default_rng(seed).normal(0, [0.003, 0.01], commands.shape)
    twist = lfilter([0, 0.25], [1, -0.75], commands, axis=0) + noise
    yaw = np.cumsum(twist[:, 1]) * PERIOD
    moves = twist[:, :1] * PERIOD * np.column_stack([np.cos(yaw), np.sin(yaw)])
    states = np.column_stack([np.cumsum(moves, axis=0), yaw, twist])
    return Steps(PERIOD * np.arange(len(yaw)), states, commands)


def orders(steps, seed, speeds=(0, 0.4), turns=(0, 0.8)):
    low, high = zip(speeds, turns, strict=True)
    return np.random.default_rng(seed).uniform(low, high, (steps // 50, 2)).repeat(50, axis=0)


def calibrated(*runs, **options):
    return calibrate(
        [run.states for run in runs],
        inputs=[run.inputs for run in runs],
        period=PERIOD,
        channels=NAMES,
        input_names=["cmd_speed", "cmd_omega"],
        **options,
    )


@pytest.fixture(scope="module")
def base():
    return calibrated(follow(orders(4000, 0)))


def cruising(change=lambda values: values, channel=SPEED):
    """A steady bend, in which one channel reads wrong from ONSET on."""
    run = follow(np.tile([0.3, 0.4], (700, 1)), seed=1)
    run.states[ONSET:, channel] = change(run.states[ONSET:, channel])
    return run


def delay(calibration, run):
    faults = judge(calibration, run).faults
    return faults[0].first - ONSET if faults else np.inf


@pytest.mark.parametrize(
    ("speeds", "turns"),
    [((0, 1.2), (0, 0.8)), ((0, 0.4), (-0.8, 0)), ((-0.4, 0), (0, 2)), ((0, 1e-9), (0, 1e-9))],
    ids=["faster", "to the other side", "backwards", "at rest"],
)
def test_new_healthy_work_is_no_fault(base, speeds, turns):
    assert not judge(base, follow(orders(3000, 1, speeds, turns), seed=2)).faults


def test_a_first_turn_is_no_fault():
    straight = calibrated(follow(orders(3000, 0) * [1, 0]))
    assert not judge(straight, follow(orders(2000, 1), seed=2)).faults


def test_a_robot_that_cannot_reach_a_new_command_is_no_fault(base):
    commands = orders(2000, 1, speeds=(0, 1))
    assert not judge(
        base, replace(follow(commands.clip(max=0.8 * np.array([0.5, 1]))), inputs=commands)
    ).faults


@pytest.mark.parametrize("speed", [0.3, 1.0, 30.0, -0.1, -0.3, -1.0])
def test_new_conditions_do_not_hide_a_stall(base, speed):
    commands = np.tile([speed, 0.0], (700, 1))
    run = follow(commands * (np.arange(700) < ONSET)[:, None])
    assert 0 < delay(base, replace(run, inputs=commands)) < 40


def test_a_first_turn_does_not_hide_a_stall_of_a_robot_that_never_stopped():
    cruise = calibrated(follow(orders(3000, 0, speeds=(0.25, 0.35)) * [1, 0])[100:])
    commands = np.tile([0.3, 0.5], (700, 1))
    run = follow(commands * (np.arange(700) < ONSET)[:, None], seed=1)
    assert 0 < delay(cruise, replace(run, inputs=commands)) < 40


@pytest.mark.parametrize("command", [(0.3, 0.0), (-0.3, 0.0), (0.0, -0.5)])
def test_a_robot_that_ignores_a_fresh_command_is_a_fault_within_half_a_second(base, command):
    commands = np.tile(command, (700, 1)) * (np.arange(700) >= ONSET)[:, None]
    assert 0 < delay(base, replace(follow(0 * commands), inputs=commands)) <= 10


def arm(steps, seed, wrist=0.0):
    """A shoulder and a wrist that follow their commands, and an idle gripper. The wrist is asked
    to hold still, and sags a little with the shoulder."""
    rng = np.random.default_rng(seed)
    shoulder = lfilter([0.01], [1, -1.8, 0.81], rng.uniform(-3, 3, steps))
    commands = np.column_stack([shoulder, wrist + np.zeros(steps)])
    joints = lfilter([0, 0.5], [1, -0.5], commands, axis=0) @ [[1, 0.002], [0, 1]]
    joints += rng.normal(0, [1e-2, 1e-4], (steps, 2))
    return Steps(PERIOD * np.arange(steps), np.column_stack([joints, np.zeros(steps)]), commands)


def calibrated_arm(run):
    return calibrate([run.states], inputs=[run.inputs], period=PERIOD, levels=[0, 1, 2])


def test_the_first_use_of_one_joint_is_no_fault_of_another():
    assert not judge(calibrated_arm(arm(4000, 0)), arm(2000, 1, np.linspace(0, 1, 2000))).faults


@pytest.mark.parametrize("flickers", [False, True], ids=["never moved", "moved by one count"])
@pytest.mark.parametrize(("counts", "faults"), [(1, 0), (400, 1)])
def test_one_count_of_an_idle_joint_is_no_fault(flickers, counts, faults):
    known, run, count = arm(4000, 0), arm(700, 1), 0.0015
    known.states[:, 2] = count * flickers * (np.arange(4000) % 50 == 0)
    run.states[ONSET:, 2] = -count * counts
    assert len(judge(calibrated_arm(known), run).faults) == faults


@pytest.mark.parametrize("channel", [X, SPEED, OMEGA])
def test_more_noise_is_never_found_later(base, channel):
    noise = np.random.default_rng(0).normal(size=300)
    sizes = [0.3, 1, 50, 1e4, 1e20]
    delays = [delay(base, cruising(lambda v, s=s: v + s * noise, channel)) for s in sizes]
    assert 40 > delays[0] >= delays[-1] >= 0
    assert delays == sorted(delays, reverse=True)


def test_a_larger_offset_is_never_found_later(base):
    delays = [delay(base, cruising(lambda v, s=s: v + s)) for s in (0.1, 0.2, 1, 100, 1e20)]
    assert 40 > delays[0] >= delays[-1] >= 0
    assert delays == sorted(delays, reverse=True)


def test_the_scale_cannot_widen_until_wild_scatter_is_inside_the_set(base):
    noise = np.random.default_rng(0).normal(0, 50, 300)
    assert np.mean(judge(base, cruising(lambda v: v + noise, X)).ratio[ONSET:] > 1) > 0.95


@pytest.mark.parametrize("metres", [1, 50])
def test_scatter_in_a_position_with_nothing_beside_it_is_a_fault_within_two_seconds(metres):
    rng = np.random.default_rng(0)
    known, new = (
        follow(orders(2400, seed)).states[:, :2] + rng.normal(0, 0.01, (2400, 2)) for seed in (0, 1)
    )
    calibration = calibrate([known], period=PERIOD, increments=[0, 1])
    new[ONSET:] += rng.normal(0, metres, new[ONSET:].shape)
    assert 0 <= delay(calibration, as_steps(new, PERIOD)) <= 40


def test_a_clock_among_a_topics_fields_does_not_hide_a_stall(imcp, tmp_path):
    for name, run in (("monday", follow(orders(2400, 0))), ("stall", cruising(np.zeros_like))):
        micros = 1e6 * run.t + (1e9 if name == "stall" else 5e6)
        table = np.column_stack([run.t, micros, run.states[:, SPEED], run.inputs[:, 0]])
        header = "time,odometry/timestamp_sample,odometry/velocity[0],setpoint/velocity[0]"
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=header, comments="")
    file = tmp_path / "robot.json"
    signals = "--state", "odometry", "--input", "setpoint"
    assert imcp("calibrate", tmp_path / "monday.csv", *signals, "-o", file)[0] == 0
    found = json.loads(imcp("replay", file, tmp_path / "stall.csv", "--json")[1])
    assert found["channels"] == ["odometry/velocity[0]"]
    assert 0 < found["logs"][0]["faults"][0]["start"] - ONSET * PERIOD < 2


@pytest.mark.parametrize("channel", range(5))
@pytest.mark.parametrize("size", [1.0, 1e6])
def test_one_wrong_sample_is_no_fault(base, channel, size):
    verdicts = judge(base, cruising(lambda v: v + size * (np.arange(300) == 0), channel))
    assert verdicts.ratio[ONSET] > 1
    assert not verdicts.faults


def test_the_least_fault_in_the_summary_is_the_least_that_is_flagged(base):
    least, ramp = base.summary["least_faults"][SPEED], np.minimum(np.arange(300) / 40, 1)
    assert 0.04 * 0.4 < least < 0.15 * 0.4
    below, above = (judge(base, cruising(lambda v, f=f: v + f * least * ramp)) for f in (0.3, 1))
    assert (len(below.faults), len(above.faults)) == (0, 1)
    assert above.faults[0].suspects[0] == "speed"


@pytest.mark.parametrize(("least", "offset", "faults"), [(0.005, 0.015, 1), ("60%", 0.15, 0)])
def test_the_owner_sets_the_least_fault(base, least, offset, faults):
    chosen = calibrated(follow(orders(4000, 0)), least_fault={"speed": least, "x": least})
    run = cruising(lambda v: v + offset)
    assert (len(judge(chosen, run).faults), len(judge(base, run).faults)) == (faults, 1 - faults)
    assert chosen.summary["least_faults"][OMEGA] == base.summary["least_faults"][OMEGA]


@pytest.mark.parametrize(
    ("least", "words"), [({"sped": 1}, "nearest names are speed"), (-1, "above 0"), ("x", "20%")]
)
def test_a_wrong_least_fault_is_refused(least, words):
    with pytest.raises(ImcpError, match=words):
        calibrated(follow(orders(500, 0)), least_fault=least)


def test_a_channel_that_nothing_explains_is_said_to_be_unvouched():
    states = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(3000, 2)), 0)
    assert calibrate([states], period=0.1).summary["least_faults"] == [None, None]


def test_the_reason_gives_what_was_measured_and_expected_and_the_command(base):
    commands = np.tile([0.3, 0.0], (700, 1))
    run = replace(
        follow(commands * np.where(np.arange(700) < ONSET, 1, 0.5)[:, None]), inputs=commands
    )
    [fault] = judge(base, run).faults
    pattern = r"(.+) was (\S+) for (\S+) s, where (\S+) was expected \(cmd_speed: 0.300\)"
    name, *numbers = re.fullmatch(pattern, fault.reason).groups()
    assert name.startswith(fault.suspects[0])
    assert [*map(float, numbers)] == pytest.approx(
        [0.15, (fault.first - ONSET) * PERIOD, 0.3], rel=0.25
    )


def test_a_fault_that_returns_has_its_own_onset_and_a_reason_that_shows_it(base):
    steps = np.arange(300)
    run = cruising(lambda v: v * ~((steps < 80) | (steps >= 180)))
    _, again = judge(base, run).faults
    assert again.onset == pytest.approx((ONSET + 180) * PERIOD, abs=0.2)
    measured, expected = re.search(r"(?:was|to) (\S+) .* where (\S+) was", again.reason).groups()
    assert (float(measured), float(expected)) == pytest.approx((0, 0.3), abs=0.03)


def test_a_large_fault_clears_soon_though_the_slow_means_remember_it():
    calibration = calibrate_plant("rotational", false_alarms_per_hour=20)
    for seed in range(5):
        run = simulate("rotational", 1000, seed, ["bias:z=0.05@5..7"])
        [fault] = judge(calibration, as_steps(run.states, 0.02)).faults
        assert 7 < 0.02 * fault.stop < 10


def test_a_frozen_sensor_is_named_as_frozen(base):
    [fault] = judge(base, cruising(lambda v: 0 * v + v[0], OMEGA)).faults
    assert re.match(r"omega was frozen at 0.(39|40)", fault.reason)
    assert fault.onset == pytest.approx(ONSET * PERIOD, abs=0.1)


def test_a_calibration_raises_no_fault_on_its_own_logs_and_says_where_one_is_odd():
    runs = [drive(2000, 1), drive(2000, 2, "stall:left@50..58"), drive(2000, 3)]
    runs[0].states[:20, SPEED] += 0.3  # within the burn-in
    calibration = calibrated(*runs)
    assert not any(judge(calibration, run).faults for run in runs)
    assert any(re.match(r"Run 1 at 5\d.\d s looks unhealthy", w) for w in calibration.warnings)


def test_adding_a_false_alarms_record_ends_it_and_the_summary_gives_the_cost(base):
    commands = np.tile([0.3, 0.0], (500, 1))
    gain = np.where(np.arange(500) < ONSET, 1, 0.6)[:, None]
    record = replace(follow(commands * gain), inputs=commands)
    again = calibrated(follow(orders(4000, 0)), record)
    assert (len(judge(base, record).faults), len(judge(again, record).faults)) == (1, 0)
    [cost] = again.summary["sensitivity_costs"]
    assert re.match(r"Run 1 at 20.\d s makes the thresholds of \w+ up to \S+ times as high", cost)


def test_a_subtle_fault_is_a_change_with_minutes_of_data_and_a_fault_with_enough():
    kicks = np.random.default_rng(0).normal(size=(13_500, 2))
    kicks[12_500:, 1] += 1.3
    states, later = np.split(lfilter([1], [1, -0.5], kicks, axis=0), [12_000])
    for rate, kind in ((1, "changes"), (10, "faults")):
        made = calibrate([states], period=0.1, false_alarms_per_hour=rate)
        verdicts = judge(made, as_steps(later, 0.1))
        assert 500 < getattr(verdicts, kind)[0].first < 700
        assert bool(verdicts.faults) == (kind == "faults")


@pytest.mark.parametrize("rate", [1, 10])
def test_below_the_owners_least_fault_a_subtle_fault_is_still_a_change(linear_run, rate):
    states, inputs = linear_run(12_000, 0)
    later, commands = linear_run(1500, 1)
    later[500:, 1] += lfilter([0.11], [1, -0.5], np.ones(1000))
    options = {"false_alarms_per_hour": rate, "least_fault": "100%"}
    made = calibrate([states], inputs=[inputs], period=0.1, **options)
    verdicts = judge(made, replace(as_steps(later, 0.1), inputs=commands))
    assert 500 < verdicts.changes[0].first < 700
    assert not verdicts.faults


def test_a_change_is_listed_with_its_reason_and_leaves_the_exit_status_at_0(imcp, tmp_path):
    for name, faults in (("good", ()), ("worn", ("--fault", "parameter:gain=0.92@30"))):
        words = ("--plant", "diff_drive", "--steps", 4000, "--seed", len(faults), *faults)
        imcp("simulate", *words, "-o", tmp_path / f"{name}.csv")
    signals, file = ("--state", "/odom", "--input", "/cmd_vel"), tmp_path / "robot.json"
    _, out, err = imcp("calibrate", tmp_path / "good.csv", *signals, "-o", file)
    assert "warning" not in err
    assert len(re.findall("position/z", out)) == len(re.findall("Never moved", out)) == 1
    status, out, _ = imcp("replay", file, tmp_path / "worn.csv", "--json")
    [log] = json.loads(out)["logs"]
    assert (status, log["faults"]) == (0, [])
    assert log["changes"][0]["start"] > 30
    assert log["changes"][0]["reason"].startswith(log["changes"][0]["channels"][0])
    imcp("calibrate", tmp_path / "good.csv", *signals, "--least-fault", "3%", "-o", file)
    assert imcp("replay", file, tmp_path / "worn.csv")[0] == 1


@pytest.mark.parametrize("name", ["opti_diff", "opti_omni4", "dart_car"])
def test_a_fold_of_the_real_runs_is_quiet_and_finds_written_faults(data, name):
    robot = json.loads((data / "robots/robots.json").read_text())[name]
    total = real_faults.score(real_faults.make_fold(data / "robots", robot, 1), seed=1)
    assert total["faults"] == 0
    assert total["huge"] == total["huge tried"] == real_faults.TRIALS
    assert sum(total[kind] for kind in real_faults.WRITTEN) >= 0.75 * 4 * real_faults.TRIALS
