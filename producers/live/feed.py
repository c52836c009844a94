"""One venue's bars, from the backfill on.

The feed keeps a cursor: the next bar to publish. Two things race to supply it. Sockets win if
they push its close for every pair. Otherwise the exchange's clock passes the bar's end, and REST
fetches whatever is lacking up to then. The backfill, a polled venue, a gap after an outage and
a quiet pair's late event are all that second case. The local clock only measures waits.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from time import monotonic
from typing import Protocol, TypeAlias

from producers.live.backfill import Backfill
from producers.live.binance import Binance
from producers.live.exchange import Exchange, Market
from producers.live.history import History
from producers.live.options import FeedOptions
from producers.live.pending import Closes, SocketBuffer
from producers.live.plan import MAX_CLOSES, Page, Plan, ceil, older_pages, oldest_bar
from producers.live.sockets import Sockets
from producers.source import Source
from stream.market.bars import Bars
from stream.runtime.times import DAY, MINUTE, SECOND, format_duration, format_time

_LONGEST_CATCH_UP = 7 * DAY

_LONGEST_LAG = 75 * SECOND
"""How long after its end a bar that REST does not serve is taken for a halt."""

_STOPPED_CLOCK_READINGS = 12

_NEVER = 2**62

log = logging.getLogger(__name__)


Preview: TypeAlias = Callable[[Bars], Awaitable[None]]


class Feed(Source, Protocol):
    """Bars as they close."""

    @property
    def awaited(self) -> bool:
        """Whether the other venues wait for its backfill before they start."""

    def blocks(self, preview: Preview | None = None) -> AsyncGenerator[Bars, None]:
        """The backfill, then each bar once it is final, until `Selection.end` or for ever.

        While older history is being fetched, the backfill's latest bars are shown to `preview`.
        """

    def resume(self, time: int) -> None:
        """Start the backfill at `time`, up to which an earlier process has published."""


class LiveFeed:
    """A `Feed` from an exchange."""

    def __init__(
        self,
        exchange: Exchange,
        markets: Sequence[Market],
        options: FeedOptions,
        plan: Plan,
        notes: Counter[str],
    ) -> None:
        self.interval, self.notes = options.timeframe, notes
        self.symbols = tuple(market.symbol for market in markets)
        self._exchange, self._markets, self._options, self._plan = exchange, markets, options, plan
        self._backfill = Backfill(exchange, markets, options, self.notes)
        self._buffer = SocketBuffer(self.interval, len(markets))
        self._cursor = ceil(plan.start, self.interval)
        self._end = ceil(_NEVER if plan.end is None else plan.end, self.interval)
        self._warming_up = True
        self._sweep_time = 0
        self._behind = False
        # A run with an end is a piece of history, and every venue should be in all of it.
        self.awaited = plan.end is not None

    def resume(self, time: int) -> None:
        """Start where an earlier producer stopped publishing. Call this before `blocks`."""
        earliest = min(self._cursor, ceil(self._plan.now - _LONGEST_CATCH_UP, self._plan.round))
        if time < earliest:
            self._lose(time, earliest, f"a restart goes back {format_duration(_LONGEST_CATCH_UP)}")
        self._cursor = ceil(max(time, earliest), self.interval)
        self._warming_up = False

    async def blocks(self, preview: Preview | None = None) -> AsyncGenerator[Bars, None]:
        """The backfill, then each bar once it is final."""
        if self._cursor >= self._end:
            return
        since = format_time(self._cursor)
        log.info("%s: fetching %d pairs since %s", self._exchange.name, len(self.symbols), since)
        listening = []
        if isinstance(self._exchange, Binance) and self._end > self._plan.now:
            sockets = Sockets(
                self._exchange, self._markets, self._options, self._buffer, self.notes
            )
            listening.append(asyncio.create_task(sockets.run()))
        try:
            if self._warming_up and (pages := await self._older_pages()):
                yield await self._with_history(pages, preview)
            while self._cursor < self._end:
                yield await self._next()
        finally:
            await cancel(listening)

    async def _older_pages(self) -> list[Page]:
        now = await self._backfill.clock()
        return older_pages(self._exchange, self._plan, self.interval, len(self.symbols), now)

    async def _with_history(self, pages: list[Page], preview: Preview | None) -> Bars:
        """The backfill. Its latest bars are fetched first, and kept up while the rest is."""
        if self._plan.start_given and pages[-1].start - self._cursor >= pages[-1].interval:
            self._lose(self._cursor, pages[-1].start, f"it keeps only {self._exchange.depth} bars")
        self._cursor = pages[0].end
        latest = [await self._next()]
        history = History(self._exchange, self._markets, self._options, self.notes, latest[0])
        older = asyncio.create_task(history.fetch(pages))
        following: asyncio.Task[object] = older
        try:
            while True:
                if preview and not (self.awaited or self._plan.start_given):
                    await preview(latest[-1])
                if self._cursor >= self._end:
                    break
                following = coming = asyncio.create_task(self._next())
                await asyncio.wait([older, coming], return_when=asyncio.FIRST_COMPLETED)
                if not coming.done():
                    break
                latest.append(coming.result())
            return history.joined(await older, latest)
        finally:
            await cancel([older, following])

    async def _next(self) -> Bars:
        self._buffer.advance(self._cursor)
        pushed = asyncio.create_task(self._buffer.whole_bars(self._end))
        fetched = asyncio.create_task(self._fetch())
        try:
            await asyncio.wait([pushed, fetched], return_when=asyncio.FIRST_COMPLETED)
            closes = fetched.result() if fetched.done() else pushed.result()
        finally:
            await cancel([pushed, fetched])
        self._cursor, self._warming_up = closes.end, False
        return Bars(self.symbols, closes.start, self.interval, closes.close)

    async def _fetch(self) -> Closes:
        now, closed = await self._wait_for_close()
        if now < closed + _LONGEST_LAG:
            await self._wait_until_served(closed)
        oldest = oldest_bar(self._exchange, self.interval, now, self._cursor)
        if oldest == self._cursor:
            return await self._sweep(self._cursor, closed)
        start = min(oldest, closed)
        self._lose(self._cursor, start, f"it keeps only the last {self._exchange.depth}")
        return await self._sweep(start, closed)

    async def _wait_for_close(self) -> tuple[int, int]:
        """The exchange's time, and the end of the last bar that is final by then."""
        settle = self._options.settle
        due = self._cursor + self.interval
        round_end = min(ceil(due, self._plan.round), self._end)
        while True:
            now = await self._backfill.clock()
            # Estimates wait for a round's last bar, so a slow sweep must not run across its end.
            if round_end - max(now, due) < self._sweep_time:
                due = round_end
            if now >= due:
                break
            await asyncio.sleep(min(due + settle - now, self._options.poll) / SECOND)
        await asyncio.sleep(max(0, due + settle - now) / SECOND)
        most = self._cursor + MAX_CLOSES // len(self.symbols) * self.interval
        settled = (now - settle) // self.interval * self.interval
        return now, min(max(due, settled), most, self._end)

    async def _sweep(self, start: int, end: int) -> Closes:
        began = monotonic()
        closes = self._buffer.copy(start, end)
        pushed = closes.known.sum()
        await self._backfill.fill(closes)
        self._sweep_time = min(round((monotonic() - began) * SECOND), 5 * MINUTE)
        if isinstance(self._exchange, Binance) and not self._warming_up:
            self.notes["missed bars made up over REST"] += int(closes.known.sum() - pushed)
        return closes

    async def _wait_until_served(self, end: int) -> None:
        """Wait for a REST API that runs behind. It would give empty bars, or unfinished ones.

        The bar that closes at `end` is known to be final once the next one has begun to show.
        """
        name, last = self._exchange.name, end - self.interval
        proof = end if self._exchange.shows_bar_under_way else last
        readings: Counter[int] = Counter()
        while not await self._backfill.serves(proof, self.interval):
            await asyncio.sleep(self._options.poll / SECOND / 2)
            now = await self._backfill.clock()
            readings[now] += 1
            if now >= end + _LONGEST_LAG or readings[now] == _STOPPED_CLOCK_READINGS:
                log.warning(
                    "%s: REST has no bar of %s; taking it for a halt. If the venue is trading, "
                    "its REST API is far behind: raise --settle",
                    name,
                    format_time(proof),
                )
                self.notes["waits for a bar that no pair had"] += 1
                return
        if readings:
            self.notes["bars that REST served late"] += 1
            log.log(
                logging.DEBUG if self._behind else logging.WARNING,
                "%s: REST is running behind; the bar of %s came %.0f s after its end",
                name,
                format_time(last),
                (max(readings) - end) / SECOND,
            )
        self._behind = bool(readings)

    def _lose(self, start: int, end: int, why: str) -> None:
        times = format_time(start), format_time(end)
        log.warning("%s: no bars from %s to %s: %s", self._exchange.name, *times, why)
        self.notes["bars too old to fetch"] += (end - start) // self.interval * len(self.symbols)


async def cancel(tasks: Sequence[asyncio.Task[object]]) -> None:
    """Stop these tasks, and wait until they have stopped."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
