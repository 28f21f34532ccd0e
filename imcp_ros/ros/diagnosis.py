"""What the monitor says of itself on /diagnostics, after REP 107."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from imcp_ros.monitor.verdict import Verdict
from imcp_ros.ros.feed import Problem
from imcp_ros.ros.judge import Judge
from imcp_ros.ros.watchdog import Watchdog

WARNING_SECONDS = 3.0
"""How long a passing trouble stays on show."""

_ONLY_COUNTED = ("gap", "early", "repeated", "jump")
_OVERLOAD = Problem(
    "overload",
    "Samples are being dropped: they come faster than they can be judged, or are lost on the way.",
)


def _hertz(period: float | None) -> str:
    return f"{1 / period:.4g}" if period else ""


def confirmed(verdict: Verdict) -> Problem:
    """The problem behind a verdict whose fault flag is up."""
    if verdict.cause == "model":
        return Problem("model", verdict.detail or "The model failed.")
    return Problem("fault", f"Fault confirmed. Suspects: {', '.join(verdict.suspects) or 'none'}.")


def _refusal(judge: Judge, within: float) -> Problem | None:
    """Why a step of the last seconds was not judged."""
    verdict = judge.refused
    if verdict is None or time.monotonic() - judge.refused_at > within:
        return None
    for feed in judge.feeds:
        if feed.source.topic in judge.missing:
            text = f"{feed.name} has no fresh value for a monitored field. Check its publisher."
            return feed.problem() or Problem("stale", text, feed.name)
    if verdict.cause == "model":
        return confirmed(verdict)
    topic = judge.feeds[0].name
    observed = _hertz(judge.monitor.observed_period)
    if verdict.cause == "rate" and observed:
        text = (
            f"{topic} runs at {observed} Hz, but was calibrated at "
            f"{_hertz(judge.calibration.period)} Hz. Restore that rate, or calibrate again."
        )
        return Problem("rate", text, topic)
    return Problem(
        str(verdict.cause), f"A step of {topic} was not judged: {verdict.detail}.", topic
    )


def why_stale(judge: Judge, watchdog: Watchdog, overloaded: bool) -> Problem:
    """The likeliest reason that no step has been judged."""
    states = [feed for feed in judge.feeds if feed.source.is_state]
    for feed in states:
        if problem := feed.problem():
            return problem
    if overloaded:
        return _OVERLOAD
    if problem := _refusal(judge, min(watchdog.silence(), WARNING_SECONDS + watchdog.timeout)):
        return problem
    if watchdog.clock_stopped:
        return Problem("clock", "use_sim_time is set, and /clock does not advance.", "/clock")
    name = min(states, key=lambda feed: feed.last.received if feed.last else 0.0).name
    text = f"{name} is stale: no step within {watchdog.timeout:g} s. Check its publisher."
    return Problem("stale", text, name)


def warning(judge: Judge, overloaded: bool) -> Problem | None:
    """What deserves a look while the monitor has no fault."""
    if not judge.recent:
        topic = judge.feeds[0].name
        return Problem("starting", f"No step of {topic} has been judged yet.", topic)
    if overloaded:
        return _OVERLOAD
    for feed in judge.feeds:
        # A command that never comes may count as zero, and so would go unnoticed.
        if (feed.unreadable or feed.last is None) and (problem := feed.problem()):
            return problem
    problem = _refusal(judge, WARNING_SECONDS)
    if problem and problem.cause not in _ONLY_COUNTED:
        return problem
    if judge.last and judge.last.notice:
        return Problem("notice", judge.last.notice)
    return None


def figures(judge: Judge, fault: Verdict | None) -> dict[str, object]:
    """The status's values, other than the cause. One that has no data behind it is empty."""
    recent = judge.recent
    return {
        "suspects": ", ".join(fault.suspects) if fault else "",
        "onset": f"{fault.onset:.3f}" if fault and fault.onset is not None else "",
        "notice": (judge.last and judge.last.notice) or "",
        "coverage": f"{1 - sum(recent) / len(recent):.4f}" if recent else "",
        "target_coverage": f"{1 - judge.calibration.alpha:.4f}",
        "rate": _hertz(judge.monitor.observed_period),
        "calibrated_rate": _hertz(judge.calibration.period),
        "timeout": f"{judge.timeout:g}",
        "dropped": sum(feed.dropped for feed in judge.feeds),
        **{f"steps_{name}": count for name, count in judge.monitor.counts.items()},
        "calibration": judge.path,
    }


def status(name: str, fault: bool, problem: Problem | None, values: dict[str, object]) -> Any:
    """ERROR exactly while ~/fault is true, and WARN for any other problem."""
    level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
    cause, text, topic = problem or Problem("", "The state follows its calibration.")
    values = {"cause": cause, "topic": topic, **values}
    return DiagnosticStatus(
        level=DiagnosticStatus.ERROR if fault else level,
        name=name,
        message=text,
        hardware_id="none",
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )
