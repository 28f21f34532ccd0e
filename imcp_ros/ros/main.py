"""The nodes' entry points: start-up, one error handler, and a prompt, clean stop."""

import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from types import FrameType

from imcp_ros import libraries
from imcp_ros.errors import ImcpError
from imcp_ros.text import printable

_BAD_INPUT = 2
_GRACE_SECONDS = 1.5


def require_ros() -> None:
    """Refuse, with the remedy, where rclpy is missing."""
    if find_spec("rclpy") is None:
        raise ImcpError(
            "ROS 2 is missing: this Python has no rclpy. Source a ROS 2 installation, or run "
            "`make install` in the repository, which brings rclpy on x86-64 Linux."
        )


class _Stop:
    """Notes SIGINT and SIGTERM. rclpy's own handlers end the context under a running callback."""

    def __init__(self) -> None:
        self.requested = False
        self._handle_with(self._request)

    def _handle_with(self, handler: "signal._HANDLER") -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, handler)

    def _request(self, number: int, frame: FrameType | None) -> None:
        self.requested = True
        self._handle_with(signal.SIG_IGN)  # Ctrl-C comes twice under `ros2 launch`
        # A user's model may never return.
        signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
        signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)


def _spin(name: str, stop: _Stop) -> None:
    require_ros()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    node_class = getattr(import_module(f"imcp_ros.ros.{name}.node"), f"{name.title()}Node")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ImcpError(
            f"ROS cannot read the arguments: {' '.join(str(error).split())}. Check the options "
            "after --ros-args. A list must hold one kind of number: [0.0, 1.5] or [0, 1], but not "
            "[0, 1.5]."
        ) from error
    try:
        node = node_class()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        spin_once = getattr(node, "spin_once", executor.spin_once)  # a node may wait by itself
        try:
            while not stop.requested:  # each node returns from it ten times a second
                spin_once()
        finally:
            # Not in destroy_node, which Kilted also calls on a node whose start has failed.
            getattr(node, "finish", lambda: None)()
        executor.shutdown()
        node.destroy_node()
    finally:
        rclpy.try_shutdown()


def _run(name: str) -> int:
    stop = _Stop()
    # The matrices are tiny, and idle BLAS threads would spin on the robot's other cores.
    os.environ.update(libraries.ONE_THREAD)
    libraries.check_on_import()
    try:
        _spin(name, stop)
    except Exception as error:
        line = str(error) if isinstance(error, ImcpError | OSError) else libraries.cure(error)
        if line is None:
            raise
        print(f"imcp_{name}: error: {printable(line)}", file=sys.stderr)
        return _BAD_INPUT
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return 0


def monitor() -> int:
    """Run `imcp_monitor` and return its exit status."""
    return _run("monitor")


def gate() -> int:
    """Run `imcp_gate` and return its exit status."""
    return _run("gate")


def simulator() -> int:
    """Run `imcp_simulator` and return its exit status."""
    return _run("simulator")
