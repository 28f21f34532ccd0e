"""The records that faults leave."""

import json
import logging
import resource
import signal
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from imcp_ros.ros.monitor.archive import Archive, Record
from imcp_ros.ros.monitor.bag_writer import Message, Topic


def records(folder):
    return sorted(folder.glob("[!.]*"))


def contents(record):
    return {file.name: file.read_bytes() for file in record.iterdir()}


def messages(record):
    """By topic, as an independent reader decodes them from the record's own definitions."""
    found = {}
    with AnyReader([record]) as reader:
        for connection, nanoseconds, raw in reader.messages():
            message = reader.deserialize(raw, connection.msgtype)
            found.setdefault(connection.topic, []).append((nanoseconds * 1e-9, message))
        assert sum(map(len, found.values())) == reader.message_count
    return found


class Scene:
    """A recording monitor and its robot in simulated time, which passes as fast as it can."""

    def __init__(self, ros, file, folder, **parameters):
        self.ros, self.folder = ros, folder
        # With a tolerance, ~/next_trigger answers every state, so the robot can wait for it.
        self.monitor = ros.patient_monitor(
            file, incident_dir=folder, use_sim_time=True, tolerance=1, **parameters
        )
        self.base = ros.base()
        self.clock = ros.publisher("rosgraph_msgs/msg/Clock", "/clock")

    def drive(self, seconds):
        for _ in range(round(seconds / self.base.period)):
            now = Clock()
            now.clock.sec, now.clock.nanosec = divmod(round(self.base.t * 1e9), 10**9)
            self.clock.publish(now)
            self.base.send()
            self.ros.wait(lambda: len(self.monitor.triggers) == len(self.base.sent), "a verdict")

    def stall(self):
        """One fault, which is over when this returns."""
        self.base.simulator.set_faults(["stall:left"])
        self.drive(1)
        self.ros.wait(lambda: self.monitor.confirmed[-1], "the fault")
        self.base.simulator.set_faults([])
        self.monitor.call("reset")

    def incident(self):
        """A fault, and the record that it leaves."""
        before = set(records(self.folder))
        self.drive(2)
        self.stall()
        self.drive(7)
        self.ros.wait(lambda: set(records(self.folder)) - before, "the record")
        return records(self.folder)[-1]


def test_a_record_replays_to_the_same_fault(ros, imcp, diff_drive_file, tmp_path):
    scene = Scene(ros, diff_drive_file, tmp_path / "new" / "incidents", hardware_id=1234)
    scene.drive(25)
    scene.base.simulator.set_faults(["stall:left"])
    scene.drive(3)
    live = next(status for status in scene.monitor.statuses if status["cause"] == "fault")
    scene.drive(4)
    status = scene.monitor.wait_for(until=lambda status: status["incident"])
    (record,) = records(scene.folder)
    assert status["incident"] == str(record)

    summary = json.loads((record / "summary.json").read_text())
    (fault,) = summary["faults"]
    assert summary["hardware_id"] == live["hardware_id"] == "1234"
    assert fault["reason"] == live["reason"]
    assert live["reason"] in live["message"] and live["message"] in scene.monitor.process.output()

    stamps = [
        m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for _, m in messages(record)["/odom"]
    ]
    assert fault["stamp"] - stamps[0] == pytest.approx(20, abs=0.3)
    assert stamps[-1] - fault["stamp"] == pytest.approx(5, abs=0.3)
    exit_status, output, _ = imcp("replay", diff_drive_file, record, "--json")
    (replayed,) = json.loads(output)["logs"][0]["faults"]
    assert exit_status == 1
    assert replayed["start"] == pytest.approx(fault["stamp"] - stamps[0], abs=1e-3)
    assert replayed["channels"] == fault["channels"]
    assert replayed["reason"] == fault["reason"]


def test_an_old_command_and_the_pause_are_kept_and_a_stop_writes_the_rest(ros, diff_drive_file):
    # In memory, since a stop does not wait long for a busy disk.
    scene = Scene(ros, diff_drive_file, Path(ros.enter_context(TemporaryDirectory(dir="/dev/shm"))))
    base = scene.base
    scene.drive(1)
    base.command, base.obeys = None, lambda _: (0.3, 0.2)
    scene.drive(21)
    scene.monitor.pause(True)
    scene.monitor.pause(False)
    scene.drive(2)
    base.simulator.set_faults(["stall:left"])
    scene.drive(2)
    ros.wait(lambda: True in scene.monitor.confirmed, "the fault")
    scene.monitor.process.stop()

    (record,) = records(scene.folder)
    found = messages(record)
    ((sent, command),) = found["/cmd_vel"]
    assert command.linear.x == 0.3 and 0 < found["/odom"][0][0] - sent < 1.1
    flags = [message.data for _, message in found["/imcp_monitor/inhibit"]]
    assert (flags[0], flags[1], flags[-1]) == (False, True, False)


def test_the_oldest_records_make_room_and_other_files_stay(tmp_path):
    (tmp_path / "0_mine").mkdir()
    (tmp_path / "0_mine" / "summary.json").write_text("{}")
    topics = {"/blob": Topic("/blob", "std_msgs/msg/Bool", "bool data")}
    for second in range(4):
        archive = Archive(tmp_path, 2.5, "/left/imcp_monitor", logging.getLogger())
        summary = {"time": f"2030-01-02T03:04:0{second}.000+00:00"}
        archive.add(Record(topics, [Message(1.0, "/blob", bytes(10**6))], summary))
        archive.close()
    newest = [f"20300102T03040{second}.000Z_left_imcp_monitor" for second in (2, 3)]
    assert [path.name for path in sorted(tmp_path.iterdir())] == ["0_mine", *newest]


def test_a_disk_that_refuses_loses_nothing_earlier_and_stops_nothing(
    ros, diff_drive_file, tmp_path
):
    scene = Scene(ros, diff_drive_file, tmp_path)
    first = scene.incident()
    whole, pid = contents(first), scene.monitor.process.popen.pid
    unlimited = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100_000, unlimited[1]))
    scene.stall()
    scene.drive(7)
    assert str(tmp_path) in scene.monitor.wait_for("WARN", cause="incident")["message"]
    assert list(tmp_path.iterdir()) == [first] and contents(first) == whole

    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    scene.incident()
    scene.monitor.wait_for("OK")


def test_a_kill_while_writing_leaves_earlier_records_whole(ros, imcp, diff_drive_file, tmp_path):
    ros.on_start("import signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL)")
    scene = Scene(ros, diff_drive_file, tmp_path)
    first = scene.incident()
    whole, popen = contents(first), scene.monitor.process.popen
    # The kernel now kills the process in the middle of the next record.
    resource.prlimit(popen.pid, resource.RLIMIT_CORE, (0, 0))
    resource.prlimit(popen.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    scene.stall()
    assert popen.wait(30) == -signal.SIGXFSZ

    draft = tmp_path / ".imcp_monitor.partial"
    assert any(draft.iterdir())
    assert records(tmp_path) == [first] and contents(first) == whole
    assert imcp("replay", diff_drive_file, first)[0] == 1
    ros.monitor(diff_drive_file, incident_dir=tmp_path)
    ros.wait(lambda: not draft.exists(), "the next start to clear the draft away")


def test_a_folder_that_cannot_be_made_is_a_warning(ros, rotational_file, tmp_path):
    (tmp_path / "file").touch()
    monitor = ros.monitor(rotational_file, incident_dir=tmp_path / "file")
    ros.plant().stream()
    assert "incident_dir" in monitor.wait_for("WARN", cause="incident")["message"]
