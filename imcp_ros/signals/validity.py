"""The fields by which a message says that its own fix is invalid."""

import re
from collections.abc import Callable
from typing import NamedTuple

_PLACE = r"(lat|lon|lng|alt)(itude|gitude)?(_\w+| ?[(\[].+)?"
_RULES = (
    # The fields, the flags beside them, and a flag's least valid value.
    (rf"{_PLACE}|track|speed|climb", ("status/status", "status.status", "status_status"), 0),
    (_PLACE, ("status", "fix_status"), 0),  # a NavSatFix in a table: -1 is no fix
    (rf"{_PLACE}|height|vel(_\w+)?", ("fix_type", "fixType"), 2),  # MAVLink, PX4 and u-blox
    (_PLACE, ("fix_quality", "gps_qual", "fix", "gps_fix", "has_fix", "valid"), 1),  # NMEA
    ("lat|lon", ("lat_lon_valid",), 1),  # the rest are PX4's estimates
    ("alt", ("alt_valid",), 1),
    ("[xy]", ("xy_valid",), 1),
    ("z", ("z_valid",), 1),
    ("v[xy]", ("v_xy_valid",), 1),
    ("vz", ("v_z_valid",), 1),
)


class Validity(NamedTuple):
    """A value counts only in messages whose field `flag` is at least `least`."""

    flag: str
    least: int


def validity_of(field: str, exists: Callable[[str], object]) -> Validity | None:
    """The flag that marks a field as valid. `exists` says which fields its topic has."""
    for pattern, flags, least in _RULES:
        if match := re.fullmatch(rf"(.*[/._])??(?:{pattern})", field, re.IGNORECASE):
            for flag in flags:
                for spelt in (flag, flag.upper(), flag.title()):
                    if exists(name := (match[1] or "") + spelt):
                        return Validity(name, least)
    return None
