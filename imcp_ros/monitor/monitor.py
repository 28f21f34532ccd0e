"""The monitor, which judges one sample at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import hypot, nan
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from imcp_ros.alarm.versions import watch_steps
from imcp_ros.conformal.tube import Tube
from imcp_ros.errors import ImcpError, ModelError
from imcp_ros.limits import LARGEST
from imcp_ros.monitor.forecast import Forecaster
from imcp_ros.monitor.schedule import Schedule, Waits
from imcp_ros.monitor.scorer import Scorer
from imcp_ros.monitor.track import Track
from imcp_ros.monitor.verdict import Verdict
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.models import ModelSpec, bind
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.signals.clock import CAUSES, LATE

_DETAILS = {
    "warmup": "the predictor is gathering its history",
    "gap": "samples are missing before this one",
    "early": "the sample came less than half a period after the last",
    "repeated": "the sample repeats the last one, or its time",
    "jump": "time jumped back",
}


def bound_dynamics(calibration: Calibration, model: ModelSpec | None) -> Dynamics:
    """The calibration's predictor, with the user's model in it where it needs one."""
    dynamics, layout = calibration.dynamics, calibration.dynamics.layout
    if model is None and dynamics.model is not None:
        return dynamics
    bound = bind(calibration.model, model, layout.channels, layout.inputs)
    return replace(dynamics, model=bound) if layout.extras else dynamics


def _widened(make: Callable[..., Tube], factor: float, *recipe: Any) -> Tube:
    tube = make(*recipe)
    tube.half_widths = factor * tube.half_widths
    return tube


def _floats(value: Any, names: tuple[str, ...], what: str) -> list[float]:
    """The slow way in, for anything but a float vector of the right length."""
    try:
        vector = np.asarray(() if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ImcpError(f"The {what} must be numbers, not {value!r}.") from None
    if len(vector) != len(names):
        wanted = f"{len(names)}: {', '.join(names)}" if names else "none"
        raise ImcpError(f"The {what} has {len(vector)} values, but the calibration has {wanted}.")
    values: list[float] = vector.tolist()
    return values


class Monitor:
    """Judges each state against the calibration, and predicts the tube of the next ones.

    `model` is the user's own, where the calibration was made with an ONNX file or a callable.
    With `latch`, a fault stays until `reset`. `lower`, `upper` and `tolerance` give each verdict
    its `next_trigger`, and `triggered` says that samples come only when that asks for them.
    """

    def __init__(
        self,
        calibration: Calibration,
        *,
        model: ModelSpec | None = None,
        latch: bool = False,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        tolerance: ArrayLike | None = None,
        triggered: bool = False,
    ) -> None:
        if not isinstance(calibration, Calibration):
            raise ImcpError("Monitor needs a Calibration. For a file, use Calibration.load(path).")
        self.calibration = calibration
        self._dynamics = dynamics = bound_dynamics(calibration, model)
        layout = dynamics.layout
        self._channels, self._inputs = layout.channels, layout.inputs
        # A scheduled wait is judged against the tube, and not as one long step.
        limits = calibration.spacings._replace(longest=LATE) if triggered else calibration.spacings
        self._track = Track(calibration, dynamics, limits)
        scorer = Scorer(calibration)
        self._score, self._quantile = scorer.score, calibration.quantile
        self._watch = watch_steps(calibration.alarm, layout, scorer.innovations)
        self._watch.latched = self._latch = latch
        self._forecaster = Forecaster(calibration, dynamics)
        self._tube = self._forecaster.tube
        scheduled = not (lower is None and upper is None and tolerance is None)
        self._schedule = Schedule(calibration, lower, upper, tolerance) if scheduled else None
        self._waits = Waits(calibration, self._track, self._watch) if triggered else None
        # A model can fail anywhere along its rollout, and that must show in the verdict.
        self._eager = scheduled or triggered or dynamics.model is not None
        self._t = nan
        self._pending: Tube | None = None
        self._judged = self._violations = 0
        self._unjudged = dict.fromkeys(CAUSES, 0)

    @property
    def counts(self) -> dict[str, int]:
        """How many steps were judged, were violations, and were left unjudged for each cause."""
        return {"judged": self._judged, "violations": self._violations, **self._unjudged}

    @property
    def observed_period(self) -> float | None:
        """The recent mean spacing of the samples, in seconds."""
        return self._track.clock.observed_period

    def reset(self) -> None:
        """Clear the alarm."""
        self._watch.reset()
        if self._waits:
            self._waits.reset()

    def pause(self, t: float) -> Verdict:
        """Pass over the sample at `t`. The history restarts, and an alarm clears unless latched."""
        if not (self._latch and self._watch.flags.fault):
            self.reset()
        self._track.pause()
        return self._unknown(t)

    def compared(self) -> tuple[list[float], list[float]] | None:
        """Each channel's expected and measured motion at the last sample, if that was judged."""
        track = self._track
        if track.window is None or not track.whole:
            return None
        return self._watch.expected(track.window).tolist(), [*map(float, track.motion)]

    def update(
        self,
        t: float,
        state: ArrayLike,
        input: ArrayLike | None = None,
        silence: Sequence[float] | None = None,
    ) -> Verdict:
        """Judge the state at time `t`. `input` is the command that acts from now on.

        `silence` gives the seconds since each input was last sent, where a sender can go silent.
        """
        track, watch = self._track, self._watch
        x, u = self._vectors(state, input)
        window = track.take(t, x, u, silence)
        if window is None:
            return self._pass_over(t)
        # Predict this step from its history, and score the error.
        ratio = self._score(window, track.widening) / self._quantile
        # Tell the alarm.
        watch.step(t, track, ratio, silence)
        self._t = t
        if self._eager or not ratio <= 1 or track.widening != 1:
            return self._finish(t, ratio, track.jump() if ratio > 1 else None)
        self._judged += 1
        # The verdict makes the tube from this window, when it is read.
        return Verdict(t, False, ratio, watch.flags, (self._tube, window, x))

    def plan(self, inputs: ArrayLike, *, commit: bool = False) -> Tube:
        """The tube from the last state under planned inputs, (steps, inputs). Row 0 acts now.

        It holds if the plan is carried out, and resembles the commands in the calibration data.
        With `commit` the next sample is judged by this plan, and not by the last update's input.
        """
        count, horizon = self._inputs, self.calibration.horizon
        try:
            plan = np.array(inputs, dtype=float)
        except (TypeError, ValueError):
            raise ImcpError(f"A plan must be rows of {count} numbers, not {inputs!r}.") from None
        plan = plan[:, None] if plan.ndim == 1 and count == 1 else plan
        if not count:
            raise ImcpError("This calibration has no inputs to plan. Calibrate with inputs.")
        if plan.ndim != 2 or plan.shape[1] != count or not 1 <= len(plan) <= horizon:
            raise ImcpError(
                f"A plan has 1 to {horizon} rows of {count} inputs, not the shape {plan.shape}."
            )
        if not (abs(plan) < LARGEST).all():
            raise ImcpError("The plan holds NaN or an infinite value. Plan finite inputs.")
        track = self._track
        if track.window is None or track.state is None or track.cause == "rate":
            raise ImcpError(
                f"A plan needs {self.calibration.history} consecutive samples. Call update first."
            )
        whole = np.vstack([plan, np.tile(plan[-1], (horizon - len(plan), 1))])
        tube = self._forecaster.planned_tube(self._t, track.window, track.state, whole)
        tube.centers = tube.centers[: len(plan)]
        tube.half_widths = track.widening * tube.half_widths[: len(plan)]
        if commit:
            track.commit(plan[0])
            self._pending = tube
        return tube

    def _vectors(self, state: Any, inputs: Any) -> tuple[list[float], list[float]]:
        """Both as lists of floats, by a short way for the usual kinds."""
        try:
            x = state.tolist() if type(state) is ndarray else [*state]
            u = [] if inputs is None else inputs.tolist() if type(inputs) is ndarray else [*inputs]
            if len(x) == self._channels and len(u) == self._inputs:
                hypot(*x, *u)  # it takes nothing but numbers
                return x, u
        except TypeError:
            pass
        names = self.calibration.channels, self.calibration.inputs
        return _floats(state, names[0], "state"), _floats(inputs, names[1], "input")

    def _pass_over(self, t: float) -> Verdict:
        """The verdict of a sample that does not follow a whole history."""
        track = self._track
        if track.cause != "repeated":
            self._watch.restart()
            if track.state is not None:
                self._t = t
                return self._finish(t, nan, track.detail)
        return self._unknown(t)

    def _finish(self, t: float, ratio: float, jump: str | None) -> Verdict:
        """The verdict of a valid sample that needs more than its score."""
        track, recipe = self._track, None
        if self._waits:
            ratio = self._waits.follow(t, ratio, self._pending)
        if track.window is not None and track.cause != "rate":
            recipe = partial(_widened, self._tube, track.widening), track.window, track.state
        verdict = Verdict(t, ratio > 1, ratio, self._watch.flags, recipe)
        if self._eager:
            try:
                self._pending = verdict.tube
            except ModelError as error:
                track.break_off("model", str(error))
                return self._unknown(t)
        if ratio != ratio:
            verdict = self._unknown(t)
            verdict._recipe, verdict._tube = recipe, self._pending
        else:
            self._judged += 1
            self._violations += ratio > 1
        verdict.jump = jump
        if self._schedule:
            verdict.next_trigger = self._schedule.wait(self._pending)
        return verdict

    def _unknown(self, t: float) -> Verdict:
        """The verdict of a sample that is not judged, for the track's cause."""
        track, flags = self._track, self._watch.flags
        cause, detail = track.cause or "warmup", track.detail
        if track.state is None:
            self._pending = None
        if cause == "model":
            flags = flags._replace(fault=True, change=False, reason=detail)
            self._watch.flags = flags if self._latch else self._watch.flags
        elif cause == "rate":
            now, then = 1 / (self.observed_period or nan), 1 / self.calibration.period
            detail = f"samples come at {now:.3g} Hz, but the calibration is for {then:.3g} Hz"
        self._unjudged[cause] += 1
        verdict = Verdict(t, None, nan, flags, None)
        verdict.cause, verdict.detail = cause, detail or _DETAILS[cause]
        verdict.next_trigger = self._schedule.wait(None) if self._schedule else None
        return verdict
