"""One venue's bars, from the backfill on.

The feed keeps a cursor: the next bar to publish. Two things race to supply it. Sockets win if
they push its close for every pair. Otherwise the exchange's clock passes the bar's end, and REST
fetches whatever is lacking up to then. The backfill, a polled venue, a gap after an outage and
a quiet pair's late event are all that second case. The local clock only measures waits.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from producers.live.backfill import Backfill
from producers.live.binance import Binance
from producers.live.exchange import Exchange, Market
from producers.live.options import FeedOptions
from producers.live.pending import Closes, SocketBuffer
from producers.live.sockets import Sockets
from stream.arrays import Floats
from stream.market.bars import Bars
from stream.runtime.times import DAY, MINUTE, SECOND, format_duration, format_time

_LONGEST_CATCH_UP = 7 * DAY

_MAX_CLOSES = 10_000_000
"""A longer backfill comes in blocks of this size: 80 MB, or 115 days of 60 pairs."""

_DEPTH_MARGIN = 20
"""Bars that may slide out of a short history while it is being fetched."""

_LONGEST_LAG = 75 * SECOND
"""How long after its end a bar that REST does not serve is taken for a halt."""

_STOPPED_CLOCK_READINGS = 12

_NEVER = 2**62

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Plan:
    """What the feeds of one run share. `now` is the exchanges' time when they were opened."""

    now: int
    start: int
    start_given: bool
    """Whether the user asked for `start`, and so should be told of bars that cannot be had."""
    end: int | None
    warmup: int
    round: int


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
        self._cursor = _ceil(plan.start, self.interval)
        self._end = _ceil(_NEVER if plan.end is None else plan.end, self.interval)
        self._warming_up = True
        self._sweep_time = 0
        self._behind = False
        # A run with an end is a piece of history, and every venue should be in all of it.
        self.awaited = plan.end is not None

    def resume(self, time: int) -> None:
        """Start where an earlier producer stopped publishing. Call this before `blocks`."""
        earliest = min(self._cursor, _ceil(self._plan.now - _LONGEST_CATCH_UP, self._plan.round))
        if time < earliest:
            self._lose(time, earliest, f"a restart goes back {format_duration(_LONGEST_CATCH_UP)}")
        self._cursor = _ceil(max(time, earliest), self.interval)
        self._warming_up = False

    async def blocks(self) -> AsyncGenerator[Bars, None]:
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
            while self._cursor < self._end:
                yield await self._next()
        finally:
            await cancel(listening)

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
        oldest = self._cursor
        if depth := self._exchange.depth:
            oldest = _ceil(now - (depth - _DEPTH_MARGIN) * self.interval, self.interval)
        if oldest <= self._cursor:
            return await self._sweep(self._cursor, closed)
        if self._warming_up and (closes := await self._with_coarse_warmup(oldest, closed, now)):
            return closes
        start = min(oldest, closed)
        self._lose(self._cursor, start, f"it keeps only the last {depth}")
        return await self._sweep(start, closed)

    async def _wait_for_close(self) -> tuple[int, int]:
        """The exchange's time, and the end of the last bar that is final by then."""
        settle = self._options.settle
        due = self._cursor + self.interval
        round_end = min(_ceil(due, self._plan.round), self._end)
        while True:
            now = await self._backfill.clock()
            # Estimates wait for a round's last bar, so a slow sweep must not run across its end.
            if round_end - max(now, due) < self._sweep_time:
                due = round_end
            if now >= due:
                break
            await asyncio.sleep(min(due + settle - now, self._options.poll) / SECOND)
        await asyncio.sleep(max(0, due + settle - now) / SECOND)
        most = self._cursor + _MAX_CLOSES // len(self.symbols) * self.interval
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

    async def _with_coarse_warmup(self, oldest: int, end: int, now: int) -> Closes | None:
        """Make up a warm-up from longer bars, of which a short history reaches further back.

        Each close is held until the next, so squared returns add up to the same variance. That
        is all that a warm-up is for, and no more than a warm-up is made this way.
        """
        reach = now - oldest
        for coarse in self._exchange.intervals:
            joint = _ceil(oldest, coarse)
            start = _ceil(max(self._cursor, joint - self._plan.warmup), coarse)
            repeats, rest = divmod(coarse, self.interval)
            if not rest and now - start <= reach * repeats and start < joint < end:
                break
        else:
            return None
        if self._plan.start_given and start - self._cursor >= coarse:
            self._lose(self._cursor, start, f"it keeps only the last {self._exchange.depth}")
        fine = await self._sweep(joint, end)
        outline = Closes(start, joint, coarse, len(self.symbols))
        await self._backfill.fill(outline)
        closes = Closes(start, end, self.interval, len(self.symbols))
        closes.close = np.vstack([_held(outline.close, repeats), fine.close])
        return closes

    def _lose(self, start: int, end: int, why: str) -> None:
        times = format_time(start), format_time(end)
        log.warning("%s: no bars from %s to %s: %s", self._exchange.name, *times, why)
        self.notes["bars too old to fetch"] += (end - start) // self.interval * len(self.symbols)


def _held(close: Floats, repeats: int) -> Floats:
    """Each close for `repeats` bars. Pairs step in turn, as a bar where none moves is a halt."""
    held = np.repeat(close, repeats, axis=0)
    for delay in range(1, repeats):
        held[delay:, delay::repeats] = held[:-delay, delay::repeats].copy()
        held[:delay, delay::repeats] = np.nan
    return held


def _ceil(time: int, step: int) -> int:
    return -(-time // step) * step


async def cancel(tasks: Sequence[asyncio.Task[object]]) -> None:
    """Stop these tasks, and wait until they have stopped."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
