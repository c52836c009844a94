"""A venue that is slow or down when a run starts, which must not keep the others from starting."""

from collections import Counter
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from producers.live.backfill import Requests
from producers.live.exchange import Exchange
from producers.live.feed import LiveFeed, Preview
from producers.live.options import FeedOptions
from producers.live.plan import Plan
from producers.live.universe import find_markets
from stream.market.bars import Bars
from stream.runtime.errors import DataError, SettingsError


class Latecomer:
    """A `Feed` that joins when its exchange answers, with the assets chosen on the others."""

    awaited = False

    def __init__(
        self, exchange: Exchange, assets: Sequence[str], options: FeedOptions, plan: Plan
    ) -> None:
        self.interval = options.timeframe
        self.notes: Counter[str] = Counter()
        self._exchange, self._assets, self._options, self._plan = exchange, assets, options, plan
        self._resumed: int | None = None

    def resume(self, time: int) -> None:
        self._resumed = time

    async def blocks(self, preview: Preview | None = None) -> AsyncGenerator[Bars, None]:
        feed = await self._join()
        if self._resumed is not None:
            feed.resume(self._resumed)
        async with aclosing(feed.blocks(preview)) as blocks:
            async for block in blocks:
                yield block

    async def _join(self) -> LiveFeed:
        exchange, options = self._exchange, self._options
        listed = await Requests(exchange.name, options, self.notes).until_answered(exchange.markets)
        try:
            markets = find_markets(exchange.name, listed, self._assets, options.quote)
        except SettingsError as error:
            # The run is under way, so this is the end of one venue and not of all.
            raise DataError(str(error)) from None
        return LiveFeed(exchange, markets, options, self._plan, self.notes)
