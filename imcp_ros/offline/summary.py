"""A calibration and a replay in words, for the terminal."""

from typing import Any

from imcp_ros.monitor.calibration import Calibration
from imcp_ros.offline.cautions import listed

_MOST_EVENTS = 10


def percent(share: float | None) -> str:
    """A share, or a dash where there is none."""
    return "-" if share is None else f"{100 * share:.4g}%"


def duration(hours: float) -> str:
    """In the unit that suits."""
    if hours >= 1:
        return f"{hours:.3g} h"
    return f"{60 * hours:.3g} min" if hours >= 1 / 30 else f"{3600 * hours:.3g} s"


def calibration_facts(c: Calibration) -> dict[str, str]:
    """What a person needs to know about a fresh calibration, by heading."""
    s, options = c.summary, c.provenance["options"]
    samples = f"{s['samples']} at {1 / c.period:.4g} Hz: {s['fitting']} to fit, "
    samples += f"{s['calibration']} to calibrate"
    if c.guarantee == "exact":
        guarantee = "exact: the samples are independent draws from the invariant measure"
    else:
        samples += f" (worth about {s['effective']} independent ones)"
        guarantee = "approximate: it holds while the robot works as it did in the log"
    sure = f", with confidence {options['confidence']:g}" if options["confidence"] else ""
    tube = (
        f"{c.tube}; holds a path of {c.horizon} steps with probability {percent(1 - c.tube_alpha)}"
    )
    if s["lipschitz"]:
        tube += f" (L = {', '.join(f'{constant:.4g}' for constant in s['lipschitz'])})"
    alarm = f"{c.false_alarms_per_hour:g} an hour asked for; "
    if s["alarm_thresholds"] == "supported":
        alarm += f"supported by {duration(s['alarm_hours'])} of data"
    else:
        source = duration(s["alarm_hours"]) if s["alarm_hours"] else "independent draws"
        alarm += (
            f"extrapolated from {source} ({duration(s['alarm_hours_needed'])} would support it)"
        )
    if s["settling"]:
        alarm += (
            f"; the runs begin with a transient, so levels are checked after {s['settling']:.3g} s"
        )
    return {
        "Samples": samples,
        **({"Inputs": listed(c.inputs)} if c.inputs else {}),
        "Predictor": s["predictor"],
        "Quantile": f"{c.quantile:.4g} ({options['score']} score); covers "
        f"{percent(1 - c.alpha)} of healthy steps{sure}",
        "Tube": tube,
        "Guarantee": guarantee,
        "False alarms": alarm,
    }


def _table(rows: list[list[str]]) -> list[str]:
    rows = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def calibration_text(c: Calibration) -> str:
    """The summary that `imcp calibrate` prints."""
    by_step = c.summary["half_widths"]
    rows = [["channel", "predicted as", *(f"step {step}" for step in by_step)]]
    for index, (name, kind) in enumerate(zip(c.channels, c.summary["kinds"], strict=True)):
        rows.append([name, kind, *(f"{half[index]:.3g}" for half in by_step.values())])
    frame = ", a pose's in its body frame" if c.dynamics.space.poses else ""
    facts = _table([list(fact) for fact in calibration_facts(c).items()])
    return "\n".join([*facts, "", f"Mean half-widths in the state's units{frame}:", *_table(rows)])


def replay_verdict(figures: dict[str, Any]) -> str:
    """One sentence. It never says that all is well about a log that was not judged."""
    faults = sum(len(log["faults"]) for log in figures["logs"])
    blind = sum(log["steps"] < log["unknown"] or not log["steps"] for log in figures["logs"])
    if faults:
        return f"FAULT: {faults} confirmed in {figures['steps']} judged steps."
    if blind:
        total = figures["steps"] + figures["unknown"]
        where = f", too few in {blind} of the logs" if len(figures["logs"]) > 1 else ""
        return f"UNKNOWN: {figures['steps']} of {total} steps could be judged{where}."
    return f"No fault in {figures['steps']} judged steps."


def _events(log: dict[str, Any]) -> list[str]:
    lines = [
        f"  fault from {f['start']:.2f} s to {f['end']:.2f} s{'' if f['cleared'] else ' (the end)'}"
        f", onset about {f['onset']:.2f} s; suspects: {listed(f['channels'])}"
        for f in log["faults"]
    ]
    lines += [
        f"  notice from {n['start']:.2f} s to {n['end']:.2f} s: {n['text']}" for n in log["notices"]
    ]
    if len(lines) > _MOST_EVENTS:
        lines[_MOST_EVENTS:] = [f"  and {len(lines) - _MOST_EVENTS} more, which --json lists"]
    return [log["path"], *lines] if lines else []


def replay_text(figures: dict[str, Any]) -> str:
    """The summary that `imcp replay` prints."""
    largest = max(log["largest_ratio"] or 0 for log in figures["logs"])
    facts = [
        ["Steps", f"{figures['steps']} judged, {figures['unknown']} not judged"],
        ["Violations", f"{figures['violations']}, with ratios up to {largest:.3g}"],
        ["Coverage", f"{percent(figures['coverage'])} (target {percent(1 - figures['alpha'])})"],
        [
            "Path coverage",
            f"{percent(figures['tube_coverage'])} (target {percent(1 - figures['tube_alpha'])})",
        ],
    ]
    events = [line for log in figures["logs"] for line in _events(log)]
    return "\n".join([replay_verdict(figures), *events, "", *_table(facts)])
