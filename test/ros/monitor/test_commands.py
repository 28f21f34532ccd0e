"""Commands that are late, silent, of the other twist type or miswired."""

import pytest
from std_msgs.msg import Float64


def holds(command):
    return lambda _: command


def test_nothing_is_judged_or_blamed_until_the_first_command(ros, diff_drive_file):
    monitor, base = ros.monitor(diff_drive_file, timeout=2, reliability="reliable"), ros.base()
    base.command, base.obeys = None, holds((0.3, 0.2))  # the monitor started mid-drive
    base.stream()
    status = monitor.wait_for("WARN", lambda s: int(s["steps_no_command"]) > 50, cause="no_command")
    assert status["topic"] == "/cmd_vel" and not monitor.violations
    assert monitor.faults[-1] is False

    base.tell((0.3, 0.2))
    monitor.wait_for("OK", lambda status: int(status["steps_judged"]) > 20)
    assert set(monitor.confirmed) == {False}


def test_a_first_command_just_after_the_first_state_is_no_warning(ros, diff_drive_file):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.publisher.publish(base.next((0.0, 0.0)))
    base.send(40)
    status = monitor.wait_for_steps(41)
    assert (status["level"], status["steps_no_command"]) == ("OK", "1")
    assert "[WARN]" not in monitor.process.output()


@pytest.mark.parametrize("times_out", [False, True], ids=["held", "timed out"])
def test_a_sender_that_falls_silent_is_no_fault(ros, diff_drive_file, times_out):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.send(60)
    base.command, base.obeys = None, holds(base.command)
    stream = base.stream()
    ros.wait(lambda: len(base.sent) >= 70, "half a second")
    if times_out:
        base.obeys = holds((0.0, 0.0))
    ros.wait(lambda: len(base.sent) >= 110, "two seconds more")
    stream.cancel()
    monitor.wait_for_steps(len(base.sent))
    assert set(monitor.faults) == {False}

    ros.spin(1.1)  # sooner after a burst, late states would be taken to be older than the commands
    base.command, base.obeys = (0.5, 0.2), holds((0.0, 0.0))  # fresh commands, which it ignores
    base.send(10)
    ros.wait(lambda: True in monitor.confirmed, "a fault within half a second of its steps")


@pytest.mark.parametrize("sent", ["Twist", "TwistStamped"])
def test_twist_and_twist_stamped_stand_in_for_each_other(ros, diff_drive_file, tmp_path, sent):
    text, file = diff_drive_file.read_text(), tmp_path / "other.json"
    if sent == "Twist":
        text = text.replace('msg/Twist"', 'msg/TwistStamped"')
        for field in ("linear/x", "angular/z"):
            text = text.replace(f'"{field}"', f'"twist/{field}"')
            text = text.replace(f"/cmd_vel/{field}", f"/cmd_vel/twist/{field}")
    file.write_text(text)
    monitor, base = ros.monitor(file, timeout=5), ros.base(command_type=sent)
    base.stream()
    monitor.wait_for("OK", lambda status: int(status["steps_judged"]) > 20)
    assert f"as geometry_msgs/msg/{sent}." in monitor.process.output()
    assert set(monitor.confirmed) == {False}


def test_a_miswired_command_is_named_and_the_robot_is_not_blamed(ros, diff_drive_file):
    monitor, base = ros.monitor(diff_drive_file, timeout=5), ros.base(command_topic="/cmd_vle")
    base.stream()
    status = monitor.wait_for("WARN", cause="no_publisher", topic="/cmd_vel")
    assert status["message"] in monitor.process.output()

    other = ros.publisher("std_msgs/msg/Float64", "/cmd_vel", heard=False)
    ros.every(0.05, lambda: other.publish(Float64(data=0.3)))
    assert "Float64" in monitor.wait_for("WARN", cause="type", topic="/cmd_vel")["message"]
    assert not monitor.violations and set(monitor.confirmed) == {False}
    assert "OK" not in {status["level"] for status in monitor.statuses}


def test_a_miswiring_an_emergency_stop_and_a_stall_print_different_lines(ros, diff_drive_file):
    monitor = ros.timeless_monitor(diff_drive_file)
    miswired = ros.base(command_topic="/cmd_vle")
    stream = miswired.stream()
    lines = [monitor.wait_for(cause="no_publisher")["message"]]
    stream.cancel()

    base = ros.base()
    for faults in (["stall:left", "stall:right"], ["stall:left"]):
        base.simulator.set_faults([])
        base.send(200)
        monitor.wait_for_steps(len(miswired.sent) + len(base.sent))
        monitor.call("reset")
        base.simulator.set_faults(faults)
        base.send(20)
        status = monitor.wait_for("ERROR", lambda s: s["message"] not in lines, cause="fault")
        lines.append(status["message"])
    assert all(line in monitor.process.output() for line in lines)
