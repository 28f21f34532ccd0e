"""The tube as RViz draws it."""

from typing import Any, TypeAlias

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from imcp_ros.arrays import Floats
from imcp_ros.conformal.tube import Tube
from imcp_ros.monitor.verdict import Verdict

Position: TypeAlias = tuple[int, int, int | None]

_MOST_STEPS = 20
"""A longer tube is thinned out, since each box is costly to build."""
_THINNEST = 0.002
"""Metres. RViz warns of a box without thickness."""
_HEALTHY = ColorRGBA(r=0.1, g=0.6, b=0.9, a=0.3)
_VIOLATION = ColorRGBA(r=1.0, g=0.7, b=0.0, a=0.4)
_FAULT = ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.5)


def _points(rows: Floats, position: Position) -> list[list[float]]:
    """x, y and z at evenly spread steps that end with the last."""
    stride = -(-len(rows) // _MOST_STEPS)
    shown = rows[::-stride][::-1].tolist()
    return [[0.0 if index is None else row[index] for index in position] for row in shown]


def _poses(tube: Tube, position: Position) -> list[Any]:
    return [Pose(position=Point(x=x, y=y, z=z)) for x, y, z in _points(tube.centers, position)]


def path(header: Any, tube: Tube, position: Position) -> Any:
    """The tube's centres."""
    poses = [PoseStamped(header=header, pose=pose) for pose in _poses(tube, position)]
    return Path(header=header, poses=poses)


def boxes(header: Any, tube: Tube, position: Position, verdict: Verdict) -> Any:
    """A box for each step, coloured by the verdict. They vanish when the monitor stops."""
    colour = _FAULT if verdict.fault else _VIOLATION if verdict.violation else _HEALTHY
    lifetime = Duration(sec=1)
    sizes = _points((2 * tube.half_widths).clip(_THINNEST), position)
    drawn = [
        Marker(
            header=header,
            ns="tube",
            id=step,
            type=Marker.CUBE,
            pose=pose,
            scale=Vector3(x=x, y=y, z=z or _THINNEST),
            color=colour,
            lifetime=lifetime,
            frame_locked=True,
        )
        for step, (pose, (x, y, z)) in enumerate(zip(_poses(tube, position), sizes, strict=True))
    ]
    return MarkerArray(markers=drawn)
