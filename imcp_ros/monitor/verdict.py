"""What the monitor says about one sample."""

from collections.abc import Callable
from typing import Any

from imcp_ros.alarm.flags import Flags
from imcp_ros.conformal.tube import Tube


class Verdict:
    """The monitor's answer to one sample. `Monitor.update` makes it."""

    cause: str | None = None
    """Why the step was not judged."""
    detail: str | None = None
    """The cause as a sentence."""
    jump: str | None = None
    """A sentence, where the state went farther in this step than the robot can."""
    next_trigger: float | None = None
    """Seconds until a fresh state is needed, where limits or a tolerance are set."""
    _tube: Tube | None = None

    def __init__(
        self,
        t: float,
        violation: bool | None,
        ratio: float,
        flags: Flags,
        recipe: tuple[Callable[..., Tube], Any, Any] | None,
    ) -> None:
        self.t = t
        self.violation = violation
        """Whether the residual left the conformal set. None for a step that was not judged."""
        self.ratio = ratio
        """Score over quantile, so above 1 is a violation. NaN for a step that was not judged."""
        self._flags = flags
        self._recipe = recipe

    @property
    def fault(self) -> bool:
        """Whether a fault is confirmed."""
        return self._flags.fault

    @property
    def change(self) -> bool:
        """Whether there is a deviation that is certain, but too small to be a fault."""
        return self._flags.change

    @property
    def reason(self) -> str | None:
        """The fault or the change in one sentence."""
        return self._flags.reason

    @property
    def suspects(self) -> tuple[str, ...]:
        """The channels to blame for the fault or the change, likeliest first."""
        return self._flags.suspects

    @property
    def onset(self) -> float | None:
        """The estimated time at which the fault or the change began."""
        return self._flags.onset

    @property
    def notice(self) -> str | None:
        """A sentence, while the robot is outside the conditions that were calibrated."""
        return self._flags.notice

    @property
    def tube(self) -> Tube | None:
        """The tube from this sample on, or None until the predictor has its history."""
        if self._tube is None and self._recipe is not None:
            make, window, state = self._recipe
            self._tube = make(self.t, window, state)
        return self._tube

    def __repr__(self) -> str:
        names = ("t", "violation", "fault", "ratio", "cause", "reason", "notice")
        return f"Verdict({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"
