"""When a fault or a change began, and the sentence that says what happened."""

import math
from functools import partial

import numpy as np

from imcp_ros.alarm import checks
from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.blame import Blame
from imcp_ros.alarm.checks import EXPECTATIONS, FREEZE, JUMP, NOISE, STEP
from imcp_ros.alarm.flags import MEMORY
from imcp_ros.alarm.frames import GLITCH_STEPS, Frames
from imcp_ros.alarm.regression import by_filter
from imcp_ros.alarm.residuals import THIRD_DIFFERENCE_GAIN
from imcp_ros.arrays import Floats
from imcp_ros.signals.names import unit, words

SATURATION = 3.0
"""An innovation is saturated in units of this many deviations."""
_MOST_SUSPECTS = 5
_BODY_AXES = "forward speed", "sideways speed", "upward speed"
_NOISE_OF_MINIMUM = 0.37
"""The median of the smaller of two Gaussian sizes, in deviations."""


class Finding:
    """What the frames up to a step say, once a check has risen on it.

    `ratios` has each row's highest mean over its threshold, and is negative for one too low.
    The deviation has lasted for `longest` seconds at most. Just after a break, `unseen` is how
    each state changed during it.
    """

    def __init__(
        self,
        alarm: Alarm,
        frames: Frames,
        state: Floats,
        ratios: Floats,
        longest: float,
        unseen: Floats | None,
    ) -> None:
        model, signals = alarm.model, alarm.model.signals
        self._alarm, self._model, self._frames, self._ratios = alarm, model, frames, ratios
        self._expected, self._unseen = model.expected(frames), unseen
        self._most_steps = max(round(min(longest / signals.period, MEMORY)), 1)
        blame = Blame(alarm, frames, ratios)
        self._repeats = blame.repeats

        ranked = blame.ranked(self._expected, self._steps(int(abs(ratios).argmax())))
        self.signal = ranked[0]
        """Whose check explains the finding."""
        own = model.owners == self.signal
        row = int((abs(ratios) * own).argmax())
        if blame.frozen[self.signal] and model.labels[row][0] is not JUMP:
            row = int((own & model.rows(FREEZE)).argmax())
        elif not own[row]:  # only the score rose
            row = int((own & model.rows(checks.ENERGY)).argmax())
        steps = self._steps(row)
        first, name = self._in_world(state, row, steps)
        self.suspects = tuple(signals.names[n] for n in dict.fromkeys([first, *ranked]))[
            :_MOST_SUSPECTS
        ]
        self.seconds = (steps - 1) * signals.period
        self.reason = f"{name} {self._words(row, steps)}"

    def _steps(self, row: int) -> int:
        """How long the deviation has lasted: for a mean, since its likeliest change point."""
        model, frames = self._model, self._frames
        (check, signal), count = model.labels[row], frames.one.shape[1]
        if check is FREEZE:
            return int(max(frames.repeats[signal, -1], self._repeats[signal]))
        if check in (STEP, JUMP):
            return model.framer().jumps.half
        healthy, size, delay = self._alarm.centre[row], model.ranges.sizes[signal], 0
        if check in EXPECTATIONS:  # the filters in the frames pass a deviation on with a delay
            values, delay = (
                np.arcsinh((frames.clean[signal] - self._expected[row]) / size / check.knee),
                1,
            )
        elif check is NOISE:
            values, delay = np.arcsinh(frames.noise[signal] / size / check.knee), GLITCH_STEPS
            most = THIRD_DIFFERENCE_GAIN * (healthy + self._alarm.change[0, :, row].min())
            usual = np.quantile(values, 0.5 if count > 4 * model.scales[2] else 0)
            healthy = min(usual, np.arcsinh(most / check.knee))
        else:
            fields = {checks.SCORE: frames.score, checks.BIAS: frames.innovation}
            values = fields.get(check, frames.energy)[signal]
        sums = np.cumsum(values[::-1] - healthy) / np.sqrt(1 + np.arange(count))
        return int(np.argmax(np.sign(self._ratios[row]) * sums[: self._most_steps])) + 1 + delay

    def _in_world(self, state: Floats, row: int, steps: int) -> tuple[int, str]:
        """The signal to blame, and its name. A position is checked along the robot's own axes."""
        signals, (check, signal) = self._model.signals, self._model.labels[row]
        for axes in (list(pose.position) for pose in signals.space.poses):
            if signal in axes:
                during = self._frames.cut(slice(-steps, None))
                errors = (during.raw - self._alarm.expected(during))[: signals.channels]
                errors = np.diff(errors, prepend=errors[:, :1]) if check is NOISE else errors
                moved = signals.space.advance(state, errors)[axes] - state[axes, None]
                if check is JUMP and self._unseen is not None:
                    moved = self._unseen[axes, None]
                elif check is not JUMP and signal in axes[2:]:
                    moved[:2] = 0  # up is up in either frame
                first = axes[int(np.argmax((moved**2).sum(axis=1)))]
                what = "the position" if check is JUMP else _BODY_AXES[axes.index(signal)]
                return first, f"{signals.names[first]} ({what})"
        is_rate = signal in signals.space.relative and check is not JUMP
        return signal, signals.names[signal] + " (its rate)" * is_rate

    def _number(self, signal: int, value: float, detail: float = 0.0, *, rate: bool = True) -> str:
        """With its unit, to two digits of `detail` or of itself. A motion is shown per second."""
        signals = self._model.signals
        factor, name = signals.per_second[signal] if rate else 1, unit(signals.names[signal])
        detail = min(abs(detail), self._model.ranges.sizes[signal] / 2) or value
        decimals = 1 - math.floor(math.log10(abs(detail * factor) or 1))
        value = round(value * factor, decimals) + 0
        text = (
            f"{value:.{max(decimals, 0)}f}" if abs(value) < 1e7 and decimals < 7 else f"{value:.3g}"
        )
        return text + (
            f" {name}{'/s' * (rate and signal in signals.space.relative)}" if name else ""
        )

    def _words(self, row: int, steps: int) -> str:
        alarm, model, frames = self._alarm, self._model, self._frames
        (check, signal), sizes = model.labels[row], model.ranges.sizes
        lasting = f"for {'at least ' * (steps >= MEMORY)}{steps * model.signals.period:.2g} s"
        latest = np.arange(-min(-(-steps // 3), round(model.scales[2]), len(frames.one.T)), 0)
        at, now, number = -1, frames.clean[signal, -1], partial(self._number, signal)
        if check in EXPECTATIONS:
            errors = (frames.clean[signal] - self._expected[row])[latest]
            at = latest[np.argsort(errors * np.sign(self._ratios[row]))[len(latest) // 2]]
            now, wanted = frames.clean[signal, at], self._expected[row, at]
            text = f"was {number(now, now - wanted)} {lasting}, "
            text += f"where {number(wanted, now - wanted)} was expected"
        elif check is FREEZE:
            text = f"was frozen at {number(now, sizes[signal] / 10)} {lasting}, "
            text += "where it was expected to vary"
        elif check is STEP:
            before = frames.raw[signal, -steps - 1 :][0]
            text = f"jumped to {number(now, now - before)} and stayed {lasting}, "
            text += f"where {number(before, now - before)} was expected"
        elif check is JUMP:
            poses = [pose.position for pose in model.signals.space.poses if signal in pose.position]
            axes = [*poses[0]] if poses else [signal]
            jumps = frames.jumps[axes, -1] * (sizes * model.signals.per_second)[axes]
            if self._unseen is not None and poses:
                jumps = self._unseen[axes]
            size = number(math.hypot(*jumps), rate=False)
            return f"jumped by {size} and stayed, as after a reset"
        elif check is NOISE:
            most = sizes[signal] * (alarm.centre[row] + alarm.change[0, :, row].min())
            noise = np.median(frames.noise[signal, latest]) / THIRD_DIFFERENCE_GAIN
            text = f"had noise of {number(noise / _NOISE_OF_MINIMUM)} {lasting}, "
            text += f"where less than {number(most / _NOISE_OF_MINIMUM)} was expected"
        elif check is checks.BIAS:
            mean = np.arctanh(min(abs(frames.innovation[signal, -steps:].mean()), 0.99))
            text = f"was about {number(SATURATION * mean * alarm.deviations[signal])} "
            text += f"{'above' if self._ratios[row] > 0 else 'below'} each prediction {lasting}"
        else:
            usual = alarm.centre[model.rows(checks.ENERGY)][signal] + 1e-3
            factor = math.sqrt(frames.energy[signal, -steps:].mean() / usual)
            text = f"missed each step's prediction by {factor:.2g} times the usual error {lasting}"
        return text + self._command(signal, at)

    def _command(self, signal: int, at: int) -> str:
        """The command that belongs to a channel, as it stood at the step that the reason quotes."""
        model, names, ranges = self._model, self._model.signals.names, self._model.ranges
        if signal >= model.signals.channels or not model.commands.any():
            return ""
        pulls = by_filter(abs(model.weights[signal])).sum(axis=0) * ranges.spans / ranges.sizes
        if signal in model.effort.signals:  # all commands bear on it, so its joint's name decides
            shared = [len({*words(name)} & {*words(names[signal])}) for name in names]
            pulls = shared + pulls / (1 + pulls.max())
        n = int(np.argmax(np.where(model.commands, pulls, -1)))
        return f" ({names[n]}: {self._number(n, self._frames.raw[n, at], ranges.sizes[n] / 10)})"
