"""The alarm's part of the quantile file, in each format version."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from imcp_ros.alarm.alarm import OFF, Alarm
from imcp_ros.alarm.checks import (
    BIAS,
    COMMANDED,
    ENERGY,
    FREEZE,
    NOISE,
    RANGE,
    REDUNDANCY,
    SCALES,
    SCORE,
    STEP,
    Model,
)
from imcp_ros.alarm.effort import DEGREE, PARTS, Effort, slope_count
from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.alarm.regression import targets
from imcp_ros.alarm.version1.alarm import KINDS, NOTICES, TOTAL, AlarmV1, Checks
from imcp_ros.alarm.version1.thresholds import Thresholds
from imcp_ros.alarm.versions import AnyAlarm
from imcp_ros.arrays import Floats
from imcp_ros.conformal.window import Layout
from imcp_ros.quantile_file.fields import POSITIVE, Field


def alarm_document(alarm: AnyAlarm) -> dict[str, Any]:
    """The fields that `read_alarm` or `read_version1` reads."""
    if isinstance(alarm, AlarmV1):
        thresholds = {k: v for k, v in asdict(alarm.thresholds).items() if k != "notices"}
        return {"checks": asdict(alarm.checks), "thresholds": thresholds}
    model, arrays = alarm.model, {name: getattr(alarm, name) for name in Alarm.__annotations__}
    del arrays["model"]
    fitted = {"weights": model.weights, "bounds": model.bounds, "unexplained": model.unexplained}
    return asdict(model.ranges) | fitted | {"effort": asdict(model.effort)} | arrays


def _effort(field: Field, signals: Signals) -> Effort:
    efforts = field["signals"].indices(len(signals.names))
    angles = field["angles"].indices(signals.channels)
    if len(set(efforts)) < len(efforts):
        field["signals"].refuse("a list that names each signal once")
    slopes = slope_count(signals, efforts)
    factors = field["factors"].array(None, 3 * len(signals.names) + 1 + len(angles) + slopes)
    kinds = tuple(item.integer(0, len(factors)) for item in field["kinds"].items(2, 2))
    terms = [row.indices(len(factors)) for row in field["terms"].items(DEGREE, DEGREE)]
    if len({*map(len, terms)}) > 1:
        field["terms"].refuse("rows of one length")
    shape = len(efforts), len(terms[0])
    weights = [each.array(*shape) for each in field["weights"].items(PARTS, PARTS)]
    return Effort(efforts, angles, factors, kinds, np.array(terms, int), np.array(weights))


def _thresholds(field: Field, rows: int) -> list[Floats]:
    change, fault = (
        field[k].array(2, len(SCALES), rows, least=POSITIVE) for k in ("change", "fault")
    )
    if (fault < change).any():
        field["fault"].refuse("at least as large as the field change")
    return [field["centre"].array(rows), change, fault]


def _rescaled(model: Model, fault: Floats) -> Floats:
    """Thresholds from minutes of data, for allowances that version 2 made after averaging.

    These factors keep its false and its found faults on the real runs of docs/results.md.
    """
    expectations = np.where(fault > 0.5, 1.2, 0.9)
    factors = np.where(
        model.rows(COMMANDED, REDUNDANCY), expectations, 1 + 0.3 * model.rows(ENERGY)
    )
    rescaled: Floats = np.where(fault < OFF, fault * factors, OFF)
    return np.maximum(rescaled, model.least * model.rows(REDUNDANCY))


def _from_version2(field: Field, signals: Signals, ranges: Ranges) -> tuple[Model, list[Floats]]:
    """Its rows keep their thresholds, and the checks that it did not have are off."""
    channels, every = signals.channels, len(signals.names)
    weights = field["weights"].array(2, channels, 3 * every + 1).reshape(2 * channels, -1)
    bounds = field["bounds"].array(2, 3 * every + 1)[:, :-1]
    model = Model(signals, ranges, weights, Effort.none(signals), bounds, np.zeros(0))
    kinds = COMMANDED, REDUNDANCY, NOISE, STEP, FREEZE, BIAS, ENERGY
    old = [(check, n) for check in kinds for n in range(channels)] + [(SCORE, -1)]
    old += [(RANGE, n) for n in range(every)] + [(NOISE, n) for n in range(channels, every)]
    rows, count = [*map(model.labels.index, old)], len(model.labels)
    unexplained, centre = np.ones(count), np.zeros(count)
    change, fault = np.full((2, 2, len(SCALES), count), OFF)
    unexplained[rows[: 2 * channels]] = field["unexplained"].array(2, channels, least=0).ravel()
    centre[rows], change[..., rows], fault[..., rows] = _thresholds(field, len(old))
    if (fault[..., model.rows(SCORE)] >= OFF).all():
        fault = _rescaled(model, fault)
    change = np.minimum(change, fault)
    return replace(model, unexplained=unexplained), [centre, change, fault]


def read_alarm(field: Field, signals: Signals, version: int) -> Alarm:
    """The alarm of format version 2 or later."""
    channels, every = signals.channels, len(signals.names)
    ranges = Ranges(
        field["middles"].array(every),
        field["spans"].array(every, least=0),
        field["ranges" if version == 2 else "sizes"].array(every, least=POSITIVE),
        field["paces"].array(2, least=POSITIVE),
        () if version == 2 else field["seams"].indices(every),
    )
    if version == 2:
        model, rows = _from_version2(field, signals, ranges)
    else:
        effort = _effort(field["effort"], signals)
        expectations = sum(map(len, targets(signals, effort.signals)))
        weights = field["weights"].array(expectations, 3 * every + 1)
        model = Model(
            signals, ranges, weights, effort, field["bounds"].array(2, 3 * every), np.zeros(0)
        )
        model = replace(model, unexplained=field["unexplained"].array(len(model.labels), least=0))
        rows = _thresholds(field, len(model.labels))
    mixing = field["mixing"].array(channels, channels)
    return Alarm(model, mixing, field["deviations"].array(channels, least=0), *rows)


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
