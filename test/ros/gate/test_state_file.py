"""The file in which the gate keeps a fault."""

import pytest

from imcp_ros.errors import ImcpError
from imcp_ros.ros.gate.state_file import Fault, StateFile

FAULT = Fault.at(2e9, "The left wheel is 0.3 m/s too slow, at 20 °C")


def test_a_fault_is_kept_until_it_is_forgotten_even_behind_a_link(tmp_path):
    link = tmp_path / "link"
    link.symlink_to(tmp_path / "folder" / "gate.json")
    assert StateFile(link).read() is None
    StateFile(link).write(FAULT)
    assert StateFile(link).read() == Fault("2033-05-18T03:33:20+00:00", FAULT.reason)
    StateFile(link).write(None)
    assert StateFile(link).read() is None
    assert link.is_symlink() and not any((tmp_path / "folder").iterdir())


@pytest.mark.parametrize(
    "content",
    [b"", b'{"time": "2033', b"\xff\xfe\x00", b"null", b"[" * 9999, b'{"time": 1, "reason": 2}'],
    ids=["empty", "cut", "binary", "null", "deep", "numbers"],
)
def test_any_other_file_is_a_fault_and_the_release_sets_it_aside(tmp_path, content):
    (tmp_path / "gate.json").write_bytes(content)
    file = StateFile(tmp_path / "gate.json")
    assert "is damaged" in file.read().reason
    file.write(None)
    assert file.read() is None and (tmp_path / "gate.json.damaged").read_bytes() == content


@pytest.mark.parametrize("name", [".", "file/gate.json", "loop", "x" * 300])
def test_a_place_that_cannot_hold_a_fault_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(ImcpError, match="'state_file'"):
        StateFile(tmp_path / name)
