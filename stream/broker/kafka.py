"""The broker interface on Apache Kafka. Every topic has one partition."""

import asyncio
import logging
import re
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, Self

from aiokafka import (
    AIOKafkaConsumer,
    AIOKafkaProducer,
    ConsumerRebalanceListener,
    TopicPartition,
    errors,
)
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream.broker.interface import Keep, Outgoing, Record, Topic
from stream.broker.kafka_clients import Clients, stop, track
from stream.runtime.errors import BrokerError, OffsetLostError
from stream.runtime.limits import MAX_KAFKA_BYTES
from stream.runtime.settings import Connection
from stream.runtime.times import MINUTE, SECOND

log = logging.getLogger(__name__)

PRODUCER = {"acks": "all", "enable_idempotence": True, "max_batch_size": 512 * 1024}
_CONSUMER = {
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
    "fetch_max_wait_ms": 250,
    "fetch_max_bytes": 16 * 1024 * 1024,
}
_CREATE_AT_ONCE = 100
_PING_SECONDS = 5.0


class KafkaBroker:
    """One cluster. A client that fails is thrown away, and the next call makes a new one."""

    durable = True

    def __init__(
        self, url: str, connection: Connection, password_variable: str = "SPIKEWATCH_SASL_PASSWORD"
    ) -> None:
        self._clients = Clients(url, connection, password_variable)
        self._connection = connection
        self._shared: dict[Any, Any] = {}
        self._starting = asyncio.Lock()

    async def __aenter__(self) -> Self:
        await self._clients.probe()
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*map(stop, self._shared.values()))

    async def create(self, topics: Sequence[Topic]) -> None:
        existing = set(await self.topics(""))
        missing = [topic for topic in topics if topic.name not in existing]
        for first in range(0, len(missing), _CREATE_AT_ONCE):
            await self._create(missing[first : first + _CREATE_AT_ONCE])

    async def topics(self, prefix: str) -> list[str]:
        async with self._using(AIOKafkaAdminClient, "listing topics") as admin:
            return sorted(name for name in await admin.list_topics() if name.startswith(prefix))

    async def bounds(self, topics: Sequence[str]) -> dict[str, range]:
        partitions = _partitions(topics)
        async with self._using(AIOKafkaConsumer, "asking for offsets", **_CONSUMER) as consumer:
            track(consumer, topics)
            first = await consumer.beginning_offsets(partitions)
            end = await consumer.end_offsets(partitions)
        return {p.topic: range(first[p], end[p]) for p in partitions}

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        if messages:
            async with self._using(AIOKafkaProducer, "publishing", **PRODUCER) as producer:
                await _send(producer, _by_topic(messages))

    @asynccontextmanager
    async def reader(self) -> AsyncIterator["_Reader"]:
        async with self._clients.running(AIOKafkaConsumer, **_CONSUMER) as consumer:
            yield _Reader(self, consumer)

    @asynccontextmanager
    async def writer(self, name: str, topics: Sequence[str]) -> AsyncIterator["_Writer"]:
        options = {**PRODUCER, "transactional_id": name}
        async with self._clients.running(AIOKafkaProducer, **options) as producer:
            writer = _Writer(self._clients, producer)
            await writer.settle(topics)
            yield writer

    @asynccontextmanager
    async def join(self, group: str, prefix: str, session_timeout: int) -> AsyncIterator["_Member"]:
        async with self._clients.running(
            AIOKafkaConsumer,
            group_id=group,
            enable_auto_commit=False,
            session_timeout_ms=session_timeout,
            heartbeat_interval_ms=min(SECOND, session_timeout // 4),
            # Joining may take as long as it takes the group to give up on a dead member.
            request_timeout_ms=self._connection.timeout + session_timeout,
            metadata_max_age_ms=2 * SECOND,
        ) as consumer:
            member = _Member(self._clients, consumer)
            consumer.subscribe(pattern=f"^{re.escape(prefix)}", listener=member)
            try:
                yield member
            finally:
                member.attending.cancel()

    @asynccontextmanager
    async def _using(self, kind: Any, doing: str, **options: object) -> AsyncIterator[Any]:
        async with self._starting:
            if kind not in self._shared:
                self._shared[kind] = await self._clients.start(kind, **options)
            client = self._shared[kind]
        try:
            async with self._clients.deadline(doing):
                yield client
        except BrokerError:
            if self._shared.get(kind) is client:
                await stop(self._shared.pop(kind))
            raise

    async def _create(self, topics: Sequence[Topic]) -> None:
        async with self._using(AIOKafkaAdminClient, "creating topics") as admin:
            brokers = len((await admin.describe_cluster())["brokers"])
            copies = self._connection.replication or min(3, brokers)
            response = await admin.create_topics(
                [NewTopic(t.name, 1, copies, None, self._config(t.keep, copies)) for t in topics]
            )
            for name, code, *detail in response.topic_errors:
                if code not in (0, errors.TopicAlreadyExistsError.errno):
                    raise errors.for_code(code)(" ".join(map(str, [name, *detail])))
            # A topic that is used before the brokers have heard of it might be made again by
            # auto-creation, or be refused.
            while not {topic.name for topic in topics} <= set(await admin.list_topics()):
                await asyncio.sleep(0.02)

    def _config(self, keep: Keep, copies: int) -> dict[str, str]:
        kept: dict[str, object] = {
            Keep.QUEUE: {"cleanup.policy": "delete", "retention.ms": self._connection.retention},
            Keep.ALL: {"cleanup.policy": "delete", "retention.ms": -1},
            # Only closed segments are compacted, so these close early.
            Keep.LATEST: {
                "cleanup.policy": "compact",
                "segment.bytes": 64 * 1024 * 1024,
                "segment.ms": 30 * MINUTE,
            },
        }[keep]
        # Retention goes by the record's timestamp, which a publisher might set to event time.
        kept["message.timestamp.type"] = "LogAppendTime"
        kept["min.insync.replicas"] = 2 if copies >= 3 else 1
        return {name: str(value) for name, value in kept.items()}


class _Reader:
    def __init__(self, broker: KafkaBroker, consumer: Any) -> None:
        self._broker, self._consumer = broker, consumer
        self._heard = time.monotonic()
        self.positions: dict[str, int] = {}

    async def assign(self, positions: Mapping[str, int]) -> None:
        self.positions = dict(positions)
        self._consumer.unsubscribe()
        if positions:
            self._consumer.assign(partitions := _partitions(positions))
            for partition in partitions:
                self._consumer.seek(partition, positions[partition.topic])

    async def poll(self, timeout: float) -> list[Record]:
        if not self.positions:
            await asyncio.sleep(timeout)
            return []
        # A consumer in an outage just returns nothing, so silence is checked with a question.
        if time.monotonic() - self._heard > _PING_SECONDS:
            await self._broker.bounds([next(iter(self.positions))])
            self._heard = time.monotonic()
        async with self._broker._clients.deadline("reading", extra=timeout):
            try:
                batches = await self._consumer.getmany(timeout_ms=int(timeout * SECOND))
            except errors.OffsetOutOfRangeError as error:
                # Starting again from the checkpoint shows whether data was really lost.
                raise OffsetLostError(f"a topic no longer holds {error}") from error
            for partition in batches or _partitions(self.positions):
                self.positions[partition.topic] = await self._consumer.position(partition)
        if batches:
            self._heard = time.monotonic()
        return [
            Record(r.topic, r.offset, r.key, r.value or b"", r.timestamp)
            for batch in batches.values()
            for r in batch
        ]


class _Writer:
    def __init__(self, clients: Clients, producer: Any) -> None:
        self._clients, self._producer = clients, producer

    async def settle(self, topics: Sequence[str]) -> None:
        """Finish an earlier writer's last commit, in case Kafka has not.

        A broker that crashes during a commit can count it as complete without having marked its
        records so. They stay hidden until the next commit on their topic, and would be sent twice.
        An empty commit marks them, and a second cannot start until the marks are written.
        """
        for _ in range(2):
            await self._transact({topic: [] for topic in topics})

    async def commit(self, messages: Sequence[Outgoing]) -> None:
        await self._transact(_by_topic(messages))

    async def _transact(self, by_topic: Mapping[str, Sequence[Outgoing]]) -> None:
        # A failed transaction is left open. The next writer of this name aborts it.
        async with self._clients.deadline("committing"):
            await self._producer.begin_transaction()
            await _send(self._producer, by_topic)
            await self._producer.commit_transaction()


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """A consumer that is in the group only to be told its share. A `_Reader` does the reading."""

    def __init__(self, clients: Clients, consumer: Any) -> None:
        self._clients, self._consumer = clients, consumer
        self._share: frozenset[str] = frozenset()
        self.attending = asyncio.create_task(self._attend())

    async def share(self) -> frozenset[str]:
        if self.attending.done():
            async with self._clients.deadline("sharing out the venues"):
                self.attending.result()
        return self._share

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        """Keep working through a rebalance: at worst, two nodes send the same report."""

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*assigned)
        self._share = frozenset(p.topic for p in assigned if p.partition == 0)
        for topic in {p.topic for p in assigned if p.partition}:
            log.error("%s has several partitions, and only 0 is read; publish there", topic)

    async def _attend(self) -> None:
        """Poll, as a member must to stay one, and to learn of the group's errors."""
        while True:
            await self._consumer.getmany(timeout_ms=SECOND)


def _partitions(topics: Iterable[str]) -> list[Any]:
    return [TopicPartition(topic, 0) for topic in topics]


def _by_topic(messages: Iterable[Outgoing]) -> dict[str, list[Outgoing]]:
    by_topic = defaultdict(list)
    for message in messages:
        by_topic[message.topic].append(message)
    return by_topic


async def _send(producer: Any, by_topic: Mapping[str, Sequence[Outgoing]]) -> None:
    """Await every receipt: aiokafka would commit a transaction in which a send was refused.

    A topic without messages gets an empty batch, which still makes it part of a transaction.
    """
    track(producer, by_topic)
    receipts = []
    for topic, queue in by_topic.items():
        for batch in _batches(producer, queue):
            receipts.append(await producer.send_batch(batch, topic, partition=0))
    for receipt in receipts:
        await receipt


def _batches(producer: Any, messages: Iterable[Outgoing]) -> Iterator[Any]:
    """Filling batches ourselves saves aiokafka a future and a metadata check for each message."""
    batch = producer.create_batch()
    for _, value, key in messages:
        if len(value) > MAX_KAFKA_BYTES:
            raise errors.MessageSizeTooLargeError(f"a message has {len(value):,} bytes")
        while batch.append(key=key, value=value, timestamp=None) is None:
            yield batch
            batch = producer.create_batch()
    yield batch
