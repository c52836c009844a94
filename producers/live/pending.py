"""Closes that are being collected, and which of them are in."""

import asyncio
from collections.abc import Iterable

import numpy as np

from producers.live.exchange import Candle
from stream.arrays import Flags, Floats

_MAX_PUSHED_BARS = 10_000


class Closes:
    """The bars from `start` to `end`. NaN and `known` means that the exchange saw no trade."""

    def __init__(self, start: int, end: int, interval: int, width: int) -> None:
        self.start, self.end, self.interval = start, end, interval
        self.close: Floats = np.full(((end - start) // interval, width), np.nan)
        self.known: Flags = np.zeros(self.close.shape, dtype=bool)

    def write(self, column: int, candles: Iterable[Candle]) -> int:
        """Enter the candles that belong here and are new, and count them."""
        written = 0
        for opens, close in candles:
            # After an outage Binance has served bars that open some seconds off the minute.
            row = (opens - self.start) // self.interval
            if 0 <= row < len(self.close) and not self.known[row, column]:
                self.close[row, column], self.known[row, column] = close, True
                written += 1
        return written

    def lacking(self, column: int) -> tuple[int, int] | None:
        """The shortest window that holds all that is not known of one pair."""
        rows = np.flatnonzero(~self.known[:, column])
        if not len(rows):
            return None
        first, last = int(rows[0]), int(rows[-1]) + 1
        return self.start + first * self.interval, self.start + last * self.interval


class SocketBuffer:
    """The closed bars that sockets have pushed, in any order, until the feed has used them."""

    def __init__(self, interval: int, width: int) -> None:
        self._interval, self._width = interval, width
        self._bars: dict[int, Closes] = {}
        self._cursor = 0
        self._filled = asyncio.Event()

    def record(self, column: int, candle: Candle) -> bool:
        """False if this bar was already in, or has been published. The first value is kept."""
        opens = candle[0] - candle[0] % self._interval
        if opens < self._cursor:
            return False
        if opens not in self._bars:
            if len(self._bars) >= _MAX_PUSHED_BARS:
                del self._bars[max(self._bars)]
            self._bars[opens] = Closes(opens, opens + self._interval, self._interval, self._width)
        new = self._bars[opens].write(column, [candle]) > 0
        if self._whole(self._cursor):
            self._filled.set()
        return new

    def advance(self, cursor: int) -> None:
        """Forget the bars that open before `cursor`, and accept no more of them."""
        self._cursor = cursor
        self._bars = {opens: bar for opens, bar in self._bars.items() if opens >= cursor}

    async def whole_bars(self, limit: int) -> Closes:
        """Wait for the next bar of every pair. Take it and the whole ones after it, to `limit`."""
        while not self._whole(self._cursor):
            self._filled.clear()
            await self._filled.wait()
        end = self._cursor
        while end < limit and self._whole(end):
            end += self._interval
        return self.copy(self._cursor, end)

    def copy(self, start: int, end: int) -> Closes:
        """What is known so far of a stretch."""
        closes = Closes(start, end, self._interval, self._width)
        for opens, bar in self._bars.items():
            if start <= opens < end:
                row = (opens - start) // self._interval
                closes.close[row], closes.known[row] = bar.close[0], bar.known[0]
        return closes

    def _whole(self, opens: int) -> bool:
        return opens in self._bars and bool(self._bars[opens].known.all())
