import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest

from imcp_ros import Calibration


def write_table(path, header, separator=","):
    noise = np.random.default_rng(0).normal(size=(1500, len(header) - 1))
    rows = np.c_[np.arange(1500) * 20, noise]
    np.savetxt(path, rows, "%.5f", separator, header=separator.join(header), comments="")
    return path


def suggested(imcp, *words):
    status, out, _ = imcp("inspect", *words, "--json")
    assert status == 0
    return shlex.split(json.loads(out)["command"])


@pytest.fixture
def drive(imcp, tmp_path):
    assert imcp("simulate", "--plant", "diff_drive", "--steps", 2000, "-o", tmp_path / "a")[0] == 0
    return tmp_path / "a"


def test_a_bag_is_shown_with_types_counts_rates_and_signals(imcp, drive):
    status, out, err = imcp("inspect", drive)
    assert (status, err) == (0, "")
    assert "/odom  (nav_msgs/msg/Odometry, 2,000 messages, 20 Hz)" in out
    assert "pose/pose/position/{x,y,z}" in out
    assert "pose/covariance[0..35]" in out
    assert f"imcp calibrate {drive} --state /odom --input /cmd_vel -o robot.json" in out


def test_json_spells_out_every_signal(imcp, drive):
    odom = json.loads(imcp("inspect", drive, "--json")[1])["topics"][1]
    assert (odom["name"], odom["count"], odom["problem"]) == ("/odom", 2000, None)
    assert odom["rate"] == pytest.approx(20, rel=1e-3)
    assert "/odom/pose/covariance[35]" in odom["signals"]


def test_the_suggestion_is_quoted_keeps_the_options_and_calibrates(imcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = ["time", "flow $(rate)", "-dp", "valve_cmd", "anomaly"]
    write_table(tmp_path / "it's a run.csv", header, ";")
    words = suggested(imcp, "it's a run.csv", "--time-unit", "ms")
    assert words[2:] == [
        *("it's a run.csv", "--state", "flow $(rate)", "--state=-dp", "--input", "valve_cmd"),
        *("--time-unit", "ms", "-o", "robot.json"),
    ]
    assert imcp(*words[1:])[0] == 0


def test_the_command_comes_from_the_namespace_of_the_state(imcp, tmp_path):
    header = ["t_ms", "/b/imu/angular_velocity/x", "/a/cmd_vel/linear/x", "/b/cmd_vel/linear/x"]
    path = write_table(tmp_path / "a.csv", [*header, "/b/odom/pose/pose/position/x"])
    assert suggested(imcp, path)[4:-2:2] == ["/b/odom", "/b/imu", "/b/cmd_vel"]


def test_the_unit_of_time_is_printed_or_asked_for(imcp, tmp_path):
    path = write_table(tmp_path / "a.csv", ["time", "x\x1b[2J"])
    status, out, err = imcp("inspect", path)
    assert (status, out) == (2, "")
    assert "--period" in err
    out = imcp("inspect", path, "--period", 0.02)[1]
    assert "time is the column time, in ms" in out
    assert "\x1b" not in out


def test_another_spelling_of_a_table_gives_the_same_calibration(imcp, tmp_path):
    clean = write_table(tmp_path / "clean.csv", ["t_ms", "x", "y"])
    text = clean.read_text().replace(",", " ; ").replace(".", ",").replace("\n", ";\r\n\r\n")
    other = tmp_path / "other.csv"
    other.write_bytes(f"Run 7\r\n# {text}".encode("utf-16"))
    found = []
    for path in (clean, other):
        assert imcp("calibrate", path, "--state", "*", "-o", tmp_path / "robot.json")[0] == 0
        calibration = Calibration.load(tmp_path / "robot.json")
        found.append((calibration.channels, calibration.period, calibration.quantile))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("signal", "message"), [("/idle", "no messages"), ("/odom/sped", "No signal matches")]
)
def test_an_empty_topic_or_a_misspelt_signal_names_what_exists(imcp, tmp_path, signal, message):
    (tmp_path / "a.csv").write_text("t,/odom/speed,/idle/data\n0.1,1,\n0.2,2,\n")
    status, _, err = imcp("calibrate", tmp_path / "a.csv", "--state", signal, "-o", tmp_path / "a")
    assert (status, message in err, "/odom" in err.partition("nearest")[2]) == (2, True, True)


@pytest.mark.parametrize(
    "log",
    [
        "turtlebot4/drive",
        "skab/valve1/0.csv",
        "formats/px4",
        "formats/tum/freiburg1_xyz-groundtruth.txt",
    ],
)
def test_suggestions_for_public_recordings_calibrate(imcp, data, tmp_path, log):
    status, _, err = imcp(*suggested(imcp, data / log)[1:-1], tmp_path / "robot.json")
    assert status == 0, err


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (
            "/fix/latitude /compass_hdg/data /thrusters/left/data /thrusters/right/data",
            "--state /fix --state /compass_hdg --input /thrusters/left --input /thrusters/right",
        ),
        (
            "/joint_states/elbow/position /arm/commands/data[0] /control/mode/data",
            "--state /joint_states --input /arm/commands",
        ),
        (
            "/all/values[elbow] /joint_states/elbow/position",
            "--state /joint_states",
        ),
        (
            "/b/header/seq /b/feedback/positions[a] /b/reference/positions[a]",
            "--state /b/feedback --input /b/reference",
        ),
    ],
)
def test_boats_and_arms_get_their_state_and_commands(imcp, tmp_path, columns, words):
    path = write_table(tmp_path / "a.csv", ["t_ms", *columns.split()])
    assert suggested(imcp, path)[3:-2] == words.split()


def test_a_verb_that_is_terminated_removes_what_it_had_unpacked(tmp_path):
    script = (
        "import sys, signal; from imcp_ros.cli import inspect, main; "
        "from imcp_ros.logs.disk import scratch_folder; "
        "inspect.run = lambda args: (print(scratch_folder(args)), signal.raise_signal(15)); "
        "sys.exit(main.main(['inspect', 'log']))"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, str(tmp_path) in done.stdout) == (143, True)
    assert not list(tmp_path.iterdir())
