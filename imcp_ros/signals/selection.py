"""From the SIGNAL words that a user writes to channels."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NoReturn

from imcp_ros.errors import ImcpError
from imcp_ros.signals import names
from imcp_ros.signals.cdr.schema import TWISTS
from imcp_ros.signals.records import Topic, signal_name
from imcp_ros.signals.wiring import Channel

_ABOUT_ESTIMATE = re.compile(
    r"(delta|ref|hagl)_.+|.+_(var|max|global|bitfield|for_control)|e[pv][hv]|dead_reckoning"
)
"""Beside a reset counter, PX4 keeps the size of the last reset, an origin, errors and limits."""


def _measurements(topic: Topic) -> list[str]:
    fields = [field for field in topic.fields if not names.is_bookkeeping(field)]
    if any(field.endswith("reset_counter") for field in topic.fields):
        return [field for field in fields if not _ABOUT_ESTIMATE.fullmatch(field)]
    return fields


def default_fields(topic: Topic) -> tuple[str, ...]:
    """What a bare topic takes. The rule reads the fields, so it holds for a table too."""
    fields = _measurements(topic)
    if topic.name and "state" in fields:  # in a message, that of a state machine
        fields.remove("state")
    if "linear_acceleration/x" in fields:  # many an Imu leaves its orientation empty
        fields = [field for field in fields if not field.startswith("orientation/")]
    motion = [field for field in fields if not field.endswith(("/effort", "[effort]"))]
    return tuple(motion or fields or topic.fields)


def words_for(topic: Topic, signals: Sequence[str]) -> list[str]:
    """A few words that select just these signals of a topic: its name, or those of whole arrays."""
    if topic.name and {signal_name(topic.name, f) for f in default_fields(topic)} == set(signals):
        return [topic.name]
    partial = {signal.partition("[")[0] for signal in set(topic.signals).difference(signals)}
    stems = {signal: signal.partition("[")[0] for signal in signals}
    return list(dict.fromkeys(s if stem in partial else stem for s, stem in stems.items()))


class Catalog:
    """Every channel that a log offers: its fields, and the angles of its quaternions."""

    def __init__(
        self,
        topics: Sequence[Topic],
        aliases: Mapping[str, Mapping[str, str]] | None = None,
        found_as: Mapping[str, str] | None = None,
    ) -> None:
        """`aliases` gives other names for each topic's fields, and `found_as` for topics."""
        self._found_as = found_as or {}
        self._aliases = {
            signal_name(topic, alias): signal_name(topic, field)
            for topic, own in (aliases or {}).items()
            for alias, field in own.items()
        }
        self._topics = {topic.name: topic for topic in topics}
        self._channels: dict[str, Channel] = {}
        self._angles: dict[tuple[str, ...], list[Channel]] = {}
        for topic in topics:
            for field in topic.fields:
                name = signal_name(topic.name, field)
                self._channels[name] = Channel(name, topic.name, (field,))
            for stem, parts in names.quaternions(topic.fields, topic.name).items():
                self._add_quaternion(topic.name, stem, parts)

    def _add_quaternion(self, topic: str, stem: str, parts: tuple[str, ...]) -> list[Channel]:
        angles = [Channel(signal_name(topic, stem + a), topic, parts, a) for a in names.EULER]
        self._channels.update((angle.name, angle) for angle in angles)
        self._angles[tuple(signal_name(topic, part) for part in parts)] = angles
        return angles

    def select(self, words: Sequence[str]) -> list[Channel]:
        """The channels that the words name, in order. A whole quaternion becomes its angles."""
        chosen = {channel.name: channel for channel in self._match(words)}
        becomes = {
            part: angles
            for parts, angles in self._angles.items()
            if all(part in chosen for part in parts)
            for part in parts
        }
        channels = (new for name, old in chosen.items() for new in becomes.get(name, [old]))
        return list(dict.fromkeys(channels))

    def offers(self, word: str) -> bool:
        """Whether a word selects anything."""
        return bool(self._find(word))

    def spelling(self, signal: str) -> Channel | None:
        """The channel of this name, or the only one that is spelt much like it."""
        found = [signal] if signal in self._channels else self._alike(signal, self._channels)
        return self._channels[found[0]] if found else None

    def exactly(self, channels: Sequence[Channel]) -> list[Channel]:
        """This log's channels of the same names."""
        return [self.spelling(each.name) or self._refuse(each.name) for each in channels]

    def pose(self, words: Sequence[str]) -> list[Channel]:
        """The channels of a declared pose. Of four or seven, the last four are x, y, z and w."""
        found = self._match(words)
        if len(found) not in (4, 7):
            return found
        parts = found[-4:]
        if len({part.topic for part in parts}) > 1 or any(part.angle for part in parts):
            raise ImcpError(
                f"--pose {','.join(words)}: the last four must be the x, y, z and w of one "
                "quaternion. For angles, give x,y,yaw or x,y,z,roll,pitch,yaw."
            )
        fields = tuple(part.fields[0] for part in parts)
        angles = self._angles.get(tuple(part.name for part in parts))
        stem = names.angle_stem(fields[-1])
        return found[:-4] + (angles or self._add_quaternion(parts[0].topic, stem, fields))

    def _match(self, words: Sequence[str]) -> list[Channel]:
        return [self._channels[n] for word in words for n in self._find(word) or self._refuse(word)]

    def _find(self, word: str) -> list[str]:
        for name, topic in self._found_as.items():
            if f"/{word.strip('/')}/".startswith(name + "/") and topic != name:
                word = topic + word.lstrip("/")[len(name) - 1 :]
                break
        spellings = (word, word.rstrip("/"), "/" + word.strip("/"), self._aliases.get(word, word))
        for spelling in dict.fromkeys(spellings):
            if found := self._spelt(spelling):
                return found
        starts = {n[: end.start()] for n in self._channels for end in re.finditer(r"[/\[]|$", n)}
        if alike := self._alike(word, starts):
            return self._spelt(alike[0])
        folded = _glob(self._fields, word, fold=str.casefold) if "*" in word else []
        return self._without_bookkeeping(folded)

    def _alike(self, word: str, known: Collection[str]) -> list[str]:
        """The one name that differs only in case, in its separators, or as the two twists do."""

        def key(name: str) -> str:
            return re.sub(r"[./_ ]+", "/", name.casefold()).strip("/")

        keys = {key(word)}
        for topic in self._topics.values():
            if topic.name and topic.type in (None, *TWISTS) and word.startswith(topic.name + "/"):
                field = word[len(topic.name) + 1 :]
                keys.add(key(signal_name(topic.name, names.other_twist(field))))
        found = [name for name in known if key(name) in keys]
        return found if len(found) == 1 else []

    @property
    def _fields(self) -> list[str]:
        return [name for name, channel in self._channels.items() if channel.angle is None]

    def _without_bookkeeping(self, found: list[str]) -> list[str]:
        channels = [self._channels[name] for name in found]
        kept = {t: set(_measurements(self._topics[t])) for t in {c.topic for c in channels}}
        return [c.name for c in channels if c.fields[0] in kept[c.topic]] or found

    def _refuse(self, word: str) -> NoReturn:
        for topic in self._topics.values():
            if topic.name and (word + "/").startswith(topic.name + "/") and not topic.fields:
                why = "has no numeric fields" if topic.count else "has no messages"
                usable = [name for name, other in self._topics.items() if other.fields]
                raise ImcpError(
                    topic.problem or f"The topic {topic.name} {why}. {names.nearest(word, usable)}"
                )
        known = [*filter(None, self._topics), *self._channels]
        raise ImcpError(
            f"No signal matches '{word}'. {names.nearest(word, known)} "
            "`imcp inspect` lists them all, and --remap finds one under another name."
        )

    def _spelt(self, word: str) -> list[str]:
        if word in self._channels:
            return [word]
        if word and word in self._topics:
            return [signal_name(word, field) for field in default_fields(self._topics[word])]
        fields = self._fields
        below = [name for name in fields if name.startswith((word + "/", word + "["))]
        found = below or _glob(fields, word) or _glob(list(self._channels), word)
        topics = [] if found else _glob(list(filter(None, self._topics)), word)
        found += [name for topic in topics for name in self._spelt(topic)]
        return self._without_bookkeeping(found)


def _glob(known: list[str], pattern: str, fold: Callable[[str], str] = str) -> list[str]:
    """Brackets are first read as an index, as in `data[*]`, and then as a set of characters."""
    for reading in (pattern.replace("[", "[[]"), pattern):
        if found := [name for name in known if fnmatchcase(fold(name), fold(reading))]:
            return found
    return []
