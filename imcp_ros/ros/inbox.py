"""The messages of all subscribed topics, in the order in which they arrived.

The executor takes one message from each topic in turn. After any delay that pairs a state with
the wrong command, so the inbox merges the topics' queues by time of receipt instead.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.waitable import NumberOfEntities, Waitable

from imcp_ros.ros.feed import Feed, Letter

_TURN_SECONDS = 0.02
"""How long the inbox may keep timers and services waiting."""


class Inbox(Waitable):
    """Hands each message to `deliver`, but drops states that have waited too long."""

    def __init__(self, node: Node, deliver: Callable[[Feed, Letter], None]) -> None:
        super().__init__(node.default_callback_group)
        self._deliver = deliver
        self.feeds: Sequence[Feed] = ()
        self._longest_wait = 0.0
        self._shedding = False
        self._heads: dict[Feed, Letter] = {}
        self._indices: list[int] = []
        self._resume = node.create_guard_condition(self._drain)
        node.add_waitable(self)

    def serve(self, feeds: Sequence[Feed], longest_wait: float) -> None:
        """Use these feeds from now on, and close the others."""
        for feed in set(self.feeds) - set(feeds):
            feed.close()
            self._heads.pop(feed, None)
        self.feeds, self._longest_wait = feeds, longest_wait
        self.connect()

    def connect(self) -> None:
        """Subscribe to the topics whose type has become known."""
        for feed in self.feeds:
            feed.connect()

    def _drain(self) -> None:
        heads, deadline = self._heads, time.monotonic() + _TURN_SECONDS
        while self._fill_heads():
            if time.monotonic() > deadline:
                self._resume.trigger()
                return
            feed = min(heads, key=heads.__getitem__)
            letter = heads.pop(feed)
            if feed.source.is_state and self._too_old(letter):
                feed.dropped += 1
            else:
                self._deliver(feed, letter)

    def _fill_heads(self) -> bool:
        """Hold the oldest message of each topic. False when there is none at all."""
        heads, held = self._heads, -1
        while held < len(heads):  # a topic may receive while the next one is being asked
            held = len(heads)
            for feed in self.feeds:
                if feed not in heads and (letter := feed.take()):
                    heads[feed] = letter
        return held > 0

    def _too_old(self, letter: Letter) -> bool:
        # Most of the backlog goes at once, so that an unbroken run of samples follows.
        limit = self._longest_wait / 4 if self._shedding else self._longest_wait
        self._shedding = time.time() - letter.received > limit
        return self._shedding

    # What the executor asks of a waitable.

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        pass

    def get_num_entities(self) -> Any:
        return NumberOfEntities(num_subs=len(self.feeds))

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._indices = [
            wait_set.add_subscription(feed.subscription.handle)
            for feed in self.feeds
            if feed.subscription is not None
        ]

    def is_ready(self, wait_set: Any) -> bool:
        return any(wait_set.is_ready("subscription", index) for index in self._indices)

    def take_data(self) -> None:
        pass

    async def execute(self, taken_data: None) -> None:
        self._drain()
