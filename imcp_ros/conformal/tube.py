"""The tube that the next steps will stay in, and the schedule that follows from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError


def per_channel(value: ArrayLike | None, channels: int, name: str, default: float) -> Floats:
    """One number, or one for each channel, as a vector. None stands for `default`."""
    try:
        items = np.array(value, dtype=object).ravel()
        vector = np.array([default if item is None else item for item in items], dtype=float)
    except (TypeError, ValueError):
        raise ImcpError(f"{name} must be numbers, not {value!r}.") from None
    if len(vector) not in (1, channels) or np.isnan(vector).any():
        raise ImcpError(
            f"{name} must be one number, or {channels}, one for each channel, not {value!r}. "
            "Use inf for a channel without a limit."
        )
    return np.broadcast_to(vector, channels)


def checked_limits(
    lower: ArrayLike | None, upper: ArrayLike | None, channels: int
) -> tuple[Floats, Floats]:
    """Both limits as vectors."""
    low = per_channel(lower, channels, "lower", -np.inf)
    high = per_channel(upper, channels, "upper", np.inf)
    if (low > high).any():
        raise ImcpError(f"lower is above upper on channel {np.argmax(low > high)}. Swap them.")
    return low, high


def checked_tolerance(tolerance: ArrayLike | None, channels: int) -> Floats:
    """The tolerance as a vector."""
    vector = per_channel(tolerance, channels, "tolerance", np.inf)
    if (vector < 0).any():
        raise ImcpError("tolerance must not be negative. Use inf for a channel without one.")
    return vector


def _leading(inside: Bools) -> int:
    steps = np.logical_and.reduce(inside, axis=1)
    return len(steps) if steps.all() else int(steps.argmin())


@dataclass(slots=True, eq=False)
class Tube:
    """A box for each of the next steps, in the state's own units and frame."""

    centers: Floats
    """(horizon, channels)"""
    half_widths: Floats
    """(horizon, channels)"""
    _t: float
    _period: float
    _state: list[float]

    @property
    def times(self) -> Floats:
        """The time of each step."""
        return self._t + self._period * np.arange(1.0, len(self.centers) + 1)

    def steps_within(self, lower: ArrayLike | None, upper: ArrayLike | None) -> int:
        """How many steps the tube stays inside the limits. Zero if the state is outside already."""
        return self._steps_between(*checked_limits(lower, upper, len(self._state)))

    def steps_within_tolerance(self, tolerance: ArrayLike) -> int:
        """For how many steps the centres are within `tolerance` of the state that will come."""
        return self._steps_narrower(checked_tolerance(tolerance, len(self._state)))

    def at(self, t: float) -> tuple[Floats, Floats]:
        """The centre and the half-widths at the step nearest to `t`."""
        steps = (t - self._t) / self._period
        if not -0.5 <= steps < len(self.centers) + 0.5:
            raise ImcpError(
                f"The tube covers the times {self._t} to {self.times[-1]}, not {t}. "
                "Give the monitor a newer state, or calibrate with a longer horizon."
            )
        if steps < 0.5:
            return np.array(self._state), np.zeros(len(self._state))
        return self.centers[int(steps - 0.5)], self.half_widths[int(steps - 0.5)]

    def _steps_between(self, lower: Floats, upper: Floats) -> int:
        if (self._state < lower).any() or (self._state > upper).any():
            return 0
        low, high = self.centers - self.half_widths, self.centers + self.half_widths
        return _leading((low >= lower) & (high <= upper))

    def _steps_narrower(self, tolerance: Floats) -> int:
        return _leading(self.half_widths <= tolerance)
