"""Reading the quantile file, and checking every field of it."""

import json
import math
import re
from pathlib import Path

import numpy as np

from imcp_ros import __version__
from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.version1.alarm import AlarmV1
from imcp_ros.alarm.versions import AnyAlarm
from imcp_ros.conformal.joint import AnyWidths, JointTube, Widths
from imcp_ros.conformal.regressors import Regressors
from imcp_ros.conformal.window import Layout
from imcp_ros.errors import ImcpError
from imcp_ros.limits import MAX_CHANNELS, MAX_HORIZON, MAX_LAGS, MAX_QUANTILE_FILE_BYTES
from imcp_ros.predictors import models
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.products import Products
from imcp_ros.quantile_file.alarm import read_alarm, read_version1
from imcp_ros.quantile_file.contents import GUARANTEES, TUBES, Contents
from imcp_ros.quantile_file.fields import POSITIVE, Field, FieldError
from imcp_ros.quantile_file.wiring import read_timeout, read_timing, read_wiring
from imcp_ros.quantile_file.writer import FORMAT_VERSION
from imcp_ros.signals.poses import PlanarPose, Pose, SpatialPose
from imcp_ros.signals.space import Space

_REMEDY = "Copy the file again, or make a new one with `imcp calibrate`."


def _pose(field: Field, size: int) -> Pose:
    position, angles = field["position"].indices(size), field["angles"].indices(size)
    if (len(position), len(angles)) not in ((2, 1), (3, 3), (0, 3)):
        field.refuse(
            "two coordinates and one angle, or three angles with three coordinates or none"
        )
    kind = PlanarPose if len(angles) == 1 else SpatialPose
    return kind(position, angles, field["turn"].number())


def _space(field: Field, size: int) -> Space:
    angles = [
        (a["channel"].integer(0, size - 1), a["turn"].number()) for a in field["angles"].items()
    ]
    poses = tuple(_pose(item, size) for item in field["poses"].items())
    space = Space(size, field["increments"].indices(size), tuple(angles), poses)
    if len(set(space.relative)) < len(space.relative):
        field.refuse("a list that names each channel once")
    return space


def _model(field: Field, layout: Layout) -> models.ModelRecord | None:
    if field.value is None:
        return None
    kind = field["kind"].text((models.MATRICES, models.ONNX, models.CALLABLE))
    shape = layout.channels, layout.channels + layout.inputs + 1
    return models.ModelRecord(
        kind,
        field["name"].text(),
        field["sha256"].text() if kind == models.ONNX else None,
        field["matrix"].array(*shape) if kind == models.MATRICES else None,
    )


def _products(field: Field, layout: Layout) -> Products | None:
    if field.value is None:
        return None
    size = layout.channels + layout.inputs
    pairs = tuple(
        (a.integer(0, size - 1), b.integer(0, size - 1), unsigned.flag())
        for a, b, unsigned in (item.items(3, 3) for item in field["pairs"].items())
    )
    return Products(pairs, field["lower"].array(size), field["upper"].array(size))


def _predictor(
    field: Field, space: Space, inputs: int
) -> tuple[Dynamics, models.ModelRecord | None]:
    extras, depth = field["extras"].integer(0, MAX_CHANNELS), field["depth"].integer(1, MAX_LAGS)
    layout = Layout(space.size, inputs, extras, depth)
    model, products = _model(field["model"], layout), _products(field["products"], layout)
    if model is not None:
        possible = [space.size] if model.matrix is None else [space.size, 0]
    else:
        possible = [len(products.pairs) if products else 0]
    if extras not in possible or (model and products):
        field["extras"].refuse("the number of products, or of the model's outputs")
    return Dynamics(space, layout, field["weights"].array(space.size, layout.size), products), model


def _widths(field: Field, layout: Layout, horizon: int) -> AnyWidths:
    channels = layout.channels
    shape = field["shape"].array(channels, horizon, least=POSITIVE)
    if "regressors" not in field.mapping() and "scales" not in field.mapping():
        return Widths(shape, field["scale"].scale(channels, layout.size))
    filters = field["regressors"]["filters"].array(None, layout.depth)
    bounds = (
        field["regressors"][key].array(len(filters), layout.width) for key in ("lower", "upper")
    )
    size, direct = len(filters) * layout.width, field["forecast"].value is not None
    return JointTube(
        Regressors(filters, *bounds),
        field["forecast"].array(channels, horizon, size) if direct else None,
        field["scales"].array(channels, 2, size - layout.width + direct * channels),
        shape,
        field["ceiling"].array(channels, horizon, least=POSITIVE),
    )


def _contents(root: Field) -> Contents:
    version = root["format_version"].integer(1, 2**63)
    if version > FORMAT_VERSION:
        raise ImcpError(
            f"its format_version is {version}, and imcp_ros {__version__} reads up to "
            f"{FORMAT_VERSION}. It comes from a newer release: upgrade imcp_ros."
        )
    wiring = read_wiring(root["signals"])
    space = _space(root["space"], len(wiring.states))
    dynamics, model = _predictor(root["predictor"], space, len(wiring.inputs))
    layout, horizon = dynamics.layout, root["horizon"].integer(1, MAX_HORIZON)
    tube, whitening = root["tube"], root["score"]["whitening"].array(space.size, space.size)
    if not (np.diag(whitening) > 0).all():
        root["score"]["whitening"].refuse("positive on its diagonal")
    try:
        widths = _widths(tube["held"], layout, horizon)
    except FieldError as error:
        raise FieldError(f"{error} (the field horizon is {horizon})") from None
    period, quantile = root["period"].number(), root["quantile"].number()
    scale = root["score"]["scale"].scale(space.size, layout.size)
    signals = Signals(tuple(c.name for c in (*wiring.states, *wiring.inputs)), space, period)
    alarm: AnyAlarm
    if version == 1:
        stored = read_version1(root["alarm"], layout)
        alarm = AlarmV1(signals, dynamics, scale, whitening, quantile, *stored)
    else:
        alarm = read_alarm(root["alarm"], signals, version)
    planned = tube["planned"]
    return Contents(
        period=period,
        alpha=root["alpha"].number(0, 1),
        quantile=quantile,
        tube=tube["kind"].text(TUBES),
        tube_alpha=tube["alpha"].number(0, math.nextafter(1, 2)),
        guarantee=root["guarantee"].text(GUARANTEES),
        false_alarms_per_hour=root["alarm"]["false_alarms_per_hour"].number(),
        warnings=tuple(item.text() for item in root["warnings"].items()),
        wiring=wiring,
        dynamics=dynamics,
        model=model,
        scale=scale,
        whitening=whitening,
        widths=widths,
        planned_widths=widths if planned.value is None else _widths(planned, layout, horizon),
        alarm=alarm,
        timing=read_timing(root.optional("timing"), space.size),
        timeout=read_timeout(root.optional("input_timeout"), layout.inputs),
        summary=root["summary"].mapping(),
        provenance=_provenance(root["provenance"]),
    )


def _provenance(field: Field) -> dict[str, object]:
    for log in field["logs"].items():
        log["sha256"].text()
        for key in ("start", "end"):
            if log[key].value is not None:
                log[key].number(-POSITIVE)
    return field.mapping()


def _parse(path: Path) -> object:
    try:
        if path.exists() and not path.is_file():
            raise ImcpError("it is not a file. Give the .json file that `imcp calibrate` wrote.")
        if path.stat().st_size > MAX_QUANTILE_FILE_BYTES:
            raise ImcpError(f"it is over {MAX_QUANTILE_FILE_BYTES // 2**20} MiB. {_REMEDY}")
        return json.loads(path.read_bytes())
    except OSError as error:
        raise ImcpError(
            f"{error.strerror}. Check its path, or make one with `imcp calibrate`."
        ) from None
    except json.JSONDecodeError as error:
        keys = re.findall(r'"(\w+)":', error.doc[max(0, error.pos - 2**20) : error.pos])
        near = f", in or after the field {keys[-1]}" if keys else ""
        raise ImcpError(
            f"it is cut short or is not JSON (line {error.lineno}{near}). {_REMEDY}"
        ) from None
    except (UnicodeDecodeError, RecursionError):
        raise ImcpError(f"it is not JSON text. {_REMEDY}") from None


def read(path: Path) -> Contents:
    """The calibration in the file at `path`."""
    try:
        return _contents(Field(_parse(path)))
    except FieldError as error:
        raise ImcpError(f"Cannot use the quantile file {path}: {error}. {_REMEDY}") from None
    except ValueError as error:
        raise ImcpError(f"Cannot use the quantile file {path}: {error}") from None
