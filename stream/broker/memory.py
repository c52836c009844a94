"""A broker for one process. Queues push back on their publishers, so memory stays bounded."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice

from stream.broker.interface import Keep, Outgoing, Record, Topic
from stream.runtime.errors import BrokerError, FencedError
from stream.runtime.limits import MAX_KAFKA_BYTES
from stream.runtime.times import now

_POLL_RECORDS = 4096


@dataclass(slots=True)
class _Log:
    keep: Keep
    records: deque[Record] = field(default_factory=deque)
    end: int = 0
    size: int = 0

    @property
    def first(self) -> int:
        return self.end - len(self.records)

    def drop_first(self) -> None:
        self.size -= len(self.records.popleft().value)


class MemoryBroker:
    """Holds about `capacity` bytes a topic.

    A queue has one reader, forgets what that reader has taken, and makes publishers wait while
    it is full. Any other topic forgets its oldest messages. With `capacity=None` nothing is
    ever forgotten, which lets a test stop and resume roles without Kafka.
    """

    def __init__(self, capacity: int | None = 2_000_000) -> None:
        self._capacity = capacity
        self._logs: dict[str, _Log] = {}
        self._changed = asyncio.Event()
        self._writers: dict[str, object] = {}
        self._groups: dict[str, list[object]] = {}

    @property
    def durable(self) -> bool:
        return self._capacity is None

    async def create(self, topics: Sequence[Topic]) -> None:
        for topic in topics:
            self._logs.setdefault(topic.name, _Log(topic.keep))

    async def topics(self, prefix: str) -> list[str]:
        return sorted(name for name in self._logs if name.startswith(prefix))

    async def bounds(self, topics: Sequence[str]) -> dict[str, range]:
        return {name: range(self._logs[name].first, self._logs[name].end) for name in topics}

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        if any(len(message.value) > MAX_KAFKA_BYTES for message in messages):
            raise BrokerError(f"a message is past the limit of {MAX_KAFKA_BYTES:,} bytes")
        stamp = now()
        for topic, value, key in messages:
            log = self._logs[topic]
            while self._capacity is not None and log.size > self._capacity:
                if log.keep is Keep.QUEUE:
                    self._notify()
                    await self._changed.wait()
                else:
                    log.drop_first()
            log.records.append(Record(topic, log.end, key, value, stamp))
            log.end += 1
            log.size += len(value)
        self._notify()
        await asyncio.sleep(0)

    @asynccontextmanager
    async def reader(self) -> AsyncIterator["_Reader"]:
        yield _Reader(self)

    @asynccontextmanager
    async def writer(self, name: str, topics: Sequence[str]) -> AsyncIterator["_Writer"]:
        self._writers[name] = writer = _Writer(self, name)
        yield writer

    @asynccontextmanager
    async def join(self, group: str, prefix: str, session_timeout: int) -> AsyncIterator["_Member"]:
        members = self._groups.setdefault(group, [])
        members.append(member := _Member(self, members, prefix))
        try:
            yield member
        finally:
            members.remove(member)

    def _notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    def _take(self, topic: str, offset: int) -> list[Record]:
        log = self._logs[topic]
        if offset < log.first:
            raise BrokerError(f"{topic} no longer holds offset {offset}")
        skip = offset - log.first
        records = list(islice(log.records, skip, skip + _POLL_RECORDS))
        if records and log.keep is Keep.QUEUE and not self.durable:
            for _ in range(skip + len(records)):
                log.drop_first()
            self._notify()
        return records


class _Reader:
    def __init__(self, broker: MemoryBroker) -> None:
        self._broker = broker
        self.positions: dict[str, int] = {}

    async def assign(self, positions: Mapping[str, int]) -> None:
        self.positions = dict(positions)

    async def poll(self, timeout: float) -> list[Record]:
        await asyncio.sleep(0)
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not (records := self._take()):
                    await self._broker._changed.wait()
                return records
        return []

    def _take(self) -> list[Record]:
        records = []
        for topic, offset in self.positions.items():
            taken = self._broker._take(topic, offset)
            self.positions[topic] += len(taken)
            records += taken
        return records


@dataclass(slots=True, eq=False)
class _Writer:
    broker: MemoryBroker
    name: str

    async def commit(self, messages: Sequence[Outgoing]) -> None:
        if self.broker._writers[self.name] is not self:
            raise FencedError(f"another writer has taken over {self.name}")
        await self.broker.publish(messages)


@dataclass(slots=True, eq=False)
class _Member:
    broker: MemoryBroker
    members: list[object]
    prefix: str

    async def share(self) -> frozenset[str]:
        topics = await self.broker.topics(self.prefix)
        return frozenset(topics[self.members.index(self) :: len(self.members)])
