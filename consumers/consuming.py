"""What the node workers and the aggregator share as readers of a broker."""

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from stream.broker import Broker, Outgoing, Record
from stream.roles.service import RunContext, Service
from stream.runtime.options import switch
from stream.runtime.settings import duration
from stream.runtime.times import SECOND, now
from stream.wire.codec import encode_dead_letter

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
_LAG_SECONDS = 2.0
_SHARING_SECONDS = 10.0
"""Until then, a worker with no venues may just not have been given its share."""


@dataclass(frozen=True, slots=True)
class Recovery:
    """Recovery"""

    checkpoint_every: int = duration(10 * SECOND, "time between checkpoints")
    skip_lost: bool = switch("go on past messages that retention deleted before they were read")


class Every:
    """True once a period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, time.monotonic()

    def __call__(self) -> bool:
        due = time.monotonic() - self._last >= self._seconds
        if due:
            self._last = time.monotonic()
        return due


class Consumer(Service):
    def __init__(self, run: RunContext, role: str, recovery: Recovery) -> None:
        super().__init__(run, role)
        self._recovery = recovery
        self._checkpoint_due = Every(recovery.checkpoint_every / SECOND)
        self._lag_due = Every(_LAG_SECONDS)

    def _dead_letters(self, rejected: Iterable[tuple[Record, str]]) -> list[Outgoing]:
        letters = []
        for record, reason in rejected:
            log.warning("dead letter: %s offset %d: %s", record.topic, record.offset, reason)
            letter = encode_dead_letter(record, reason)
            letters.append(Outgoing(self._run.topics.dead_letters.name, letter))
        return letters

    async def _measure_lag(self, broker: Broker, read: Mapping[str, tuple[str, int]]) -> None:
        """Given each topic's venue and position, note its lag. This also tests the broker."""
        bounds = await broker.bounds([*read, self._run.topics.dead_letters.name])
        for topic, (venue, position) in read.items():
            self.telemetry.levels["lag", venue] = max(0, bounds[topic].stop - position)
        # With a backlog, only work that is stored shows that the broker takes writes again.
        idle = all(bounds[topic].stop <= position for topic, (_, position) in read.items())
        if idle and (read or time.monotonic() - self._attempted > _SHARING_SECONDS):
            self._broker_answered()

    def _note_latency(self, cause: Record, venue: str = "") -> None:
        self.telemetry.levels["latency", venue] = max(0, now() - cause.stamp) / SECOND
