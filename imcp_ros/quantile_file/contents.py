"""Everything that the monitor needs, as the quantile file holds it."""

from dataclasses import dataclass, field
from typing import Any

from imcp_ros.alarm.versions import AnyAlarm
from imcp_ros.arrays import Floats
from imcp_ros.conformal.joint import AnyWidths
from imcp_ros.conformal.scale import Scale
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.models import ModelRecord
from imcp_ros.signals import names
from imcp_ros.signals.clock import IRREGULAR, STEADY, Spacings
from imcp_ros.signals.pace import Timing
from imcp_ros.signals.timeout import Timeout
from imcp_ros.signals.wiring import Wiring

TUBES = ("joint", "linear", "lipschitz")
GUARANTEES = ("exact", "approximate")


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """The data of a `Calibration`."""

    period: float
    """Seconds from one step to the next."""
    alpha: float
    """The share of healthy steps that may be violations."""
    quantile: float
    tube: str
    tube_alpha: float
    """The share of healthy paths that may leave their tube."""
    guarantee: str
    """`exact` for independent draws, `approximate` for a log."""
    false_alarms_per_hour: float
    warnings: tuple[str, ...]

    wiring: Wiring
    dynamics: Dynamics
    model: ModelRecord | None
    scale: Scale
    whitening: Floats
    widths: AnyWidths
    planned_widths: AnyWidths
    alarm: AnyAlarm
    timing: Timing | None = None
    """None where only steps at a steady rate are judged."""
    timeout: Timeout | None = None
    """None where every input stands until the next one."""
    summary: dict[str, Any] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the state's channels, in order."""
        return tuple(channel.name for channel in self.wiring.states)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs, in order."""
        return tuple(channel.name for channel in self.wiring.inputs)

    @property
    def horizon(self) -> int:
        """How many steps the tube covers."""
        return int(self.widths.shape.shape[1])

    @property
    def history(self) -> int:
        """How many consecutive samples make a tube. The one after them is the first judged."""
        return self.dynamics.layout.depth + bool(self.dynamics.space.relative)

    @property
    def spacings(self) -> Spacings:
        """The spacings of samples that are judged."""
        return STEADY if self.timing is None else IRREGULAR

    @property
    def position(self) -> tuple[int, int, int | None] | None:
        """The channels that can be drawn as a place."""
        for pose in self.dynamics.space.poses:
            if len(pose.position) == 3:
                return pose.position[0], pose.position[1], pose.position[2]
            if pose.position:
                named = names.position(self.channels)
                height = named[2] if named and named[0] == pose.position[0] else None
                return pose.position[0], pose.position[1], height
        return names.position(self.channels)

    def __repr__(self) -> str:
        return (
            f"<Calibration of {', '.join(self.channels)}: period {self.period:g} s, alpha "
            f"{self.alpha:g}, quantile {self.quantile:.4g}, {self.tube} tube>"
        )
