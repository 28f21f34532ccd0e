"""Raising, holding and clearing the flags."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.checks import FAST_SCALES, SUBTLE
from imcp_ros.alarm.flags import MEMORY, NOTICE_STEPS, QUIET, Flags, Stretch
from imcp_ros.alarm.frames import Frames
from imcp_ros.alarm.reason import Finding
from imcp_ros.alarm.residuals import Residuals
from imcp_ros.arrays import Bools, Floats

_FAULT_SECONDS, _CHANGE_SECONDS, _HOLD_STEPS = 1.0, 3.0, 4
"""A flag falls once its evidence has been away for this long, and at least so many steps."""
_NEARLY = 0.7
"""Of its threshold. A mean that has come so far shows the deviation too, and holds its flag."""
_REVIEWED_AT_ONCE = 256

Seen = tuple[float, Floats, Frames]
"""A step's time, its state, and the frames up to it."""
Scene = Callable[[int], Seen]
"""Gives that for one of the steps under review."""


class Watcher:
    """An alarm at work on whole stretches. `stepper.Stepper` adds the way for single steps."""

    def __init__(self, alarm: Alarm) -> None:
        self.flags, self.latched = QUIET, False
        self._alarm, self._model, self._means = alarm, alarm.model, alarm.start
        self._framer, self._residuals = alarm.model.framer(), Residuals(alarm.model, alarm.centre)
        self._jumps = self._framer.jumps
        self._past: Frames | None = None
        self._subtle = alarm.model.rows(*SUBTLE)
        self._holding = self._suspected = alarm.model.watched
        """The means that can hold the flag, and the rows whose mere change is enough for that."""
        self._cleared_at = -math.inf
        self._hold = self._hold_left = self._notice_left = 0

    def restart(self) -> None:
        """The next step does not follow the last one. The evidence so far is kept."""
        self._jumps.broken = True

    def reset(self) -> None:
        """Clear the flags, and forget the evidence and where the robot was."""
        self.flags, self._notice_left, self._jumps.last = QUIET, 0, None
        self.forget()

    def forget(self, rows: Bools | bool = True) -> None:
        """Forget the evidence alone, of all rows or of some."""
        self._means = np.where(rows, self._alarm.start, self._means)

    def expect(self, stretch: Stretch) -> Floats:
        """What is expected of each signal at each step. It takes the place of `run`."""
        return self._alarm.expected(self._framer.take(stretch))

    def run(self, stretch: Stretch) -> Iterator[tuple[int, Flags]]:
        """Take many steps, and yield the flags at each one on which they change."""
        frames, count, done = self._framer.take(stretch), len(stretch.t), 0
        age = self._framer.age - count
        features, (upper, lower) = self._residuals.of(frames, age), self._alarm.limits
        past = self._past if age else None

        def scene(step: int) -> Seen:
            upto = frames.cut(slice(max(done + step + 1 - MEMORY, 0), done + step + 1))
            seen = (upto if past is None else past.then(upto)).cut(slice(-MEMORY, None))
            return float(stretch.t[done + step]), stretch.states[:, done + step], seen

        while done < count:
            stop = count if self.flags is QUIET else done + _REVIEWED_AT_ONCE
            means = self._model.running_means(features[:, done:stop], self._means)
            if self.flags is QUIET:
                near = (means.max(axis=2) > upper) | (means.min(axis=2) < lower)
                beyond = (means[near] > upper[near, None]) | (means[near] < lower[near, None])
                calm = int(np.append(beyond.any(axis=0), True).argmax())
                self._means, done = means[..., calm - 1] if calm else self._means, done + calm
                means = means[..., calm : calm + _REVIEWED_AT_ONCE]
            if done < count:
                means, flags = means.transpose(2, 0, 1), self.flags
                for step in self._review(
                    means, stretch.t[done : done + len(means)].tolist(), scene
                ):
                    if self.flags != flags:
                        yield done + step, (flags := self.flags)
                done += step + 1
        done = 0
        self._past = scene(count - 1)[2]

    def _review(self, means: Floats, times: list[float], scene: Scene) -> Iterator[int]:
        """Update the flags, and yield, step by step. It stops early when a flag has cleared."""
        ratios, notices = self._alarm.ratios(means), self._model.notices
        noticed = (ratios.change > 1).any(axis=1) & notices
        ratios.change[..., notices] = 0
        tops = (each.max(axis=(1, 2)).tolist() for each in ratios)
        for step, (t, change, fault) in enumerate(zip(times, *tops, strict=True)):
            self._note(noticed[step])
            flags, cleared, self._means = self.flags, False, means[step]
            if fault > 1 and not flags.fault:
                self._raise(ratios.fault[step], means[step], scene(step), fault=True)
            elif flags.fault or flags.change:
                lasts = ratios.change[step, self._holding & self._suspected].max(initial=0) > 1
                lasts |= ratios.fault[step, self._holding].max() > _NEARLY
                cleared = self._hold_or_clear(t, lasts=lasts)
            elif change > 1:
                self._raise(ratios.change[step], means[step], scene(step), fault=False)
            yield step
            if cleared:
                return

    def _hold_or_clear(self, t: float, *, lasts: bool) -> bool:
        """Whether the flag fell. The slow means would raise it again, so they start afresh."""
        flags = self.flags
        self._hold_left = self._hold if lasts else self._hold_left - 1
        if self._hold_left > 0 or (flags.fault and self.latched):
            return False
        self.flags = Flags(notice=flags.notice) if flags.notice else QUIET
        self._cleared_at = t if flags.fault else self._cleared_at
        self.forget(flags.fault or self._subtle)  # the rest may yet add up to a fault
        return True

    def _note(self, noticed: Bools) -> None:
        """Raise the notice of a row that is past its threshold, or let the last one run out."""
        if noticed[row := noticed.argmax()]:
            self._notice_left = NOTICE_STEPS
            if not self.flags.notice:
                check, signal = self._model.labels[row]
                notice = self._model.signals.notice(signal, check.notice)
                self.flags = self.flags._replace(notice=notice)
        elif self._notice_left:
            self._notice_left -= 1
            if not self._notice_left:
                flags = self.flags._replace(notice=None)
                self.flags = QUIET if flags == QUIET else flags

    def _raise(self, ratios: Floats, means: Floats, seen: Seen, *, fault: bool) -> None:
        (t, state, frames), alarm = seen, self._alarm
        highest = ratios.argmax(axis=0), np.arange(ratios.shape[1])
        signed = np.copysign(ratios.clip(0), means - alarm.start)[highest]
        unseen = self._jumps.unseen[1] if self._jumps.unseen[0] == t else None
        # A fault that has cleared is no part of this one. Time may have jumped back since.
        found = Finding(alarm, frames, state, signed, abs(t - self._cleared_at), unseen)
        onset = t - found.seconds
        self.flags = Flags(fault, found.suspects, onset, self.flags.notice, not fault, found.reason)
        # A mean that is much slower than the one that showed it would hold the flag for too long.
        fastest = int(np.argmax(ratios.max(axis=1) > _NEARLY))
        quick = np.arange(len(ratios))[:, None] < max(fastest + 2, FAST_SCALES)
        self._holding = quick | (~self._subtle & (not fault))
        self._suspected = (alarm.model.owners == found.signal) | (not fault)
        seconds = _FAULT_SECONDS if fault else _CHANGE_SECONDS
        self._hold = self._hold_left = round(max(seconds / alarm.model.signals.period, _HOLD_STEPS))
