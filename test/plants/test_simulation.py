import numpy as np
import pytest

from imcp_ros.errors import ImcpError
from imcp_ros.plants.catalog import PLANTS
from imcp_ros.plants.simulation import Simulator, simulate

EVERY_FAULT = {
    "rotational": "bias:z=0.05@1..9 bias:x=0.1@2..8 noise:z=2@3 offset:y=1@1..2 drift:z=0.1@4 "
    "sensor_noise:x=0.1@1 sensor_noise:z=0.1@2 frozen:y@10..11 dropout=0.3@5..12 "
    "dropout:z=0.1@4 parameter:omega=1@12",
    "diff_drive": "slip:left=0.3@2..20 stall:right@21..23 encoder:both=1.1@4 bias:yaw=0.01@5 "
    "noise:linear/x=3@1 frozen@30..31 dropout=0.1@3 parameter:lag=0.5@40",
}


def residuals(*faults):
    states = simulate("rotational", 1000, 3, faults).states
    return states[1:] - states[:-1] @ PLANTS["rotational"].linear.T


def change(*faults):
    return simulate("rotational", 1000, 3, faults).states - simulate("rotational", 1000, 3).states


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("faulty", [False, True])
def test_stepping_gives_the_same_run(name, faulty):
    faults = EVERY_FAULT[name].split() if faulty else []
    run = simulate(name, 1200, 7, faults)
    simulator = Simulator(name, 7, faults)
    samples = [s for s in (simulator.step() for _ in range(1200)) if s.state is not None]
    assert [s.t for s in samples] == run.t.tolist()
    np.testing.assert_allclose([s.state for s in samples], run.states, rtol=0, atol=1e-11)
    if PLANTS[name].inputs:
        np.testing.assert_array_equal([s.input for s in samples], run.inputs)
    else:
        assert run.inputs is None
        assert samples[0].input is None


@pytest.mark.parametrize("name", PLANTS)
def test_the_seed_fixes_the_run_whatever_its_length(name):
    short = simulate(name, 500, 1).states
    np.testing.assert_allclose(simulate(name, 40_000, 1).states[:500], short, rtol=0, atol=1e-12)
    assert not np.allclose(simulate(name, 500, 2).states, short)


@pytest.mark.parametrize("channel", range(3))
def test_a_bias_shifts_each_residual_of_its_channel_while_it_lasts(channel):
    expected = np.zeros((999, 3))
    expected[49:99, channel] = 0.01
    shift = residuals(f"bias:{'xyz'[channel]}=0.01@1..2") - residuals()
    np.testing.assert_allclose(shift, expected, atol=1e-12)


def test_doubled_noise_doubles_the_residuals_between_shocks():
    healthy = residuals()[:, 2]
    calm = healthy < 1
    np.testing.assert_allclose(residuals("noise:z=2")[calm, 2], 2 * healthy[calm], atol=1e-12)


def test_sensor_faults_change_the_reading_and_leave_no_trace():
    np.testing.assert_allclose(change("offset:z=0.5@1..2")[50:100], [[0, 0, 0.5]] * 50)
    np.testing.assert_allclose(change("drift:y=2@1..2")[50:100, 1], 0.04 * np.arange(50))
    assert change("sensor_noise:x=0.1").std(axis=0) == pytest.approx([0.1, 0, 0], abs=0.01)
    after = change("offset:z=0.5@1..2", "drift:y=2@1..2", "sensor_noise:x=1@1..2", "frozen@1..2")
    assert np.abs(after[100:]).max() < 1e-12


def test_a_frozen_sensor_repeats_its_last_reading():
    states = simulate("rotational", 200, 0, ["frozen:z@1..2"]).states
    assert set(states[50:100, 2]) == {states[49, 2]}
    assert states[100, 2] != states[49, 2]
    assert len(set(states[50:100, 0])) == 50


def test_a_dropout_loses_messages_or_blanks_one_channel():
    t = simulate("rotational", 200, 0, ["dropout@1..2"]).t
    np.testing.assert_allclose(t, 0.02 * np.r_[:50, 100:200])
    assert len(simulate("rotational", 10_000, 0, ["dropout=0.2"]).t) == pytest.approx(8000, abs=160)
    states = simulate("rotational", 200, 0, ["dropout:y@1..2"]).states
    assert np.isnan(states).sum(axis=0).tolist() == [0, 50, 0]


def test_a_parameter_changes_and_comes_back():
    shocks = residuals("parameter:amplitude=5@5..10")[:, 2].round()
    assert set(shocks[249:499]) == {0, 5}
    assert set(shocks[:249]) == set(shocks[499:]) == {0, 3}


def test_faults_that_are_set_on_the_way_count_from_then():
    simulator = Simulator("rotational")
    for _ in range(100):
        simulator.step()
    simulator.set_faults(["dropout@0.02..0.06"])
    with pytest.raises(ImcpError, match="no channel"):
        simulator.set_faults(["frozen:w"])
    assert [simulator.step().state is None for _ in range(4)] == [False, True, True, False]


@pytest.mark.parametrize("command", [[1.0], [np.nan, 0.0], [0.0, np.inf]])
def test_a_bad_command_is_refused(command):
    with pytest.raises(ImcpError, match="2 finite numbers"):
        Simulator("diff_drive").step(command)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("car", 10), "rotational, diff_drive"),
        (("rotational", 0), "at least 1 step"),
        (("rotational", 10, -1), "0 or more"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(ImcpError, match=words):
        simulate(*arguments)
