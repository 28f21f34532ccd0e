"""Recordings with flawed timing, through the command line."""

import json
from dataclasses import replace

import numpy as np
import pytest

from imcp_ros import Calibration
from imcp_ros.calibration.fit_timing import timing_facts
from imcp_ros.signals.records import Records
from imcp_ros.signals.remarks import clock_remarks
from imcp_ros.signals.wiring import Channel, doubles, wire

START, STEP = 1_700_000_000 * 10**9, 20_000_000
SIGNALS = ("--state", "/odom", "--input", "/cmd_vel")


def restamp(bags, message, time):
    return replace(message, header=bags.header(time, "odom"))


def twice(bags, time, message):
    return [(time, message), (time + 20_000, message)]


def stuck(bags, time, message):
    return [(time, restamp(bags, message, START))]


def in_bursts(bags, time, message):
    place = (time - START) // STEP % 4
    return [(time + (3 - place) * STEP + place * 10**5, message)]


def restamped(bags, time, message):
    [(time, _)] = in_bursts(bags, time, message)
    return [(time, restamp(bags, message, time))]


def clock_set_back(bags, time, message):
    late = time > START + 400 * STEP
    return [(time, restamp(bags, message, time - 10**6 - 5 * 10**9 * late))]


def spoilt(bags, flaw, seed):
    messages = []
    for topic, time, message in bags.drive(seed=seed, count=800):
        changed = flaw(bags, time, message) if topic == "/odom" else [(time, message)]
        messages += [(topic, *each) for each in changed]
    return bags.write(sorted(messages, key=lambda message: message[1]), name="spoilt")


@pytest.mark.parametrize(
    ("flaw", "said"),
    [
        (twice, "repeat the one before"),
        (stuck, "stamps of /odom stand still"),
        (in_bursts, ""),
        (restamped, "stamps of /odom come in bursts"),
        (clock_set_back, "1 jumped back in time"),
    ],
)
def test_a_flaw_of_timing_is_named_and_the_log_still_serves(bags, imcp, tmp_path, flaw, said):
    logs = bags.write(bags.drive(count=800), name="good"), spoilt(bags, flaw, 1)
    for healthy, other in (logs, logs[::-1]):
        assert imcp("calibrate", healthy, *SIGNALS, "-o", tmp_path / "c.json")[0] == 0
        assert Calibration.load(tmp_path / "c.json").period == pytest.approx(0.02, rel=0.01)
        status, out, err = imcp("replay", tmp_path / "c.json", other, "--json")
        figures = json.loads(out)
        assert status == 0
        assert figures["steps"] > 750
        assert figures["unknown"] < 50
        assert figures["coverage"] > 0.97
        assert other == logs[0] or said in err


@pytest.mark.parametrize(
    ("silent", "said"),
    [
        (range(60, 800), "/p ends at 1.18 s, 14.8 s before the rest"),
        (range(30, 770), "/p has a gap of 14.8 s from 0.58 s on"),
        (range(740), "/p starts 14.8 s after the state"),
    ],
)
def test_a_refusal_names_the_topic_that_is_silent(bags, imcp, tmp_path, silent, said):
    points = [message for k, message in enumerate(bags.points(800)) if k not in silent]
    points = [(topic, time + 10**6, message) for topic, time, message in points]
    log = bags.write(sorted([*bags.drive(count=800), *points], key=lambda message: message[1]))
    status, _, err = imcp("calibrate", log, *SIGNALS, "--state", "/p", "-o", tmp_path / "c.json")
    assert status == 2
    assert said in err
    assert "finite" not in err


@pytest.mark.parametrize(("given", "said"), [("0.5", "zero after 0.48 to 0.52 s"), ("inf", "held")])
def test_the_timeout_can_come_from_a_config_file(bags, imcp, tmp_path, given, said):
    (tmp_path / "c.yaml").write_text(f"input_timeout: {given}\n")
    words = *SIGNALS, "--config", tmp_path / "c.yaml", "-o", tmp_path / "c.json"
    assert imcp("calibrate", bags.write(bags.drive()), *words)[0] == 0
    assert said in timing_facts(Calibration.load(tmp_path / "c.json"))["Silent commands"]


def timing_out(bags, seed):
    """A base that stops 0.3 s after its sender has gone silent, as it does for 1 s in every 3."""
    rng, speed, command = np.random.default_rng(seed), 0.0, 0.0
    for k in range(900):
        command = command if k % 50 or k % 150 == 100 else rng.uniform(0.3, 1)
        if k % 150 < 100:
            yield "/cmd_vel", START + k * STEP, bags.twist(command)
        yield "/speed", START + k * STEP + 10**6, bags.twist(speed)
        speed += 0.2 * (command * (k % 150 < 115) - speed) + rng.normal(0, 0.005)


def test_a_log_shows_its_timeout_and_a_run_with_silences_has_no_fault(bags, imcp, tmp_path):
    first, second = (bags.write(timing_out(bags, seed), name=f"run{seed}") for seed in (0, 1))
    imcp("calibrate", first, "--state", "/speed", "--input", "/cmd_vel", "-o", tmp_path / "c.json")
    timeout = Calibration.load(tmp_path / "c.json").timeout
    assert 0.2 < timeout.earliest < 0.31 < timeout.latest < 0.45
    assert imcp("replay", tmp_path / "c.json", second)[0] == 0


def test_a_timestamp_field_spaces_the_steps_of_bursts(bags, imcp, tmp_path):
    bags.define("px4_msgs/msg/Speed", "uint64 timestamp\nfloat32 speed")
    speeds = np.random.default_rng(0).normal(size=600)
    sent = [bags.make("px4_msgs/msg/Speed", 50_000 * (k + 1), v) for k, v in enumerate(speeds)]
    log = bags.write(("/out", START + k // 4 * 10 * STEP + k, m) for k, m in enumerate(sent))
    assert imcp("calibrate", log, "-o", tmp_path / "c.json")[0] == 0
    assert Calibration.load(tmp_path / "c.json").period == pytest.approx(0.05)


def test_a_refusal_names_the_position_that_has_no_fix(imcp, tmp_path):
    rows = "".join(f"{k / 10},{47 + k * 1e-6},{3 * (k < 60)}\n" for k in range(600))
    (tmp_path / "a.csv").write_text("time,Latitude (deg),gps_fix\n" + rows)
    status, _, err = imcp("calibrate", tmp_path / "a.csv", "-o", tmp_path / "c.json")
    assert (status, "90% of the values of Latitude (deg)" in err) == (2, True)


def test_a_pose_that_resets_across_lost_messages_is_not_blamed_on_time(imcp, tmp_path):
    t = 0.1 * np.arange(1500)
    speed = 0.5 + 0.3 * np.sin(t) + np.random.default_rng(0).normal(0, 0.01, len(t))
    table = np.column_stack([t, 0.1 * np.cumsum(speed), speed])
    np.savetxt(tmp_path / "good.csv", table, delimiter=",", header="time,x,speed")
    table[900:, 1] -= table[900, 1]
    table = table[np.r_[:897, 900:1500]]
    np.savetxt(tmp_path / "reset.csv", table, delimiter=",", header="time,x,speed")
    imcp("calibrate", tmp_path / "good.csv", "--increment", "x", "-o", tmp_path / "c.json")
    err = imcp("replay", tmp_path / "c.json", tmp_path / "reset.csv")[2]
    assert "at 90.00 s, x jumped from 45." in err
    assert "the pose was reset" in err
    assert "back in time" not in err


@pytest.mark.parametrize("stamped", [True, False])
def test_bursts_at_rest_are_not_taken_for_copies(stamped):
    t = 100 + 0.05 * np.arange(800)
    arrival = np.repeat(t[3::4], 4) + np.tile(1e-4 * np.arange(4), 200)
    values = np.r_[np.zeros(600), np.sin(t[600:])][:, None]
    log = [Records("/odom", ("/odom/v",), arrival, t * stamped, values)]
    wiring = wire([Channel("/odom/v", "/odom", ("v",))], [], {}, log)
    assert not doubles(log[0]).any()
    assert not any("passed over" in remark for remark in clock_remarks(wiring, 0.05, log))


def test_a_report_names_the_robot_by_its_namespace(bags, imcp, tmp_path):
    imcp("calibrate", bags.write(bags.drive()), *SIGNALS, "-o", tmp_path / "c.json")
    dying = [m for m in bags.drive("/robot2", seed=1) if m[1] < START + 300 * STEP or "cmd" in m[0]]
    page = tmp_path / "page.html"
    imcp("replay", tmp_path / "c.json", bags.write(dying, name="other"), "--report", page)
    assert "<dt>Robot</dt><dd><b>/robot2</b>" in page.read_text()
