"""Reading a feed in the background while a test moves its exchange's clock."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import pairwise

import numpy as np

from producers.live import open_feeds
from producers.source import Selection
from stream.runtime.times import HOUR, MINUTE, SECOND, parse_time
from tests.support.exchanges import options
from tests.support.loopback import random_bars, until

START = parse_time("2021-04-17")
NOW = START + 2 * HOUR + 20 * SECOND
COINS = ("ADA", "BTC", "DOGE", "ETH")


def market(count=300, quote="USDT", **changes):
    return random_bars([coin + quote for coin in COINS], START, count, **changes)


class Watcher:
    def __init__(self, feed):
        self.feed, self.notes, self.blocks = feed, feed.notes, []
        self.task = asyncio.create_task(self._read())

    async def _read(self):
        async for block in self.feed.blocks():
            self.blocks.append(block)

    async def reaches(self, time):
        end = time - time % self.feed.interval
        await until(lambda: self.task.done() or (self.blocks and self.blocks[-1].end >= end))
        if self.task.done():
            self.task.result()

    @property
    def close(self):
        assert all(a.end == b.start for a, b in pairwise(self.blocks))
        return np.vstack([block.close for block in self.blocks if block.symbols])

    def assert_saw(self, bars, end, start=START):
        expected = bars.between(start, end - end % bars.interval)
        assert (self.blocks[0].start, self.blocks[-1].symbols) == (start, bars.symbols)
        np.testing.assert_array_equal(self.close, expected.close)


@asynccontextmanager
async def watching(
    exchanges, *, start=START, end=None, warmup=HOUR, resume=None, symbols=None, **changes
):
    """Serve `exchanges`, a dict by venue, and give a `Watcher` for each."""
    async with AsyncExitStack() as stack:
        for exchange in exchanges.values():
            await stack.enter_async_context(exchange)
        # Named assets are not screened, so the first request for bars is the backfill's.
        coins = dict.fromkeys(base for e in exchanges.values() for base, _ in e.pairs)
        selection = Selection(symbols or tuple(coins), start=start, end=end)
        settings = options(exchanges, **changes)
        feeds = await stack.enter_async_context(
            open_feeds(list(exchanges), selection, settings, warmup=warmup, round=5 * MINUTE)
        )
        if resume is not None:
            for feed in feeds.values():
                feed.resume(resume)
        watchers = [Watcher(feed) for feed in feeds.values()]
        try:
            yield watchers
        finally:
            for watcher in watchers:
                watcher.task.cancel()
            await asyncio.gather(*(watcher.task for watcher in watchers), return_exceptions=True)
