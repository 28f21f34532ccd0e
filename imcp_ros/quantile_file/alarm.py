"""The alarm's part of the quantile file, in each format version."""

from dataclasses import asdict
from typing import Any

from imcp_ros.alarm.agreement import Units
from imcp_ros.alarm.alarm import Alarm
from imcp_ros.alarm.checks import SCALES, Model
from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.version1.alarm import KINDS, NOTICES, TOTAL, AlarmV1, Checks
from imcp_ros.alarm.version1.thresholds import Thresholds
from imcp_ros.alarm.versions import AnyAlarm
from imcp_ros.conformal.window import Layout
from imcp_ros.quantile_file.fields import POSITIVE, Field


def alarm_document(alarm: AnyAlarm) -> dict[str, Any]:
    """The fields that `read_alarm` or `read_version1` reads."""
    if isinstance(alarm, AlarmV1):
        thresholds = {k: v for k, v in asdict(alarm.thresholds).items() if k != "notices"}
        return {"checks": asdict(alarm.checks), "thresholds": thresholds}
    arrays = {name: value for name, value in vars(alarm).items() if name in Alarm.__annotations__}
    del arrays["model"]
    return asdict(alarm.model.units) | {"weights": alarm.model.weights} | arrays


def read_alarm(field: Field, signals: Signals, version: int) -> Alarm:
    """The alarm of format version 2."""
    channels, every = signals.channels, len(signals.names)
    units = Units(
        field["middles"].array(every),
        field["spans"].array(every, least=0),
        field["ranges"].array(every, least=POSITIVE),
    )
    model = Model(signals, units, field["weights"].array(2, channels, 3 * every + 1))
    change, fault = (
        field[key].array(2, len(SCALES), len(model.labels), least=POSITIVE)
        for key in ("change", "fault")
    )
    if (fault < change).any():
        field["fault"].refuse("at least as large as the field change")
    return Alarm(
        model,
        mixing=field["mixing"].array(channels, channels),
        deviations=field["deviations"].array(channels, least=0),
        unexplained=field["unexplained"].array(2, channels, least=0),
        bounds=field["bounds"].array(2, 3 * every + 1),
        paces=field["paces"].array(2, least=POSITIVE),
        centre=field["centre"].array(len(model.labels)),
        change=change,
        fault=fault,
    )


def _checks(field: Field, layout: Layout) -> Checks:
    window, channels = layout.size + layout.width, layout.channels
    numerators = field["numerators"].array(None, window)
    summed = field["summed"].integer(0, len(numerators))
    count = len(numerators) - summed + channels + 2
    labels = []
    for kind, channel in (item.items(2, 2) for item in field["labels"].items(count, count)):
        named = channels + (layout.inputs if kind.text(KINDS) in NOTICES else 0)
        labels.append((kind.text(), channel.integer(-(kind.text() == TOTAL), named - 1)))
    return Checks(
        numerators,
        field["denominators"].scale(len(numerators), window),
        summed,
        field["mixing"].array(channels, channels),
        field["score_unit"].number(),
        tuple(labels),
        field["settling"].integer(0, 10**9),
    )


def read_version1(alarm: Field, layout: Layout) -> tuple[Checks, Thresholds]:
    """The alarm of format version 1."""
    checks, field = _checks(alarm["checks"], layout), alarm["thresholds"]
    scales = field["scales"].array(len(field["scales"].items(1, 16)), least=1)
    centre = field["centre"].array(2 * len(checks.labels))
    upper, lower = (field[side].array(len(scales), len(centre)) for side in ("upper", "lower"))
    if (upper <= centre).any():
        field["upper"].refuse("above the centre")
    if (lower >= centre).any():
        field["lower"].refuse("below the centre")
    return checks, Thresholds(scales, centre, upper, lower, checks.notices)
