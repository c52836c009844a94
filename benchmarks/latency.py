"""From a round's last bars to its estimate, beside a bare relay of two hops.

Each hop is a process. The clock runs from sending ten venues' last bars, together, until a
reader has the committed estimate. The two pipelines take turns, a round each.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

import numpy as np

from benchmarks.bench import Bench, Figure, background, fresh_topics, role_flags
from benchmarks.market import START, market
from stream.broker import Outgoing, Reader
from stream.broker.kafka import KafkaBroker
from stream.runtime.settings import Connection, Model
from stream.runtime.times import MINUTE
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import Open
from stream.wire.topics import Topics

_VENUES = tuple(f"venue-{number}" for number in range(10))
_WARM, _SETTLING, _TIMED = 10, 150, 400
_REPORT_BYTES, _ESTIMATE_BYTES = 600, 2200
_PAUSE_SECONDS = 0.03


async def _await(reader: Reader) -> None:
    async with asyncio.timeout(120):
        while not await reader.poll(1):
            pass


async def _measure(bench: Bench) -> list[list[float]]:
    url, ours, bare, length = bench.kafka, fresh_topics(), fresh_topics(), Model().round
    rounds = _WARM + _SETTLING + _TIMED
    markets = {venue: market(60, 15 * rounds, seed) for seed, venue in enumerate(_VENUES)}

    def batches(topics: Topics, start: int, end: int) -> list[Outgoing]:
        parts = {topics.bars(v).name: bars.between(start, end) for v, bars in markets.items()}
        return [Outgoing(t, frame) for t, part in parts.items() for frame in encode_batch(part)]

    async with KafkaBroker(url, Connection()) as broker, AsyncExitStack() as stack:
        readers = {}
        for topics in (ours, bare):
            await broker.create([*map(topics.bars, _VENUES), topics.fusion, topics.estimates])
            readers[topics] = await stack.enter_async_context(broker.reader())
            await readers[topics].assign({topics.estimates.name: 0})
        relay, sources = ("benchmarks.relay", url[8:]), [bare.bars(v).name for v in _VENUES]
        for module, *words in (
            ("spikewatch", "node", *role_flags(url, ours)),
            ("spikewatch", "aggregate", *role_flags(url, ours), "--out", bench.scratch / ours.run),
            (*relay, 1, _REPORT_BYTES, bare.fusion.name, *sources),
            (*relay, len(_VENUES), _ESTIMATE_BYTES, bare.estimates.name, bare.fusion.name),
        ):
            stack.enter_context(background(str(module), *words))

        marks = [Open(venue, START, 1, True, _VENUES) for venue in _VENUES]
        await broker.publish([Outgoing(ours.bars(m.venue).name, encode(m)) for m in marks])
        await broker.publish(batches(ours, START, START + _WARM * length))
        await _await(readers[ours])
        while await readers[ours].poll(1):
            pass

        seconds: dict[Topics, list[float]] = {ours: [], bare: []}
        for end in range(START + (_WARM + 1) * length, START + rounds * length + 1, length):
            await broker.publish(batches(ours, end - length, end - MINUTE))
            for topics, taken in seconds.items():
                last = batches(topics, end - MINUTE, end)
                await asyncio.sleep(_PAUSE_SECONDS)
                start = time.perf_counter()
                await broker.publish(last)
                await _await(readers[topics])
                taken.append(time.perf_counter() - start)
    return [taken[_SETTLING:] for taken in seconds.values()]


def measure(bench: Bench) -> Iterator[Figure]:
    milliseconds = 1e3 * np.array(asyncio.run(_measure(bench)))
    for name, level, target in (("median", 50, 3), ("99th percentile", 99, None)):
        ours, bare = np.percentile(milliseconds, level, axis=1)
        yield Figure(f"{name} / the relay's", ours / bare, f"{ours:.1f} ms / {bare:.1f} ms", target)
