"""Replay says where the node would have raised ~/fault for want of input."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from imcp_ros import Calibration
from imcp_ros.signals.staleness import default_timeout

PERIOD, SECONDS = 0.05, 100
T = PERIOD * np.arange(round(SECONDS / PERIOD))
EPOCH = 1_700_000_000
SIGNALS = "--state", "/odom", "--state", "/imu", "--input", "/cmd_vel"


def drive(name, seed=1, *, stops=False, silent=None, nan=None, extra=None):
    """A folder with a table for each topic. `silent` and `nan` give a topic's rows that are so."""
    rng = np.random.default_rng(seed)
    command = np.repeat(rng.uniform(0.2, 1, SECONDS), 20) * ((T % 20 < 10) | (not stops))
    speed = np.convolve(np.r_[0, command], 0.3 * 0.7 ** np.arange(60))[: len(T)]
    topics = {
        "odom": ("speed", speed + rng.normal(0, 0.005, len(T))),
        "imu": ("speed", speed + rng.normal(0, 0.01, len(T))),
        "cmd_vel": ("linear/x", command),
        **(extra or {}),
    }
    Path(name).mkdir()
    for topic, (field, values) in topics.items():
        table = np.c_[EPOCH + T, np.where((nan or {}).get(topic, False), math.nan, values)]
        kept = ~(silent or {}).get(topic, T < 0)
        header = f"time,{field}"
        np.savetxt(f"{name}/{topic}.csv", table[kept], "%.4f", ",", header=header, comments="")
    return name


@pytest.fixture
def replay(imcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert imcp("calibrate", drive("healthy", 0), *SIGNALS, "-o", "robot.json")[0] == 0
    return lambda *words: imcp("replay", "robot.json", *words)


def outages(replay, *words):
    return json.loads(replay(*words, "--json")[1])["logs"][0]["outages"]


@pytest.mark.parametrize(
    ("flaw", "cause", "topic", "since", "until", "said"),
    [
        ({"silent": {"odom": T > 20}}, "stale", "/odom", 20, 100, "/odom was silent"),
        ({"silent": {"odom": abs(T - 50) < 40}}, "stale", "/odom", 10, 90, "/odom was silent"),
        ({"silent": {"imu": abs(T - 50) < 5}}, "stale", "/imu", 45, 55, "/imu was silent"),
        ({"silent": {"odom": T < 30}}, "stale", "/odom", -30, 0, "/odom was silent"),
        ({"nan": {"odom": T > 75}}, "invalid", "/odom", 75, 100, "/odom/speed had no"),
        ({"nan": {"cmd_vel": T > 75}}, "invalid", "/cmd_vel", 75, 100, "/cmd_vel/linear/x had no"),
    ],
)
def test_an_outage_is_in_the_headline_the_json_and_the_report(
    replay, flaw, cause, topic, since, until, said
):
    log, calibration = drive("flawed", **flaw), Calibration.load("robot.json")
    timeout = default_timeout(calibration.history, PERIOD)
    start, end = pytest.approx(since + timeout, abs=0.15), pytest.approx(until, abs=timeout)
    assert outages(replay, log) == [{"start": start, "end": end, "cause": cause, "topic": topic}]
    status, out, _ = replay(log, "--report", "page.html")
    assert status == 0
    assert out.startswith("OUTAGE") and said in out.splitlines()[0]
    header = Path("page.html").read_text().partition("<header")[2].partition("</header>")[0]
    assert "verdict blind" in header and said in header
    assert replay(log, "--fail-on", "outage")[0] == 1
    assert replay(log, "--fail-on", "change", "--fail-on", "outage")[0] == 1


def test_a_fleet_s_headline_counts_robots_and_its_table_ranks_the_outage(replay):
    logs = drive("fine"), drive("dead", silent={"odom": T > 20})
    lines = replay(*logs)[1].splitlines()
    assert lines[0].startswith("OUTAGE: Of 2 robots, 1 had an outage, 1 had ")
    assert lines[-2].split()[:2] == ["dead", "outage"]


def test_a_state_that_dies_within_the_chosen_part_is_an_outage_to_that_part_s_end(replay):
    [outage] = outages(replay, drive("dead", silent={"odom": T > 20}), "--start", 5, "--end", 60)
    assert outage["end"] == pytest.approx(60, abs=0.1)


def test_a_short_gap_is_no_outage(replay):
    log = drive("gaps", silent={"imu": abs(T % 20 - 10.5) < 0.15})
    assert replay(log, "--fail-on", "outage")[0] == 0


def test_the_wait_for_a_first_command_is_told_and_is_no_outage(replay):
    status, out, err = replay(drive("late", silent={"cmd_vel": T < 45}), "--fail-on", "outage")
    assert status == 0
    assert "45% went unjudged: 900 waited for a first value of /cmd_vel" in out.splitlines()[0]
    assert "no command came on /cmd_vel for the first 45 s" in err


def test_a_state_that_stops_during_a_pause_is_no_outage(replay):
    stop = {"e_stop": ("data", abs(T - 50) < 12)}
    log = drive("stopped", silent={"odom": abs(T - 50) < 10}, extra=stop)
    assert len(outages(replay, log)) == 1
    assert outages(replay, log, "--remap", "~/inhibit:=/e_stop") == []


def test_silence_at_rest_is_an_outage_only_once_the_robot_is_told_to_move(replay, imcp):
    rest = T % 20 > 10.5
    habit = drive("habit", 0, stops=True, silent={"odom": rest})
    assert "gap" not in imcp("calibrate", habit, *SIGNALS, "-o", "robot.json")[2]
    assert outages(replay, drive("same", stops=True, silent={"odom": rest})) == []
    [outage] = outages(replay, drive("dead", stops=True, silent={"odom": rest | (T > 55)}))
    assert 60 < outage["start"] < 63
    assert (outage["end"], outage["topic"]) == (pytest.approx(100, abs=0.1), "/odom")
