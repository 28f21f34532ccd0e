"""How long a velocity command stands once its sender has gone silent."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats


@dataclass(frozen=True)
class Timeout:
    """After how many seconds of silence the robot takes its velocity commands as zero.

    Between the two bounds both readings are healthy, and the motion tells which one holds.
    """

    inputs: tuple[int, ...]
    earliest: float
    latest: float

    def split(self, inputs: Floats, silence: Floats) -> tuple[Floats, Floats]:
        """The inputs less those that have timed out, and the part of them that is ambiguous."""
        chosen = list(self.inputs)
        inputs, ambiguous = inputs.copy(), np.zeros_like(inputs)
        inputs[chosen] *= silence[chosen] <= self.latest
        ambiguous[chosen] = inputs[chosen] * (silence[chosen] > self.earliest)
        return inputs, ambiguous
