"""What Spikewatch asks of a broker. A topic is one ordered log.

Every call returns, or raises `BrokerUnavailableError`, within a deadline. Only backpressure may
hold one for longer.
"""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from enum import Enum
from typing import NamedTuple, Protocol


class Keep(Enum):
    """A topic's retention policy."""

    QUEUE = "each message, until its reader has had time to take it"
    LATEST = "the last message of each key"
    ALL = "everything"


class Topic(NamedTuple):
    name: str
    keep: Keep


class Outgoing(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None


class Record(NamedTuple):
    """A message as it is read. `stamp` is when the broker took it, and is not event time."""

    topic: str
    offset: int
    key: bytes | None
    value: bytes
    stamp: int


class Reader(Protocol):
    """Reads topics from offsets that its caller keeps."""

    @property
    def positions(self) -> Mapping[str, int]:
        """The next offset of each assigned topic. Offsets have gaps."""

    async def assign(self, positions: Mapping[str, int]) -> None:
        """Read these topics, and no others, from these offsets."""

    async def poll(self, timeout: float) -> list[Record]:
        """The next records, or none after `timeout` seconds."""


class Membership(Protocol):
    """A place in a group whose members share out the topics under a prefix."""

    async def share(self) -> frozenset[str]:
        """This member's topics. Just after a change, another may still believe it has one."""


class Writer(Protocol):
    """The only writer of its name: opening another fences this one."""

    async def commit(self, messages: Sequence[Outgoing]) -> None:
        """Publish all of `messages` or none, or raise `FencedError`."""


class Broker(Protocol):
    @property
    def durable(self) -> bool:
        """Whether messages outlive their reading, so that checkpoints are of use."""

    async def create(self, topics: Sequence[Topic]) -> None:
        """Make those of `topics` that do not exist."""

    async def topics(self, prefix: str) -> list[str]: ...

    async def bounds(self, topics: Sequence[str]) -> dict[str, range]:
        """The offsets that each topic still holds."""

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Return once all are stored, in order. After an error, any of them may have been."""

    def reader(self) -> AbstractAsyncContextManager[Reader]: ...

    def writer(self, name: str, topics: Sequence[str]) -> AbstractAsyncContextManager[Writer]:
        """Once it is open, readers see all that earlier writers of `name` committed to `topics`."""

    def join(
        self, group: str, prefix: str, session_timeout: int
    ) -> AbstractAsyncContextManager[Membership]: ...


class Brokers(NamedTuple):
    """Where raw data lives, and where the O(k) messages do. Often they are the same."""

    bars: Broker
    fusion: Broker


async def scan(broker: Broker, topic: str, start: int = 0) -> AsyncIterator[Record]:
    """Every record from `start` to where the topic now ends."""
    held = (await broker.bounds([topic]))[topic]
    start = max(start, held.start)
    if start >= held.stop:
        return
    async with broker.reader() as reader:
        await reader.assign({topic: start})
        while reader.positions[topic] < held.stop:
            for record in await reader.poll(0.05):
                yield record
