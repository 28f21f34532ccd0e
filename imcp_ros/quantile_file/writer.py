"""Writing the quantile file. docs/quantile-file.md describes it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from imcp_ros.alarm.version1.alarm import AlarmV1
from imcp_ros.errors import ImcpError
from imcp_ros.files import replacing
from imcp_ros.limits import MAX_QUANTILE_FILE_BYTES
from imcp_ros.quantile_file.alarm import alarm_document
from imcp_ros.quantile_file.contents import Contents
from imcp_ros.quantile_file.wiring import wiring_document

FORMAT_VERSION = 3
_LINE = 100
_OPTIONAL = ("ceiling", "timing", "input_timeout")
"""Left out where null, so that a file of version 1 is written back as it was."""


def _document(c: Contents) -> dict[str, Any]:
    dynamics = c.dynamics
    return {
        "format_version": 1 if isinstance(c.alarm, AlarmV1) else FORMAT_VERSION,
        "period": c.period,
        "alpha": c.alpha,
        "quantile": c.quantile,
        "horizon": c.horizon,
        "guarantee": c.guarantee,
        "warnings": c.warnings,
        "summary": c.summary,
        "provenance": c.provenance,
        **wiring_document(c),
        "space": {
            "increments": dynamics.space.increments,
            "angles": [
                {"channel": channel, "turn": turn} for channel, turn in dynamics.space.angles
            ],
            "poses": [asdict(pose) for pose in dynamics.space.poses],
        },
        "predictor": {
            "depth": dynamics.layout.depth,
            "extras": dynamics.layout.extras,
            "model": asdict(c.model) if c.model else None,
            "products": asdict(dynamics.products) if dynamics.products else None,
            "weights": dynamics.weights,
        },
        "score": {"scale": asdict(c.scale), "whitening": c.whitening},
        "tube": {
            "kind": c.tube,
            "alpha": c.tube_alpha,
            "held": asdict(c.widths),
            "planned": None if c.planned_widths is c.widths else asdict(c.planned_widths),
        },
        "alarm": {"false_alarms_per_hour": c.false_alarms_per_hour, **alarm_document(c.alarm)},
    }


def _plain(value: Any) -> Any:
    """Most entries of the matrices are zero, which is shortest as an integer."""
    if isinstance(value, np.ndarray):
        return np.where(value == 0, np.array(0, object), value).tolist()
    return value.item()


def _text(value: Any, indent: str = "") -> str:
    """JSON with a line for each key and each row, so that people and diffs can read it."""
    value = _plain(value) if isinstance(value, np.ndarray) else value
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [
            f"{inner}{json.dumps(key)}: {_text(item, inner)}"
            for key, item in value.items()
            if item is not None or key not in _OPTIONAL
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    flat = json.dumps(value, allow_nan=False, default=_plain, separators=(",", ":"))
    long = isinstance(value, list | tuple) and len(flat) > _LINE
    if long and not isinstance(value[0], float | int | None):
        return "[\n" + ",\n".join(inner + _text(item, inner) for item in value) + f"\n{indent}]"
    return flat


def write(calibration: Contents, path: Path) -> None:
    """Write the file atomically."""
    text = _text(_document(calibration)) + "\n"
    if len(text) > MAX_QUANTILE_FILE_BYTES:
        raise ImcpError(
            f"The quantile file would be over {MAX_QUANTILE_FILE_BYTES // 2**20} MiB, which the "
            "monitor refuses. Use fewer signals or lags, or a shorter horizon."
        )
    with replacing(path) as stream:
        stream.write(text)
