import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from imcp_ros import Calibration, ImcpError
from imcp_ros.logs.log import open_log
from imcp_ros.logs.reading import Reading, load

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
FRAMES, JOINTS = 300, ["lift.pos", "elbow.pos"]


def episode(number, dead=False, copied=False):
    """Two servos that follow their leader at 30 Hz. A dead one stands still from 5 s on."""
    rng, t = np.random.default_rng(number), np.arange(FRAMES) / 30
    action = 40 * np.sin(t[:, None] * rng.uniform(1, 2, 2) + rng.uniform(0, 6, 2))
    state = action.copy()
    for k in range(1, FRAMES):
        state[k] = state[k - 1] + 0.3 * (action[k - 1] - state[k - 1])
    if dead:
        state[150:, 1] = state[150, 1]
    state += rng.normal(0, 0.05, state.shape)
    action = np.vstack([state[1:], state[-1:]]) if copied else action
    columns = {"action": action.tolist(), "observation.state": state.tolist(), "timestamp": t}
    return pa.table(columns | {"episode_index": [number] * FRAMES})


def write(path, numbers, dead=(), **how):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.concat_tables([episode(n, n in dead, **how) for n in numbers]), path)
    return path


def data_set(root, files, names=JOINTS):
    for name, numbers in files.items():
        write(root / "data" / "chunk-000" / f"{name}.parquet", numbers)
    (root / "meta").mkdir()
    features = {key: {"names": names} for key in ("action", "observation.state")}
    features["timestamp"] = {"names": None}
    (root / "meta" / "info.json").write_text(json.dumps({"features": features}))
    return root


@pytest.fixture
def arm(tmp_path):
    return data_set(tmp_path / "arm", {"file-000": range(5), "file-001": range(5, 8)})


def calibrated(imcp, log, *words):
    output = log.parent / f"{log.stem}.json"
    status, _, err = imcp("calibrate", log, *words, "-o", output)
    assert status == 0, err
    return Calibration.load(output), err


def test_a_data_set_calibrates_unasked_with_named_joints_and_its_action_as_input(imcp, arm):
    calibration, err = calibrated(imcp, arm)
    assert list(calibration.channels) == [f"observation.state[{joint}]" for joint in JOINTS]
    assert [each.name for each in calibration.wiring.inputs] == [f"action[{j}]" for j in JOINTS]
    assert calibration.provenance["logs"][0]["episodes"] == list(range(8))
    assert "--state observation.state --input action" in err
    assert "back in time" not in err
    assert "next state" not in err


@pytest.mark.parametrize("joints", [JOINTS, ["motor_0", "waist_yaw"]])
def test_the_joints_names_do_not_change_the_monitor(imcp, tmp_path, joints):
    named, _ = calibrated(imcp, data_set(tmp_path / "arm", {"file-000": range(6)}, joints))
    bare, _ = calibrated(imcp, write(tmp_path / "bare.parquet", range(6)))
    assert (named.quantile, named.dynamics.space) == (bare.quantile, bare.dynamics.space)


@pytest.mark.parametrize("part", ["", "data", "data/chunk-000"])
def test_a_file_for_each_episode_is_one_log_too(tmp_path, part):
    root = data_set(tmp_path, {f"episode_{number:06}": [number] for number in range(3)})
    log = open_log(root / part)
    assert log.topics()[0].count == 3 * FRAMES
    assert log.rate(log.topics()[0]) == pytest.approx(30, rel=0.01)
    assert "action[elbow.pos]" in log.topics()[0].fields


def test_each_chosen_episode_is_a_run_that_is_cropped_on_its_own(imcp, arm):
    calibration, _ = calibrated(imcp, arm, "--episodes", "0-3,6")
    assert calibration.provenance["logs"][0]["episodes"] == [0, 1, 2, 3, 6]
    reading = Reading(start=2, episodes=(range(4, 6), range(9, 10)))
    loaded = load(open_log(arm), calibration.wiring, calibration.period, reading)
    assert [run.episode for run in loaded.runs] == [4, 5]
    for run in loaded.runs:
        assert_allclose(run.steps.t - run.origin, np.arange(60, FRAMES) / 30)
        assert_allclose(run.steps.inputs, episode(run.episode)["action"].to_pylist()[60:])
    assert loaded.warnings == [f"{arm} lacks some of --episodes. It holds 0-7."]


@pytest.mark.parametrize(
    ("episodes", "message"),
    [("20-30", "holds only the episodes 0-7"), ("3-1", "0-15,18"), ("one", "0-15,18")],
)
def test_episodes_that_cannot_be_meant_are_refused(imcp, arm, episodes, message):
    status, _, err = imcp("calibrate", arm, "--episodes", episodes, "-o", arm.parent / "a.json")
    assert (status, message in err) == (2, True)


def test_a_fault_names_its_episode_and_ends_with_it(imcp, arm, tmp_path):
    calibrated(imcp, arm)
    log = write(arm / "data/chunk-000/file-002.parquet", range(10, 14), dead=[12])
    status, out, _ = imcp("replay", tmp_path / "arm.json", log, "--json")
    faults = json.loads(out)["logs"][0]["faults"]
    assert (status, {fault["episode"] for fault in faults}) == (1, {12})
    assert all(5 <= fault["start"] <= fault["end"] < 10 for fault in faults)
    status, _, err = imcp("replay", tmp_path / "arm.json", log, "--episodes", "10-11,13")
    assert (status, "warning" in err) == (0, False)


def test_a_log_without_episodes_refuses_the_option(imcp, tmp_path):
    pq.write_table(episode(0).drop_columns("episode_index"), tmp_path / "a.parquet")
    status, _, err = imcp(
        "calibrate", tmp_path / "a.parquet", "--episodes", 0, "-o", tmp_path / "a"
    )
    assert (status, "Leave --episodes out" in err) == (2, True)


def test_a_file_that_counts_the_joints_replays_where_they_have_names(imcp, arm, tmp_path):
    bare = write(tmp_path / "bare.parquet", range(10, 18))
    assert calibrated(imcp, bare)[0].channels[1] == "observation.state[1]"
    status, out, _ = imcp("replay", tmp_path / "bare.json", arm, "--json")
    assert (status, json.loads(out)["steps"] > 7 * FRAMES) == (0, True)
    words = "--state", "observation.state[1]", "--least-fault", "observation.state[1]=5"
    assert list(calibrated(imcp, arm, *words)[0].channels) == ["observation.state[elbow.pos]"]
    status, _, err = imcp("replay", tmp_path / "arm.json", bare)
    assert (status, "meta/info.json" in err) == (2, True)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({"motors": ["a", "b"]}, "a b"),
        ([["a", "b"]], "a b"),
        ({"b": 1, "a": 0}, "a b"),
        (["a", "a"], "0 1"),
        (["1", "0"], "0 1"),
        (["state"], "0 1"),
        (None, "0 1"),
    ],
)
def test_names_are_used_only_where_they_fit(tmp_path, names, expected):
    fields = open_log(data_set(tmp_path, {"file-000": [0]}, names)).topics()[0].fields
    assert [f for f in fields if "action" in f] == [f"action[{key}]" for key in expected.split()]


@pytest.mark.parametrize("text", ["", "[]", '{"features": {"action": 1}}', '{"features": {'])
def test_a_damaged_description_costs_only_the_names(arm, text):
    (arm / "meta" / "info.json").write_text(text)
    log = open_log(arm)
    assert "action[0]" in log.topics()[0].fields
    assert "info.json" in log.warnings[0]


def test_files_with_other_columns_are_not_joined(arm):
    pq.write_table(episode(9).drop_columns("action"), arm / "data/chunk-000/file-002.parquet")
    with pytest.raises(ImcpError, match=r"file-002\.parquet has other columns"):
        open_log(arm)


def test_an_action_that_is_the_next_state_is_warned_of(imcp, tmp_path):
    _, err = calibrated(imcp, write(tmp_path / "a.parquet", range(6), copied=True))
    assert "equal the next state exactly: action[0] (observation.state[0]), action[1]" in err


def test_a_calibration_names_the_episode_that_looks_unhealthy(imcp, tmp_path):
    _, err = calibrated(imcp, write(tmp_path / "arm.parquet", range(3, 11), dead=[8]))
    assert re.search(r"arm.parquet, episode 8 at \S+ s looks unhealthy", err)
