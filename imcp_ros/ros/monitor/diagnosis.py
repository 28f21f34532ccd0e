"""Why the monitor is not OK, and the figures that go with it on /diagnostics."""

import math
import time

from imcp_ros.monitor.verdict import Verdict
from imcp_ros.ros.monitor.judge import Judge
from imcp_ros.ros.monitor.watchdog import Watchdog
from imcp_ros.ros.reporter import WARNING_SECONDS, Problem

_COMMAND_SECONDS = 0.5
"""A first command that comes within this time of the first state is not late."""
_ONLY_COUNTED = ("gap", "early", "repeated", "jump")


def _hertz(period: float | None) -> str:
    return f"{1 / period:.4g}" if period else ""


def _lately(moment: float, within: float = WARNING_SECONDS) -> bool:
    return time.monotonic() - moment < within


def _sentence(verdict: Verdict) -> str:
    return f"{str(verdict.reason).rstrip('.')}."


def alarm(judge: Judge, verdict: Verdict, confirmed: bool = False) -> Problem:
    """The problem behind a verdict whose fault flag is up."""
    if verdict.cause == "model":
        return Problem("model", verdict.detail or "The model failed.")
    if not confirmed:
        return Problem("grace", f"Not confirmed, as a pause may explain it: {_sentence(verdict)}")
    text = f"Fault confirmed: {_sentence(verdict)}"
    if wiring := _wiring(judge):
        return Problem("fault", f"{text} The wiring may be to blame: {wiring.text}", wiring.topic)
    return Problem("fault", text)


def _wiring(judge: Judge) -> Problem | None:
    """A topic that cannot be heard. A command whose sender has merely left is no such thing."""
    for feed in judge.feeds:
        problem = feed.problem()
        if problem and (problem.cause != "no_publisher" or feed.last is None):
            return problem
    return None


def _overload(judge: Judge, watchdog: Watchdog) -> Problem | None:
    if _lately(watchdog.held_up_at):
        text = (
            f"The monitor itself was stopped or too busy for {watchdog.held_up:.1f} s. "
            "Check the load on its computer."
        )
        return Problem("overload", text)
    if _lately(judge.dropped_at):
        text = "Samples are being dropped: they come faster than the monitor can judge them."
        return Problem("overload", text)
    return None


def _refusal(judge: Judge, within: float) -> Problem | None:
    """Why a step of the last seconds was not judged."""
    if judge.refusal is None or not _lately(judge.refusal.at, within):
        return None
    verdict, topic = judge.refusal.verdict, judge.feeds[0].name
    for feed in judge.feeds:
        if feed.source.topic in judge.refusal.missing:
            text = f"{feed.name} has no fresh value for a monitored field. Check its publisher."
            return feed.problem() or Problem("stale", text, feed.name)
    if verdict.cause == "model":
        return alarm(judge, verdict)
    observed = _hertz(judge.monitor.observed_period)
    if verdict.cause == "rate" and observed:
        text = (
            f"{topic} runs at {observed} Hz, but was calibrated at "
            f"{_hertz(judge.calibration.period)} Hz. Restore that rate, or calibrate again."
        )
        return Problem("rate", text, topic)
    text = f"A step of {topic} was not judged: {verdict.detail}."
    return Problem(str(verdict.cause), text, topic)


def why_stale(judge: Judge, watchdog: Watchdog) -> Problem:
    """The likeliest reason that no step has been judged."""
    states = [feed for feed in judge.feeds if feed.source.is_state]
    within = min(watchdog.silence(), WARNING_SECONDS + watchdog.timeout)
    found = [
        *(feed.problem() for feed in states),
        _overload(judge, watchdog),
        _refusal(judge, within),
    ]
    if problem := next(filter(None, found), None):
        return problem
    if watchdog.clock_stopped:
        return Problem("clock", "use_sim_time is set, and /clock does not advance.", "/clock")
    oldest = min(states, key=lambda feed: feed.heard_at)
    heard_at, name = oldest.heard_at, oldest.name
    if judge.last and judge.last.cause == "warmup" and _lately(heard_at, watchdog.timeout):
        return Problem("starting", f"{name} is arriving, and will be judged in a moment.", name)
    why = ", though the robot was told to move" if oldest.source.wakes_within else ""
    text = f"{name} is stale: no step within {watchdog.timeout:g} s{why}. Check its publisher."
    return Problem("stale", text, name)


def at_rest(judge: Judge) -> Problem:
    """Why nothing is judged, while a topic is silent at rest."""
    if unheard := judge.unheard_commands():
        return _no_command(judge, unheard[0].name)
    name = next(feed.name for feed in judge.feeds if feed.source.wakes_within)
    text = f"{name} is silent at rest, as it was in the calibration, so nothing is judged."
    return Problem("rest", text, name)


def _no_command(judge: Judge, name: str) -> Problem:
    text = f"No command has come on {name} yet, so nothing is judged."
    return _wiring(judge) or Problem("no_command", text, name)


def _waiting(judge: Judge) -> Problem | None:
    """Why no step is being judged, though the input is not stale."""
    if (
        judge.last
        and judge.last.cause == "no_command"
        and not _lately(judge.began, _COMMAND_SECONDS)
    ):
        silent = [feed for feed in judge.feeds if feed.source.topic in judge.aligner.missing]
        return _no_command(judge, (silent or judge.feeds)[-1].name)
    if judge.judged_at == -math.inf:
        name = judge.feeds[0].name
        return Problem("starting", f"No step of {name} has been judged yet.", name)
    return None


def warning(judge: Judge, watchdog: Watchdog) -> Problem | None:
    """What deserves a look while the monitor has no fault."""
    if problem := _waiting(judge) or _overload(judge, watchdog) or _wiring(judge):
        return problem
    if _lately(judge.jumped_at):
        return Problem("jump", f"{judge.jump}. Did its driver restart?", judge.feeds[0].name)
    if judge.last and judge.last.change:
        return Problem("change", f"A change, not a fault: {_sentence(judge.last)}")
    problem = _refusal(judge, WARNING_SECONDS)
    if problem and problem.cause not in _ONLY_COUNTED:
        return problem
    if judge.last and judge.last.notice:
        return Problem("notice", judge.last.notice)
    return None


def figures(judge: Judge, raised: Verdict | None) -> dict[str, object]:
    """The status's values, other than the cause. One that has no data behind it is empty."""
    recent, last = judge.recent, judge.last
    flagged = raised or (last if last and last.change else None)
    return {
        "reason": (flagged and flagged.reason) or "",
        "suspects": ", ".join(flagged.suspects) if flagged else "",
        "onset": f"{flagged.onset:.3f}" if flagged and flagged.onset is not None else "",
        "notice": (last and last.notice) or "",
        "coverage": f"{1 - sum(recent) / len(recent):.4f}" if recent else "",
        "target_coverage": f"{1 - judge.calibration.alpha:.4f}",
        "rate": _hertz(judge.monitor.observed_period),
        "calibrated_rate": _hertz(judge.calibration.period),
        "timeout": f"{judge.timeout:g}",
        "dropped": judge.dropped,
        "pose_jumps": judge.pose_jumps,
        "stamps_stuck": str(judge.aligner.stuck).lower(),
        **{f"steps_{name}": count for name, count in judge.monitor.counts.items()},
        "calibration": judge.path,
    }
