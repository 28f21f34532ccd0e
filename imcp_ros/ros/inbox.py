"""The messages of all subscribed topics, in the order in which they arrived.

rclpy's executor takes one message from each topic in turn, which after any delay pairs a state
with the wrong command, and it costs several times as much as judging a step. So the inbox waits
for the messages itself and merges the topics' queues. It leaves only services to the executor.
"""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from rclpy.node import Node

from imcp_ros.ros.endpoints import Queue, Waiter

TICK_SECONDS = 0.1
"""The longest that the inbox waits for a message."""
_TURN_SECONDS = 0.02
"""How long a backlog may keep the watchdog and the services waiting."""
_CATCH_UP_SECONDS = 0.05
"""After the process was held up for this long, the middleware needs as long to fill the queues."""


class Letter(NamedTuple):
    """A serialized message."""

    queue: Queue
    raw: bytes
    sent: float
    """By the system clock. It orders the messages."""
    received: float
    """By the system clock."""
    overflowed: bool
    """Its queue was full, so the messages just before it may be lost."""


def _subscribed(queues: Sequence[Queue]) -> list[Queue]:
    return [queue for queue in queues if queue.subscription is not None]


class Inbox:
    """Waits for the messages of the queues that it is given, and for the node's services."""

    def __init__(self, node: Node) -> None:
        self._node, self._waiter = node, Waiter(node)
        self.backlog: deque[Letter] = deque()
        """What the last turn has left to the next."""
        self._empty_at = time.time()
        self._woke = math.inf

    def turn(self, queues: Sequence[Queue], seconds: float = TICK_SECONDS) -> Iterator[Letter]:
        """Wait so long at most, give the messages, oldest first, and serve any service call."""
        called = self._waiter.wait(_subscribed(queues), 0.0 if self.backlog else seconds)
        now = time.monotonic()
        held_up, self._woke = now - self._woke - TICK_SECONDS, now
        if held_up > _CATCH_UP_SECONDS:
            time.sleep(_CATCH_UP_SECONDS)  # or a state could be taken before its command
            called = self._waiter.wait(_subscribed(queues), 0.0)
            self._woke += _CATCH_UP_SECONDS
        if not self.backlog:
            self._collect(_subscribed(queues))
        while self.backlog:
            yield self.backlog.popleft()
            if time.monotonic() - now > _TURN_SECONDS:
                break
        if called:
            self._node.executor.spin_once(timeout_sec=0)

    def _collect(self, queues: Sequence[Queue]) -> None:
        """Empty all queues into the backlog."""
        batches: list[list[tuple[float, bytes]]] = [[] for _ in queues]
        found = True
        while found:  # one topic may receive while the next is being asked
            found, looked_at = False, time.time()
            for queue, batch in zip(queues, batches, strict=True):
                if messages := queue.take(queue.qos.depth - len(batch)):
                    batch += messages
                    found = True

        letters: list[Letter] = []
        now, offset = time.time(), 0.0
        for queue, batch in zip(queues, batches, strict=True):
            for stamp, _ in batch:
                queue.clock.observe(stamp, self._empty_at, now)
            offset = queue.clock.offset(likely=offset)
            sent, full = -math.inf, len(batch) == queue.qos.depth
            for stamp, raw in batch:
                sent = max(sent, stamp + offset)  # a topic keeps its own order
                letters.append(Letter(queue, raw, sent, min(max(sent, self._empty_at), now), full))
        self.backlog.extend(sorted(letters, key=attrgetter("sent")))
        self._empty_at = looked_at
