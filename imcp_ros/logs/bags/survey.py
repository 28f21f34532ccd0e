"""Finding a topic's signals, and checking its definition, on its first messages."""

from contextlib import suppress

from imcp_ros.errors import ImcpError
from imcp_ros.logs.bags.definitions import Definitions
from imcp_ros.logs.bags.storage import Channel
from imcp_ros.signals.cdr.routes import TF_MESSAGES, string_arrays

SAMPLE = 200
"""How many messages of a topic are read to list its signals. A large one counts as several."""
NAMED_SAMPLE = 20_000
"""The same for joints and frames, since a slow publisher may share the topic with a fast one."""

_MAX_PADDING = 7


class Survey:
    """An embedded definition that does not fit the messages gives way to one that does."""

    def __init__(self, channel: Channel, definitions: Definitions) -> None:
        self._channel, self._definitions = channel, definitions
        self._reader = definitions.reader(channel, [])
        members = definitions.schema(channel)[channel.type]
        named = channel.type in TF_MESSAGES or string_arrays(members)
        self.remaining = NAMED_SAMPLE if named else SAMPLE
        self.fields: dict[str, str] = {}
        """Each with the name that counts the elements of its arrays."""
        self.problem: str | None = "None of its messages is intact."
        self.misfit = 0
        """The bytes in a message that the definition does not account for."""
        self.embedded = True
        """Whether the bag's own definition is used."""

    def add(self, raw: bytes) -> None:
        """Take the next message."""
        self.remaining -= 1 + len(raw) // 4096
        try:
            if self.problem:
                self._fit(raw)
            for name, counted in self._reader.new_leaves(raw).items():
                self.fields.setdefault(name, counted)
            self.problem = None
        except ImcpError as error:
            self.problem = self.problem and f"{error} Name the right definition with --msg."

    def _fit(self, raw: bytes) -> None:
        with suppress(ImcpError):
            if self._reader.spare_bytes(raw) <= _MAX_PADDING:
                return
        with suppress(ImcpError):
            other = self._definitions.reader(self._channel._replace(definition=""), [])
            if other.spare_bytes(raw) <= _MAX_PADDING:
                self._reader, self.embedded = other, False
                return
        self.misfit = self._reader.spare_bytes(raw)
