"""From a closed bar on Kafka to a loopback webhook, with the node and aggregator as processes."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
from aiohttp import web

from benchmarks.bench import Bench, Figure, background, fresh_topics, role_flags
from benchmarks.market import market
from deploy.kafka.local import free_ports
from stream.broker import Outgoing
from stream.broker.kafka import KafkaBroker
from stream.runtime.settings import Connection
from stream.runtime.times import SECOND, now
from stream.wire.codec import encode_batch

_FALLS = 3
_PAUSE_SECONDS = 3.0


async def _measure(bench: Bench, length: str) -> float:
    """Only a bar that has just closed pages at once, so each fall is a run of its own."""
    received: asyncio.Queue[float] = asyncio.Queue()

    async def webhook(request: web.Request) -> web.Response:
        received.put_nowait(time.perf_counter())
        return web.Response()

    app, (port,) = web.Application(), free_ports(1)
    app.router.add_post("/", webhook)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    seconds = []
    async with KafkaBroker(bench.kafka, Connection()) as broker:
        for _ in range(_FALLS):
            async with AsyncExitStack() as stack:
                topics = fresh_topics()
                flags = *role_flags(bench.kafka, topics), "--round", length
                out = "--out", bench.scratch / topics.run, "--notify", f"json://127.0.0.1:{port}/"
                await broker.create([topic := topics.bars("venue"), topics.fusion])
                reports = await stack.enter_async_context(broker.reader())
                await reports.assign({topics.fusion.name: 0})
                stack.enter_context(background("spikewatch", "node", *flags))
                stack.enter_context(background("spikewatch", "aggregate", *flags, *out))

                bars = market(60, 1500)
                bars = replace(bars, start=bars.start + (now() - bars.end) // 60_000 * 60_000)
                bars.close[-1] *= 0.95
                cut = bars.end - 60 * SECOND
                calm, fall = (
                    [Outgoing(topic.name, frame) for frame in encode_batch(part)]
                    for part in (bars.between(bars.start, cut), bars.between(cut, bars.end))
                )
                async with asyncio.timeout(120):
                    await broker.publish(calm)
                    while not (await reports.poll(1) and await broker.topics(topics.events.name)):
                        await reports.assign({topics.fusion.name: 0})
                    await asyncio.sleep(_PAUSE_SECONDS)
                    start = time.perf_counter()
                    await broker.publish(fall)
                    seconds.append(await received.get() - start)
    await runner.cleanup()
    return float(np.median(seconds))


def measure(bench: Bench) -> Iterator[Figure]:
    for length in ("15m", "1d"):
        median = asyncio.run(_measure(bench, length))
        yield Figure(f"median seconds, --round {length}", median, f"{_FALLS} falls", at_most=1)
