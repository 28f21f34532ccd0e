"""The monitor node's parameters."""

from dataclasses import dataclass

from imcp_ros.limits import PAUSE_GRACE
from imcp_ros.ros.parameters import Parameters


@dataclass(frozen=True)
class Settings:
    """Those that are fixed at its start."""

    model: str
    latch: bool
    lower: float | list[float] | None
    upper: float | list[float] | None
    tolerance: float | list[float] | None
    triggered: bool
    timeout: float
    pause_grace: float
    reliability: str
    depth: int
    hardware_id: str
    incident_dir: str
    incident_megabytes: float

    @classmethod
    def declare(cls, declare: Parameters) -> "Settings":
        """Declare them, and read them."""
        return cls(
            declare.text("model", "", "The ONNX file or module:function that was calibrated."),
            declare.flag("latch", "Hold a confirmed fault until ~/reset is called."),
            declare.numbers("lower", "Lower limits of the state, for ~/next_trigger."),
            declare.numbers("upper", "Upper limits of the state, for ~/next_trigger."),
            declare.numbers("tolerance", "The largest prediction error, for ~/next_trigger."),
            declare.flag("triggered", "The state comes only when ~/next_trigger asks for it."),
            declare.number("timeout", 0.0, 1e6, "Seconds until input is stale; 0 is automatic."),
            declare.number("pause_grace", PAUSE_GRACE, 10, "Seconds around a pause with no fault."),
            declare.choice("reliability", ("best_effort", "reliable"), "Of the subscriptions."),
            declare.integer("depth", 1000, range(1, 5001), "Messages queued on each topic."),
            declare.name("hardware_id", "none", "Names the robot on /diagnostics."),
            declare.text("incident_dir", "", "Where each fault's record is written."),
            declare.number("incident_megabytes", 200.0, 1e9, "The most that the records may take."),
        )
