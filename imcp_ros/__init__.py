"""A runtime monitor for ROS 2, built on invariant-measure conformal prediction."""

# The names load on first use, so that the command line starts without numpy and the node
# without the offline libraries. Importing `typing` alone would cost a fifth of that start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from imcp_ros.calibration.api import calibrate
    from imcp_ros.conformal.tube import Tube
    from imcp_ros.errors import ImcpError
    from imcp_ros.monitor.monitor import Monitor
    from imcp_ros.monitor.verdict import Verdict
    from imcp_ros.quantile_file.calibration import Calibration

__version__ = "0.3.0"
__all__ = ["Calibration", "ImcpError", "Monitor", "Tube", "Verdict", "calibrate"]

_HOMES = {
    "Calibration": "quantile_file.calibration",
    "ImcpError": "errors",
    "Monitor": "monitor.monitor",
    "Tube": "conformal.tube",
    "Verdict": "monitor.verdict",
    "calibrate": "calibration.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
