"""From samples, as they come, to the predictor's windows. `samples.py` does a whole run."""

from collections.abc import Sequence
from math import hypot, isfinite, nan

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError, ModelError
from imcp_ros.limits import LARGEST
from imcp_ros.monitor.history import History
from imcp_ros.monitor.timeout import SilentCommand
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.clock import LATE, Clock, Spacings, awaits_command
from imcp_ros.signals.pace import EVEN, Pace, share_of
from imcp_ros.signals.rotation import FLOATS

_SHORT, _LONG = 1 - EVEN, 1 + EVEN


class Track:
    """Follows one stream of samples. Its attributes describe the last one."""

    def __init__(self, calibration: Calibration, dynamics: Dynamics, limits: Spacings) -> None:
        self._calibration, self._dynamics, self._limits = calibration, dynamics, limits
        self._step = dynamics.space.step if dynamics.space.relative else None
        self._products, self._modelled = dynamics.products, dynamics.model is not None
        self._history, self._depth = History(dynamics.layout), dynamics.layout.depth
        self._pace = Pace(calibration.timing) if calibration.timing else None
        self._silent: SilentCommand | None = None
        self._before: list[float] | None = None
        self._moved: list[float] = []
        self._moved_before: list[float] = []
        """The motions of the last step and of the one before, as they were measured."""

        self.clock = Clock(calibration.period, limits)
        self.state: list[float] | None = None
        """None after a sample that could not enter the history."""
        self.window: Floats | None = None
        """Its newest rows are a whole history. None until there is one."""
        self.motion: list[float] = []
        """Per calibrated period."""
        self.interval = self.widening = 1.0
        """The periods that the step lasted, and the factor on the quantile and on the tube."""
        self.cause: str | None = None
        """Why the history restarted at this sample, or the sample was passed over."""
        self.detail: str | None = None

    @property
    def whole(self) -> bool:
        """Whether the last sample came after a whole history, and so can be judged."""
        return self._history.count > self._depth

    def take(
        self, t: float, state: list[float], inputs: list[float], silence: Sequence[float] | None
    ) -> Floats | None:
        """The window that this sample ends, or None if it cannot be judged."""
        before, clock, pace = self.state, self.clock, self._pace
        self.cause = cause = clock.tick(t, state == before)
        self.detail, self.interval = None, 1.0
        if cause == "repeated":
            return None
        if not hypot(*state, *inputs) < LARGEST or (cause and not isfinite(t)):
            self._refuse(t, state, inputs, silence)
            return None
        self._before, self.state = before, state
        motion = moved = self._step(before, state) if self._step and before else state
        if cause or not before or (pace and not (pace.even and _SHORT <= clock.spacing <= _LONG)):
            self.detail = self._jump(self._moved) if clock.spacing > LATE else None
            if pace and before and not (cause or self.detail):
                motion = self._per_period(pace, moved)
            else:
                self.cause, before = cause or (self.detail and "jump"), None
                self._restart()
                if self._step:
                    self._heed(inputs, silence, state, None)
                    return None
        self._moved_before, self._moved, self.motion = self._moved, moved, motion
        try:
            if silence is not None or self._silent:
                inputs = self._heed(inputs, silence, motion, before)
            row = motion + inputs
            if self._products:
                row += self._products.of_row(row)
            elif self._modelled:
                row = self._row(state, motion, inputs)
        except ModelError as error:
            self.break_off("model", str(error))
            return None
        window, count = self._history.push(row), self._history.count
        self.window = window if count >= self._depth else None
        return window if count > self._depth else None

    def break_off(self, cause: str, detail: str) -> None:
        """The last sample cannot stay in the history."""
        self._history.count, self.state, self.window = 0, None, None
        self.cause, self.detail = cause, detail

    def pause(self) -> None:
        """The next sample starts afresh, whenever it comes."""
        self.clock = Clock(self._calibration.period, self._limits)
        self.break_off("paused", "the monitor is paused")

    def commit(self, inputs: Floats) -> None:
        """Put these in the place of the last sample's inputs."""
        assert self.state is not None
        self.window = self._history.amend(self._row(self.state, self.motion, inputs))

    def jump(self) -> str | None:
        """A sentence, if the last step went farther than the robot can."""
        return self._jump(self._moved_before)

    def _jump(self, moved_before: list[float]) -> str | None:
        timing, before, state = self._calibration.timing, self._before, self.state
        if not (timing and self._step and before and state and moved_before):
            return None
        distance, spacing = timing.distance(self._step(before, state)), max(self.clock.spacing, 1)
        if not timing.jumped(distance, timing.distance(moved_before), spacing):
            return None
        return timing.reset(self._calibration.channels, before, state)

    def _refuse(
        self, t: float, state: list[float], inputs: list[float], silence: Sequence[float] | None
    ) -> None:
        names = ("the time", *self._calibration.channels, *self._calibration.inputs)
        values = zip(names, [t, *state, *inputs], strict=True)
        bad = ", ".join(name for name, value in values if not abs(value) < LARGEST)
        if silence is not None and awaits_command(state, silence):
            self.break_off("no_command", f"nothing has been sent yet for {bad}")
        else:
            self.break_off("invalid", f"no finite value for {bad or 'the state'}")

    def _restart(self) -> None:
        self._history.count, self._moved, self.window, self.widening = 0, [], None, 1.0
        if self._pace:
            self._pace.restart()

    def _row(self, state: ArrayLike, motion: ArrayLike, inputs: ArrayLike) -> list[float]:
        parts = [np.array(part, float)[:, None] for part in (state, motion, inputs)]
        row: list[float] = np.vstack([*parts[1:], self._dynamics.extras(*parts)])[:, 0].tolist()
        return row

    def _per_period(self, pace: Pace, moved: list[float]) -> list[float]:
        """The motion of an irregular step, as that of one period."""
        timing = pace.timing
        farther = timing.distance(moved) / timing.distance(self._moved) if self._moved else nan
        self.interval = pace.interval(self.clock.spacing, farther)
        self.widening = timing.widening(pace.irregularity)
        if self.interval == 1:
            return moved
        return share_of(self._dynamics.space, moved, 1 / self.interval, FLOATS)

    def _heed(
        self,
        inputs: list[float],
        silence: Sequence[float] | None,
        motion: list[float],
        before: list[float] | None,
    ) -> list[float]:
        """The inputs that act from now on. The `motion` also settles those of the row before."""
        silent, history, layout = self._silent, self._history, self._dynamics.layout
        if silent and before and history.count >= layout.depth:
            past, dropped = history.latest(), silent.dropped
            start, moved = np.array(before, float)[:, None], np.array(motion, float)[:, None]
            evidence = silent.evidence(past, start, moved, np.array(silent.rows))[0]
            if silent.weigh(evidence) != dropped:
                acted = silent.read(past[layout.input(1), 0])
                history.amend(self._row(before, past[layout.motion(1), 0], acted))
        self._silent, timeout = None, self._calibration.timeout
        if silence is None or timeout is None:
            return inputs
        if len(silence) != len(inputs):
            raise ImcpError(f"silence must have one value for each of the {len(inputs)} inputs.")
        if not any(inputs[i] and silence[i] > timeout.earliest for i in timeout.inputs):
            return inputs
        acting, ambiguous = timeout.split(np.array(inputs, float), np.array(silence))
        if ambiguous.any():
            if not (silent and (silent.command == ambiguous).all()):
                score = self._calibration.scale, self._calibration.whitening
                silent = SilentCommand(ambiguous, self._dynamics, *score)
            silent.rows += 1
            self._silent, acting = silent, silent.read(acting)
        return [*map(float, acting)]
