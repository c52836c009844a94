"""A replay through Kafka with ten venues, beside bare aiokafka moving the same messages.

Both sides start with their input in memory and their topics made, use the same producer settings,
and run in this process.
"""

import asyncio
import statistics
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.bench import Bench, Figure, fresh_topics
from consumers.aggregator.machine import Closing
from consumers.aggregator.service import AggregatorService
from consumers.consuming import Recovery
from consumers.node.service import NodeService, Privacy
from consumers.run_folder import RunFolder
from producers.files import open_history
from producers.history_publisher import HistoryPublisher
from producers.publisher import Publishing
from producers.source import History
from spikewatch.wiring.process import tune_gc
from stream.broker import Broker, Brokers, Keep, MemoryBroker, Topic, scan
from stream.broker.kafka import PRODUCER, KafkaBroker
from stream.market.bars import Bars
from stream.roles.service import RunContext, together
from stream.runtime.settings import Connection, Model
from stream.wire.topics import Topics


@dataclass(slots=True)
class _Loaded:
    history: History
    bars: list[Bars]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.history, name)

    def blocks(self) -> Generator[Bars, None, None]:
        yield from self.bars


async def _create(broker: Broker, topics: list[Topic]) -> None:
    await broker.create(topics)
    await broker.bounds([topic.name for topic in topics])  # answered once they have leaders


async def _replay(broker: Broker, topics: Topics, history: _Loaded, out: Path) -> float:
    run = RunContext(Brokers(broker, broker), topics, Model(), asyncio.Event())
    publisher = HistoryPublisher(run, {"market": history}, Publishing(split=10))
    await publisher.prepare()
    owners = None, *publisher.venues
    others = topics.fusion, topics.context, topics.estimates, topics.dead_letters
    await _create(broker, [*others, *map(topics.checkpoints, owners)])
    with RunFolder(out, topics.run, {}, overwrite=True, verify=False) as folder:
        nodes = NodeService(run, publisher.venues, Recovery(), Privacy())
        aggregator = AggregatorService(run, Closing(), Recovery(), folder)
        start, times = time.perf_counter(), []
        aggregator.on_estimate = lambda record: times.append(time.perf_counter())

        async def aggregate() -> None:
            await aggregator.serve(publisher.epoch)
            run.stop.set()

        await together(publisher.serve(), run.unless_stopped(nodes.serve()), aggregate())
    return times[-1] - start


async def _move(broker: Broker, url: str, hops: list[dict[str, list[bytes]]]) -> float:
    """Publish each hop's messages and read them back, but for the last hop, which nobody reads."""
    prefix, servers = fresh_topics().run, url.removeprefix("kafka://")
    await _create(broker, [Topic(prefix + name, Keep.QUEUE) for hop in hops for name in hop])

    async def write(hop: dict[str, list[bytes]]) -> None:
        async with AIOKafkaProducer(bootstrap_servers=servers, **PRODUCER) as producer:
            for name, values in hop.items():
                for value in values:
                    await producer.send(prefix + name, value, partition=0)
            await producer.flush()

    async def read(hop: dict[str, list[bytes]]) -> None:
        consumer = AIOKafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest")
        async with consumer:
            consumer.assign([TopicPartition(prefix + name, 0) for name in hop])
            owed = sum(map(len, hop.values()))
            while owed:
                owed -= sum(map(len, (await consumer.getmany(timeout_ms=100)).values()))
            times.append(time.perf_counter())

    start, times = time.perf_counter(), list[float]()
    await together(*map(write, hops), *map(read, hops[:-1]))
    return max(times) - start


async def _measure(url: str, history: _Loaded, out: Path) -> tuple[float, float, float, int]:
    laps = []
    async with KafkaBroker(url, Connection()) as broker:
        for _ in range(3):
            ours = await _replay(broker, topics := fresh_topics(), history, out)
            hops = [
                await broker.topics(topics.bars_prefix),
                [topics.fusion.name, topics.context.name],
                [topics.estimates.name],
            ]
            sent = [{t: [r.value async for r in scan(broker, t)] for t in hop} for hop in hops]
            in_memory = await _replay(MemoryBroker(), topics, history, out)
            laps.append((ours, await _move(broker, url, sent), in_memory))
    ours, bare, in_memory = map(statistics.median, zip(*laps, strict=True))
    return ours, bare, in_memory, sum(len(values) for hop in sent for values in hop.values())


def measure(bench: Bench) -> Iterator[Figure]:
    files = open_history([bench.archives])
    history = _Loaded(files, list(files.blocks()))
    tune_gc()
    ours, bare, in_memory, count = asyncio.run(
        _measure(bench.kafka, history, bench.scratch / "out")
    )
    detail = f"{count:,} messages in {ours:.2f} s and in {bare:.2f} s"
    yield Figure("message rate / bare aiokafka's", bare / ours, detail)
    yield Figure(
        "time / the same replay's on the memory broker", ours / in_memory, f"{in_memory:.2f} s"
    )
