"""Two node workers beside one, on a backlog of eight venues of 1,000 assets."""

import asyncio
import statistics
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

import orjson

from benchmarks.bench import Bench, Figure, background, fresh_topics, role_flags
from benchmarks.market import START, market
from stream.broker import Outgoing
from stream.broker.kafka import KafkaBroker
from stream.runtime.settings import Connection
from stream.wire.codec import encode_batch

_VENUES = [f"venue-{number}" for number in range(8)]
_BARS = market(1000, 4500)
_JOINING_SECONDS = 5


async def _drain(url: str, workers: int) -> float:
    """Seconds from the first bar's publication to the last report's."""
    topics, frames = fresh_topics(), list(encode_batch(_BARS))
    async with KafkaBroker(url, Connection()) as broker, AsyncExitStack() as stack:
        await broker.create([*map(topics.bars, _VENUES), topics.fusion])
        for _ in range(workers):
            flags = *role_flags(url, topics), "--checkpoint-every", "1h"
            stack.enter_context(background("spikewatch", "node", *flags))
        reader = await stack.enter_async_context(broker.reader())
        await reader.assign({topics.fusion.name: 0})
        await asyncio.sleep(_JOINING_SECONDS)

        start, reached = time.perf_counter(), dict.fromkeys(_VENUES, START)
        for frame in frames:
            await broker.publish([Outgoing(topics.bars(venue).name, frame) for venue in _VENUES])
        async with asyncio.timeout(300):
            while min(reached.values()) < _BARS.end:
                for report in (orjson.loads(record.value) for record in await reader.poll(1)):
                    reached[report["venue"]] = report["end"]
        return time.perf_counter() - start


def measure(bench: Bench) -> Iterator[Figure]:
    laps = [[asyncio.run(_drain(bench.kafka, workers)) for workers in (1, 2)] for _ in range(3)]
    one, two = map(statistics.median, zip(*laps, strict=True))
    yield Figure("two workers' rate / one's, p = 1000", one / two, f"{one:.1f} s, then {two:.1f} s")
