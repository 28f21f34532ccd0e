import pytest

from imcp_ros.errors import ImcpError
from imcp_ros.plants.catalog import PLANTS
from imcp_ros.plants.faults import KINDS, Fault, parse_fault, parse_faults, targets


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("bias:z=0.05@10", Fault("bias", "z", 0.05, 10)),
        ("bias:/state/point/z=-1e-3@1.5..2.5", Fault("bias", "/state/point/z", -0.001, 1.5, 2.5)),
        ("dropout@5..9", Fault("dropout", start=5, end=9)),
        (" Sensor-Noise:x=1 ", Fault("sensor_noise", "x", 1)),
        ("frozen", Fault("frozen")),
    ],
)
def test_text_and_fault_give_each_other(text, fault):
    assert parse_fault(text) == fault == parse_fault(str(fault))


def test_a_list_may_be_empty():
    assert parse_faults("") == parse_faults("none") == ()
    assert parse_faults("frozen:z, dropout@3") == (Fault("frozen", "z"), Fault("dropout", start=3))


@pytest.mark.parametrize("kind", KINDS)
def test_the_examples_in_messages_are_valid(kind):
    assert parse_fault(KINDS[kind].example).kind == kind


@pytest.mark.parametrize(
    ("name", "channel"),
    [("position/x", 0), ("y", 1), ("yaw", 2), ("/odom/twist/twist/linear/x", 3)],
)
def test_a_channel_is_found_by_the_end_of_its_name(name, channel):
    assert targets(Fault("frozen", name), PLANTS["diff_drive"]) == [channel]


@pytest.mark.parametrize(
    ("plant", "text", "words"),
    [
        ("rotational", "", "KIND"),
        ("rotational", "bias:z:0.05", "KIND"),
        ("rotational", "bias:z=much", "KIND"),
        ("rotational", "bias:z=1@10-20", "@10..20"),
        ("rotational", "wobble:z=1", "bias, noise"),
        ("rotational", "bias=1", "needs a target"),
        ("rotational", "bias:z", "needs a value"),
        ("rotational", "frozen:z=1", "takes no value"),
        ("rotational", "bias:z=nan", "must be from"),
        ("rotational", "dropout=20", "from 0 to 1"),
        ("rotational", "frozen@5..2", "end after"),
        ("rotational", "frozen@nan", "end after"),
        ("rotational", "frozen:w", "/state/point/x"),
        ("rotational", "noise:x=2", "sensor_noise:x"),
        ("rotational", "parameter:mass=2", "rho, noise"),
        ("rotational", "parameter:rho=2", "from -1 to 1"),
        ("rotational", "stall:left", "no wheels"),
        ("diff_drive", "stall:front", "left, right or both"),
        ("diff_drive", "frozen:x", "position/x or /odom/twist/twist/linear/x"),
    ],
)
def test_a_bad_fault_is_refused_with_what_would_do(plant, text, words):
    with pytest.raises(ImcpError, match=words):
        targets(parse_fault(text), PLANTS[plant])
