"""The signals and their timing, as the quantile file holds them."""

import math
from dataclasses import asdict, astuple
from typing import Any

from imcp_ros.limits import MAX_CHANNELS
from imcp_ros.quantile_file.contents import Contents
from imcp_ros.quantile_file.fields import POSITIVE, Field
from imcp_ros.signals.names import EULER
from imcp_ros.signals.pace import Timing
from imcp_ros.signals.timeout import Timeout
from imcp_ros.signals.wiring import Channel, Source, Wiring

_TIMING_KEYS = ("weights", "usual_travel", "usual_strain", "gain")
"""The file's names for the fields of `Timing`."""


def _limit(seconds: float) -> float | None:
    return None if math.isinf(seconds) else seconds


def _sources(calibration: Contents) -> list[dict[str, Any]]:
    return [
        asdict(source) | {"max_ages": [*map(_limit, source.max_ages)]}
        for source in calibration.wiring.sources
    ]


def wiring_document(c: Contents) -> dict[str, Any]:
    """The fields that the readers below read."""
    return {
        "signals": {
            "states": [asdict(channel) for channel in c.wiring.states],
            "inputs": [asdict(channel) for channel in c.wiring.inputs],
            "sources": _sources(c),
            "stamped": c.wiring.stamped,
        },
        "timing": c.timing and dict(zip(_TIMING_KEYS, astuple(c.timing), strict=True)),
        "input_timeout": c.timeout and asdict(c.timeout) | {"latest": _limit(c.timeout.latest)},
    }


def _source(field: Field) -> Source:
    fields = tuple(item.text() for item in field["fields"].items(1, 8 * MAX_CHANNELS))
    ages = field["max_ages"].items(len(fields), len(fields))
    wakes = field.optional("wakes_within")
    return Source(
        field["topic"].text(),
        field["type"].optional_text(),
        fields,
        field["is_state"].flag(),
        tuple(math.inf if age.value is None else age.number(-POSITIVE) for age in ages),
        field["paired"].flag(),
        None if wakes.value is None else wakes.number(),
    )


def _channel(field: Field, sources: dict[str, Source]) -> Channel:
    topic, angle = field["topic"].text(list(sources)), field["angle"].optional_text(EULER)
    count = 4 if angle else 1
    fields = tuple(item.text(sources[topic].fields) for item in field["fields"].items(count, count))
    return Channel(field["name"].text(), topic, fields, angle)


def read_wiring(field: Field) -> Wiring:
    listed = [_source(item) for item in field["sources"].items(1, 2 * MAX_CHANNELS)]
    sources = {source.topic: source for source in listed}
    if len(sources) < len(listed) or listed[0].paired:
        field["sources"].refuse("a list of different topics, the first of them not paired")
    states, inputs = (
        tuple(_channel(item, sources) for item in field[key].items(least, MAX_CHANNELS))
        for key, least in (("states", 1), ("inputs", 0))
    )
    return Wiring(states, inputs, tuple(listed), field["stamped"].flag())


def read_timing(field: Field, channels: int) -> Timing | None:
    if field.value is None:
        return None
    weights = tuple(field["weights"].array(channels, least=0).tolist())
    return Timing(weights, *(field[key].number(-POSITIVE) for key in _TIMING_KEYS[1:]))


def read_timeout(field: Field, inputs: int) -> Timeout | None:
    if field.value is None:
        return None
    earliest = field["earliest"].number()
    latest = math.inf if field["latest"].value is None else field["latest"].number(earliest)
    return Timeout(field["inputs"].indices(inputs), earliest, latest)
