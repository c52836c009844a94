"""Fetching bars over REST, through outages.

An exchange that is down is waited for, because its bars can be had later and a published hole
is there for good. A pair that fails by itself is left out, because it may never come back.
A request for another pair tells the two apart.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from itertools import cycle
from typing import TypeVar

from producers.http import ThrottledError, UnavailableError, backoff, each
from producers.live.exchange import Exchange, Market
from producers.live.options import FeedOptions
from producers.live.pending import Closes
from stream.market.bars import Bars

T = TypeVar("T")

_AT_ONCE = 8
_MOST_FAILURES = 4
_SMALLEST_PAGE = 100
_PROBED_PAIRS = 2

log = logging.getLogger(__name__)


class Requests:
    """One venue's REST requests. Those that fail are counted in `notes`."""

    def __init__(self, venue: str, options: FeedOptions, notes: Counter[str]) -> None:
        self._venue, self._first_retry, self._notes = venue, options.first_retry, notes

    async def once(self, request: Callable[[], Awaitable[T]]) -> T:
        try:
            return await request()
        except UnavailableError as error:
            throttled = isinstance(error, ThrottledError)
            self._notes["rate-limited requests" if throttled else "failed requests"] += 1
            raise

    async def until_answered(self, request: Callable[[], Awaitable[T]]) -> T:
        waits = backoff(self._first_retry)
        while True:
            try:
                return await self.once(request)
            except UnavailableError as error:
                wait = next(waits)
                if not isinstance(error, ThrottledError):
                    log.warning("%s: %s; trying again in %.0f s", self._venue, error, wait)
            await asyncio.sleep(wait)


class Backfill:
    """Fetches the missing closes of one venue's pairs."""

    def __init__(
        self,
        exchange: Exchange,
        markets: Sequence[Market],
        options: FeedOptions,
        notes: Counter[str],
    ) -> None:
        self._exchange, self._markets, self._notes = exchange, markets, notes
        self._requests = Requests(exchange.name, options, notes)
        self._first_retry = options.first_retry
        self._dead: set[int] = set()

    async def clock(self) -> int:
        """The exchange's time, however long it takes to get."""
        return await self._requests.until_answered(self._exchange.clock)

    async def serves(self, opens: int, interval: int) -> bool:
        """Whether any of the busiest pairs has the bar that opens then, finished or not."""
        busiest = sorted(
            range(len(self._markets)), key=lambda c: (c in self._dead, -self._markets[c].volume)
        )
        markets = cycle([self._markets[column] for column in busiest])
        window = (opens - interval, opens + interval, interval)
        for _ in range(_PROBED_PAIRS):
            candles = await self._requests.until_answered(
                lambda: self._exchange.candles(next(markets), *window)
            )
            if any(time >= opens for time, _ in candles):
                return True
        return False

    async def fill(self, closes: Closes) -> None:
        """Fetch what is not known yet. The bars must all have closed."""
        columns = range(len(self._markets))
        windows = {column: [gap] for column in columns if (gap := closes.lacking(column))}
        failures: Counter[int] = Counter()
        waits = backoff(self._first_retry)
        while windows:
            errors = await each(partial(self._fetch, closes), windows.items(), _AT_ONCE)
            failed = {c: error for c, error in zip(windows, errors, strict=True) if error}
            for column in self._dead & (windows.keys() - failed.keys()):
                log.warning("%s: %s is back", self._exchange.name, self._markets[column].symbol)
                self._dead.remove(column)
            # Known to be dead, a pair gets one try a bar, as long as any other pair is alive.
            spared = self._dead if len(self._dead) < len(columns) else set()
            suspects = [column for column in failed if column not in spared]
            if suspects:
                await asyncio.sleep(next(waits))
                await self._wait_for_any_pair(closes, suspects)
            failures.update(c for c in suspects if not isinstance(failed[c], ThrottledError))
            for column in suspects:
                if failures[column] == _MOST_FAILURES:
                    self._give_up(column, failed[column])
            windows = {
                column: windows[column] for column in suspects if failures[column] < _MOST_FAILURES
            }

    async def _fetch(
        self, closes: Closes, work: tuple[int, list[tuple[int, int]]]
    ) -> UnavailableError | None:
        """Use up one pair's windows. After an error, those that are left are still to fetch."""
        column, windows = work
        market, interval = self._markets[column], closes.interval
        while windows:
            start, end = windows[-1]
            stop = min(end, start + self._exchange.page * interval)
            try:
                candles = await self._requests.once(
                    partial(self._exchange.candles, market, start, stop, interval)
                )
            except UnavailableError as error:
                return error
            candles = [candle for candle in candles if start <= candle[0] < stop]
            closes.write(column, candles)
            rest = [(stop, end)]
            if len(candles) >= _SMALLEST_PAGE:
                # The exchange's pages may be shorter than it says, and cut at either end.
                first, last = min(candles)[0], max(candles)[0]
                rest = [(last - last % interval + interval, end), (start, first - first % interval)]
            windows[-1:] = [(a, b) for a, b in rest if a < b]
        return None

    async def _wait_for_any_pair(self, closes: Closes, suspects: Sequence[int]) -> None:
        likeliest = sorted(
            range(len(self._markets)), key=lambda c: (c in self._dead, c in suspects)
        )
        markets = cycle([self._markets[column] for column in likeliest])
        served = self._surely_served(closes)
        last_bar = (served.end - served.interval, served.end, served.interval)
        await self._requests.until_answered(
            lambda: self._exchange.candles(next(markets), *last_bar)
        )

    def _surely_served(self, closes: Closes) -> Closes | Bars:
        """Bars that the exchange has if it is up at all."""
        return closes

    def _give_up(self, column: int, error: UnavailableError) -> None:
        symbol = self._markets[column].symbol
        log.warning("%s: %s: %s; going on without it", self._exchange.name, symbol, error)
        self._notes["pairs that stopped answering"] += 1
        self._dead.add(column)
