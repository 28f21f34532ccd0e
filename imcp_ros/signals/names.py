"""What a signal's name says about it."""

import difflib
import re
from collections.abc import Iterable, Sequence

EULER = ("roll", "pitch", "yaw")

_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_RATE = re.compile(
    r"twist|velocit|speed|gyro|cmd_vel|(^|[\W_])(linear|angular|vel|v[xyz]?|omega)([\W_]|$)"
    r"|(^|[\W_])(dq|qd|qdot|q_dot|qvel)[\W_]?\d",
    re.I,
)
_ACCELERATION = re.compile(r"accel|(^|[\W_])acc[xyz]?([\W_]|$)")
_JOINT = re.compile(r"/(position|velocity|effort)$|^(?!observation\.|action\b).*\[(?!\d+\])")
_ELEMENT = re.compile(r"\[(?!\d+\])[^\]]*\]")
_ORIENTATION_STEM = re.compile(r"(q|q_d|quat|quaternion|orientation|rotation)[\W_]?$", re.I)
_QUATERNION_STEM = re.compile(rf"(^|[\W_]){_ORIENTATION_STEM.pattern}", re.I)
_POSITION_STEMS = ("position/", "translation/", "position.", "position_", "pos_", "p", "t", "")
_POSITIONS = [[stem + axis for axis in "xyz"] for stem in _POSITION_STEMS]
_POSITIONS += [[f"position[{index}]" for index in range(3)]]

# These read the words of a name, with one blank between them.
_CLOCK = (
    r"\b(time|timestamps?|stamp|uptime|clock|epoch|elapsed|millis|micros)\b|integral dt$"
    r"|^(dt|[mun]?secs?|nanosec|t [mun]s|i ?tow)$"
)
_COUNTER = (
    r"\b(seq|sequence|counter|count|cnt|tick|id|crc|checksum|heartbeat)$|\breset\b|^index( level|$)"
    r"|^(frame|episode|task|row|sample|seq|sequence|msg|message|packet) (index|idx|num|number|no)$"
)
_STATUS = (
    r"\b(status|mode|flags?|valid|type|frame|service|quality|health|technology|present|armed"
    r"|enabled|connected|code|version|label|anomaly|changepoint|fault|done|success|reward)$"
    r"|\b(arming|nav|system|landed|fix|safety|charging|fsm) state$|\b(status|error) ?(word|bits)$"
    r"|\b(clipping|satellites|sats|variance|accuracy|[ghpv]dop)\b|^(is|has) |^(gps |gnss )?fix$"
)
_BOOKKEEPING = re.compile(f"{_CLOCK}|{_COUNTER}|{_STATUS}")
_BOOKKEEPING_PART = re.compile(r"covariance|^layout/|(^|/)header/|(stamp|time\w*)/(nano)?sec$")
_WHEEL = re.compile(
    r"wheel|\b(tire|tyre|track|sprocket|axle|drive|caster|rotor|propeller)s?\b"
    r"|^(left|right) (motor |joint )*(position|encoder)"
)
_NOT_ROLLING = re.compile(r"steer|suspension|\b(drop|lift|error|delta|[xyz])\b")
_TICKS = re.compile(r"\b(ticks?|counts?|counter|pulses|encoders?|enc|odometer)\b")
_POSITION = re.compile(r"\b(positions?|pos|angles?)\b")
_UNIT = r"( (deg|rad)(s|rees|ians)?)?$"
_HEADING = re.compile(rf"(\b(yaw|hdg|compass|course|cog)|heading( true| magnetic)?){_UNIT}")
_COORDINATE = re.compile(rf"\b(lat|lon|lng|latitude|longitude){_UNIT}")
_QUANTITY = re.compile(
    r"\b(?:(?P<effort>effort|eff|torque|tau|moment|force|wrench|load|thrust(er)?|pwm|duty|amp"
    r"|(?<= )m ?a$"
    r"|cur(r|rent)?(?! ([xyz]|roll|pitch|yaw|heading|theta|goal|target|step|waypoint)\b))"
    r"|pos(e|ition)?|angle|orientation|translation|rotation|d{0,2}qd{0,2}|encoder|enc|tick|height"
    r"|vel(ocity|ocitie)?|speed|rate|rpm|twist|acc(el|eleration)?|gyro|temp(erature)?|volt(age)?"
    r"|charge|capacity|percentage|error(count)?|failure)s?\d*\b"
)
_NO_EFFORT = re.compile(r"\b(cpu\w*|max|min|limits?|enable|gain|k[pid])\b")
_COMMAND = re.compile(
    r"\b(cmd|command(s|ed)?|setpoint|target|u|input|action|control(?! (state|effort))|desired"
    r"|reference|throttle|steering|thrust(ers?)?|pwm|duty)\d*\b|\w (des|ref)$|^(q|dq|tau j) d \d+$"
)
_ACTUATOR = re.compile(
    r"^(?!.*\b(state|status|info)s?\b).*\b(motor|actuator|esc|rc ?out?|servo output)s?\d*\b"
)

# The first pattern that a name ends in gives its unit. PX4 says `q` and `xyz` for many things.
_AXIS = r"([/.][xyz]|\[[0-2]\])"
_PX4_PLACE = r"(local_position|vehicle_\w*odometry|trajectory_setpoint)\w*/"
_FIELD_UNITS = (
    (rf"(accel[/.]linear|linear_acceleration|accelerometer_m_s2){_AXIS}", "m/s^2"),
    (r"local_position\w*/(a[xyz]|acceleration\[\d\])", "m/s^2"),
    (rf"(accel[/.]angular|xyz_derivative|angular_acceleration\w*/xyz){_AXIS}", "rad/s^2"),
    (rf"(angular|angular_velocity(\w*/xyz)?|gyro_rad){_AXIS}", "rad/s"),
    (r"rates_setpoint\w*/(roll|pitch|yaw)|/(roll|pitch|yaw)speed|yaw_sp_move_rate", "rad/s"),
    (rf"linear{_AXIS}|{_PX4_PLACE}(v[xyz]|velocity{_AXIS})", "m/s"),
    (rf"(position|translation)[/.][xyz]|{_PX4_PLACE}([xyz]|position{_AXIS})", "m"),
    (r"(orientation|rotation|\bq(_d)?)[/.](roll|pitch|yaw)|(roll|pitch|yaw)_body", "rad"),
    (r"local_position\w*/(heading|yaw)", "rad"),
    (r"\bforce[/.][xyz]", "N"),
    (r"\btorque[/.][xyz]", "N m"),
    (r"magnetic_field[/.][xyz]", "T"),
    (r"/(latitude|longitude)", "deg"),
    (r"esc_current|battery\w*/current", "A"),
    (r"esc_voltage|battery\w*/voltage", "V"),
)
_WHEEL_UNITS = {"position": "rad", "velocity": "rad/s", "effort": "N m"}
_BRACKETED_UNIT = re.compile(
    r"[(\[](([mck]?m|rad|deg|°)(/(h|s(\^?2|²)?))?|[mk]?([AVWN]|Pa)|N ?m|rpm|bar|%|°C)[)\]]$"
)
_SUFFIX_UNIT = re.compile(r" (?:([mc]?m|rad|deg)(?:[ p](s2?))?|rpm|nm|ma|mv|kmp?h|dps)$")
_SPELT = {"nm": "N m", "ma": "mA", "mv": "mV", "kmh": "km/h", "kmph": "km/h", "dps": "deg/s"}


def words(name: str) -> list[str]:
    """The words of a name in lower case: `simTime [ms]` gives sim, time, ms."""
    return re.findall(r"[^\W_]+", _HUMP.sub(" ", name).lower())


def _phrase(name: str) -> str:
    """A topic that holds one number, such as /heading/data, names that number."""
    return " ".join(words(name.removesuffix("/data")))


def is_bookkeeping(field: str) -> bool:
    """A clock, a message counter, a status or a covariance, none of which the robot's motion sets.

    Only the last member counts, so a joint may have any name.
    """
    member = _phrase(re.sub(r"\[.*?\]|\(.*?\)", "", field).rpartition("/")[2])
    if counts_ticks(member) and (is_wheel(field) or re.search("enc|left|right|pulse", field, re.I)):
        return False
    return bool(_BOOKKEEPING_PART.search(field) or _BOOKKEEPING.search(member))


def is_wheel(field: str) -> bool:
    """A field of something that rolls without end."""
    return bool(_WHEEL.search(_phrase(field))) and not _NOT_ROLLING.search(_phrase(field))


def counts_ticks(field: str) -> bool:
    """An encoder's count: since its start, or since the last message."""
    return bool(_TICKS.search(_phrase(field)))


def is_joint_position(name: str) -> bool:
    """A joint's angle or travel, also as tables spell it: q1, actual_q_0, joint_2."""
    numbered = re.search(rf"\b(q|qpos|theta|joint) ?\d+{_UNIT}", _phrase(name))
    other = is_coordinate(name) or is_wheel(name) or is_effort(name)
    return bool(is_position(name) or (numbered and not is_rate(name))) and not other


def is_position(field: str) -> bool:
    """A position or an angle."""
    return bool(_POSITION.search(_phrase(field)))


def is_effort(name: str) -> bool:
    """A torque, a force, a current, a load, a thrust or a motor's command.

    The last quantity in the name decides: `current_position` is none, and `motor_current` is one.
    """
    phrase = _phrase(_ELEMENT.sub("", name))  # a joint's own name counts only in the last resort
    if is_bookkeeping(name) or _NO_EFFORT.search(phrase):
        return False
    quantities = list(_QUANTITY.finditer(phrase)) or list(_QUANTITY.finditer(_phrase(name)))
    return bool(quantities[-1]["effort"] if quantities else _ACTUATOR.search(phrase))


def is_command(name: str) -> bool:
    """A setpoint or a motor's command, and nothing that is measured."""
    phrase = _phrase(name)
    return bool(_COMMAND.search(phrase)) or (is_effort(name) and not _QUANTITY.search(phrase))


def unit(name: str, message_type: str | None = None) -> str | None:
    """A signal's unit, where its name ends in one, or a standard field or its message fixes it.

    A joint may turn or slide, so only a wheel has a unit.
    """
    if bracketed := _BRACKETED_UNIT.search(name):
        return bracketed[1]
    for pattern, fixed in _FIELD_UNITS:
        if re.search(f"({pattern})$", name):
            return fixed
    last, kind = name.rpartition("/")[2], (message_type or "").rpartition("/")[2]
    if last in _WHEEL_UNITS and kind in ("", "JointState") and name.count("/") > 2:
        return _WHEEL_UNITS[last] if is_wheel(name.split("/")[-2]) else None
    if kind in ("Pose2D", "Point", "PointStamped"):
        return "rad" if last == "theta" else "m"
    if not (suffix := _SUFFIX_UNIT.search(_phrase(last))):
        return None
    said = f"{suffix[1]}/{suffix[2].replace('2', '^2')}" if suffix[2] else suffix[0].strip()
    return _SPELT.get(said, said)


def angle_unit(name: str) -> str | None:
    """`deg` or `rad`, where the name ends in its unit."""
    found = re.search(_UNIT, " " + _phrase(name))
    return found[2] if found else None


def _tail(name: str, parts: int) -> str:
    """A topic such as /velocity_controller/odom says nothing of its fields."""
    return "/".join(_HUMP.sub("_", name).lower().split("/")[-parts:])


def is_rate(name: str) -> bool:
    """A velocity or an acceleration, which never drifts."""
    return bool(_RATE.search(_tail(name, 2)) or _ACCELERATION.search(_tail(name, 3)))


def is_velocity(name: str) -> bool:
    """It is zero at rest."""
    return is_rate(name) and not _ACCELERATION.search(_tail(name, 3))


def is_heading(name: str) -> bool:
    """An angle that wraps. A joint such as `shoulderYaw` or `positions[waist_yaw]` is none."""
    return bool(_HEADING.search(_phrase(name.lower()))) and not re.search(r"\[.+_yaw\]$", name)


def is_coordinate(name: str) -> bool:
    """A position, whose origin is arbitrary."""
    cartesian = re.search(r"(position|translation)[/.][xyz]$", name, re.I)
    return bool(cartesian or _COORDINATE.search(_phrase(name)))


def other_twist(field: str) -> str:
    """A Twist's field as a TwistStamped spells it, and the other way round."""
    return field.removeprefix("twist/") if field.startswith("twist/") else f"twist/{field}"


def is_joint(field: str) -> bool:
    """A field that is found by name, as a joint's is, and so may come in a message of its own.

    LeRobot's joints are none: they come all together, and often in degrees.
    """
    return bool(_JOINT.search(field))


def quaternions(fields: Sequence[str], topic: str) -> dict[str, tuple[str, ...]]:
    """The x, y, z and w fields of each quaternion, by the stem of its angles' names."""
    known, found = set(fields), {}
    for field in fields:
        if field.endswith("w"):
            stem, parts = field[:-1], tuple(field[:-1] + axis for axis in "xyzw")
        elif field.endswith("[0]") and f"{field[:-3]}[4]" not in known:  # PX4 puts w first
            stem, parts = field[:-3], tuple(f"{field[:-3]}[{index}]" for index in (1, 2, 3, 0))
        else:
            continue
        if known.issuperset(parts) and (_QUATERNION_STEM.search(stem) if stem else topic):
            found[angle_stem(stem)] = parts
    return found


def angle_stem(stem: str) -> str:
    """The start of the angles' names, for a quaternion whose fields start with `stem`."""
    return stem + "/" if stem[-1:].isalnum() else stem


def poses(names: Sequence[str]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The position and angle channels of each pose that the names spell out."""
    index = {name: channel for channel, name in enumerate(names)}
    found = []
    for name in names:
        heading = re.search(r"(?:^|(?<=[\W_]))(yaw|theta|heading)(_deg|_rad)?$", name)
        if not heading:
            continue
        stem = name[: heading.start()]
        base = _ORIENTATION_STEM.sub("", stem)
        spelt = [stem + angle + (heading[2] or "") for angle in EULER]
        angles = [index[angle] for angle in spelt if angle in index]
        position: list[int] = []
        for axes in _POSITIONS:
            if not position and base + axes[0] in index and base + axes[1] in index:
                position = [index.pop(base + axis) for axis in axes if base + axis in index]
        if len(angles) == 3 and len(position) != 2 and (position or base != stem):
            found.append((tuple(position), tuple(angles)))
        elif position:
            found.append((tuple(position[:2]), (index[name],)))
    return found


def position(names: Sequence[str]) -> tuple[int, int, int | None] | None:
    """The channels of the first x, y and perhaps z that can be drawn as a place."""
    index = {name: channel for channel, name in enumerate(names)}
    for name in names:
        if name.endswith("/position[0]") and name[:-2] + "1]" in index and "odometry" in name:
            return index[name], index[name[:-2] + "1]"], index.get(name[:-2] + "2]")
        stem = name[:-1]
        place = re.search(r"(^|/|(position|translation|point|pos)[\W_]|^[pt])x$", name)
        other = is_rate(name) or re.search(r"force|torque|vector", name)
        if place and stem + "y" in index and not other:
            return index[name], index[stem + "y"], index.get(stem + "z")
    return None


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the names closest to a misspelt one."""
    close = difflib.get_close_matches(name, list(known), n=3, cutoff=0)
    return f"The nearest names are {', '.join(close)}." if close else "There are no signals."
