"""A calibration in words, for the terminal and for the report."""

import textwrap

from imcp_ros.calibration.fit_timing import timing_facts
from imcp_ros.conformal.quantile import samples_needed
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.text import listed, printable

_LINE = 100


def percent(share: float | None) -> str:
    """A share, or a dash where there is none."""
    return "-" if share is None else f"{100 * share:.4g}%"


def duration(hours: float) -> str:
    """In the unit that suits."""
    if hours >= 1:
        return f"{hours:.3g} h"
    return f"{60 * hours:.3g} min" if hours >= 1 / 30 else f"{3600 * hours:.3g} s"


def _false_alarms(c: Calibration) -> str:
    hours, asked = c.summary["alarm_hours"], f"{c.false_alarms_per_hour:g} an hour asked for"
    if c.summary["alarm_thresholds"] == "supported":
        return f"{asked}, and supported by {duration(hours)} of data"
    shown = "Independent draws show no rate"
    if hours:
        shown = f"{duration(hours)} of data by itself supports about {1 / hours:,.3g} an hour"
    return (
        f"{asked}. {shown}; anything lower is extrapolated, by a margin. "
        f"{duration(c.summary['alarm_hours_needed'])} would support the rate"
    )


def _rounded(size: float) -> str:
    """To two digits, and as 150 and not 1.5e+02."""
    return f"{float(f'{size:.2g}'):g}"


def calibration_facts(c: Calibration) -> dict[str, str]:
    """What a person needs to know about a fresh calibration, by heading."""
    s, options = c.summary, c.provenance["options"]
    samples = f"{s['samples']} at {1 / c.period:.4g} Hz: {s['fitting']} to fit, "
    samples += f"{s['calibration']} to calibrate"
    guarantee = "exact: the samples are independent draws from the invariant measure"
    if c.guarantee != "exact":
        samples += f" (worth about {s['effective']} independent ones)"
        guarantee = "approximate: it holds while the robot works as it did in the log"
        if s["effective"] < samples_needed(c.alpha, options["confidence"]):
            guarantee += ", and is a rough figure, as the log is short"
    sure = f", with confidence {options['confidence']:g}" if options["confidence"] else ""
    tube = (
        f"{c.tube}; holds a path of {c.horizon} steps with probability {percent(1 - c.tube_alpha)}"
    )
    if s["lipschitz"]:
        tube += f" (L = {', '.join(f'{constant:.4g}' for constant in s['lipschitz'])})"
    still = s.get("still", ())
    motors = s.get("least_input_faults", {}).items()
    facts = {
        "Samples": samples,
        "Inputs": listed([name for name in c.inputs if name not in still]),
        **timing_facts(c),
        "Efforts": listed(s["efforts"]),
        "Least input faults": listed([f"{name} {_rounded(n)}" for name, n in motors if n]),
        "Never moved": listed(still),
        "Predictor": s["predictor"],
        "Quantile": f"{c.quantile:.4g} ({options['score']} score); covers "
        f"{percent(1 - c.alpha)} of healthy steps{sure}",
        "Tube": tube,
        "Guarantee": guarantee,
        "False alarms": _false_alarms(c),
        "Sensitivity lost": ". ".join(s.get("sensitivity_costs", ())),
    }
    return {heading: fact for heading, fact in facts.items() if fact}


def table(rows: list[list[str]]) -> list[str]:
    """Lines with aligned columns."""
    rows = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def channel_table(c: Calibration) -> tuple[str, list[list[str]]]:
    """The caption, and the header and a row for each channel that moved."""
    by_step, relative = c.summary["half_widths"], c.dynamics.space.relative
    steps = [f"step {step}" for step in by_step]
    rows = [["channel", "predicted as", *steps, "of range", "least fault"]]
    each = zip(c.channels, c.summary["kinds"], c.summary["least_faults"], strict=True)
    for index, (name, kind, least) in enumerate(each):
        size = "off" if name in c.summary["off"] else "no signal explains it"
        size = f"{_rounded(least)}{' a second' * (index in relative)}" if least else size
        halves, span = [half[index] for half in by_step.values()], c.summary["ranges"][index]
        share = percent(round(halves[-1] / span, 3)) if span else "-"
        if name not in c.summary["still"]:
            rows.append([name, kind, *(f"{half:.3g}" for half in halves), share, size])
    frame = " A pose's are along the robot's own axes." * bool(c.dynamics.space.poses)
    travel = f" (of its travel in {c.horizon} steps, unless it is a level)" * bool(relative)
    caption = (
        "For each channel, in its units: the tube's mean half-widths, the last as a share of the "
        f"channel's range{travel}, and the smallest lasting offset that is a fault.{frame} From "
        "50% on, the tube says no more than the range does. Where a signal may rightly stop short "
        "of its command, as a gripper does on an object, give --least-fault SIGNAL=off."
    )
    return caption, rows


def calibration_text(c: Calibration) -> str:
    """The summary that `imcp calibrate` prints."""
    facts = [[heading, printable(fact)] for heading, fact in calibration_facts(c).items()]
    caption, rows = channel_table(c)
    channels = ["", *textwrap.wrap(caption, _LINE), "", *table(rows)] if rows[1:] else []
    return "\n".join([*table(facts), *channels])
