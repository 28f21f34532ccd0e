"""The times of faults, in episodes and where a log's time starts again."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from imcp_ros.logs.reading import Loaded, Reading
from imcp_ros.replay.replay import replay_loaded
from imcp_ros.signals.run import Steps

T = 0.1 * np.arange(200)


def loaded(t, states, inputs, **more):
    return Loaded(Path("run"), Steps(t, states, inputs), float(t[0]), "", [], [], **more)


def replayed(calibration, log):
    return replay_loaded(calibration, log, Reading(), model=None, per_step=True, traced=True)


def test_a_fault_names_its_episode_and_ends_with_it(linear_calibration, linear_run):
    runs = [loaded(T + 7 * n, *linear_run(200, seed=n + 1), episode=n) for n in range(4)]
    runs[2].steps.states[120:, 0] += 5
    found = replayed(linear_calibration, replace(runs[0], episode=None, episodes=tuple(runs)))
    [fault] = found.outcome["faults"]
    assert (fault["episode"], fault["end"], fault["cleared"]) == (2, 19.9, False)
    assert 12 <= fault["start"] < 14
    assert found.outcome["steps"] == 4 * (200 - linear_calibration.history)
    assert found.verdicts.faults[0].stop == 600
    assert found.traces[0].outcome["faults"] == [fault]


def test_no_interval_ends_before_it_starts(linear_calibration, linear_run):
    states, inputs = linear_run(400, seed=1)
    states[120:230, 0] += 5
    outcome = replayed(linear_calibration, loaded(np.r_[T, T], states, inputs)).outcome
    assert outcome["faults"] and not outcome["outages"]
    for event in outcome["faults"] + outcome["changes"] + outcome["notices"]:
        assert event.get("onset", 0) <= event["start"] <= event["end"]
        assert "episode" not in event


def test_a_change_fails_only_where_that_is_asked_for(
    imcp, monkeypatch, tmp_path, linear_calibration, linear_run
):
    monkeypatch.chdir(tmp_path)
    linear_calibration.save("robot.json")
    seen = set()
    for offset in (0, 0.02, 0.04, 0.08, 0.16):
        states, inputs = linear_run(600, seed=1)
        states[300:, 0] += offset
        table = np.c_[0.1 * np.arange(600), states, inputs]
        np.savetxt("run.csv", table, delimiter=",", header="time,a,b,u", comments="")
        status, out, _ = imcp("replay", "robot.json", "run.csv", "--json")
        [log] = json.loads(out)["logs"]
        assert not [key for key in log if key.startswith("_")]
        strict = imcp("replay", "robot.json", "run.csv", "--fail-on", "change")[0]
        assert (status, strict) == (bool(log["faults"]), bool(log["faults"] or log["changes"]))
        seen.add((status, strict))
    assert seen >= {(0, 0), (0, 1)}
