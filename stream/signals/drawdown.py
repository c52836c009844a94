"""Watching a venue's drawdown at every bar. Sell-offs and slides differ in window and limit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.bars import date_of
from stream.market.columns import positions, spread
from stream.market.reader import MarketPath
from stream.runtime.times import DAY, HOUR

WARNING, CRITICAL, OVER = LEVELS = "warning", "critical", "over"
SELLOFF, SLIDE = KINDS = "selloff", "slide"
QUIET_SPELL = {SELLOFF: 3 * HOUR, SLIDE: DAY}
"""The trading time for which the drawdown must stay short of its limit before it is over."""
WORST = 5
"""How many assets a notice names."""

_MIN_QUIET_BARS = 3

BookReturn: TypeAlias = Callable[[int, Mapping[str, float]], float | None]
"""What the positions held at a time have made, given each asset's return."""


@dataclass(frozen=True, slots=True)
class Notice:
    """A venue's level changed at the bar that closed at `time`.

    Under `over`, the figures are those of the deepest point.
    """

    venue: str
    time: int
    level: str
    fall: float
    since: int
    breadth: float
    worst: dict[str, float]
    kind: str = SELLOFF
    date: str | None = None
    """Of a daily or longer bar."""
    book_return: float | None = None
    """What the venue's positions have made since the peak."""


@dataclass(slots=True, eq=False)
class Window:
    """The market's latest bars. Of earlier batches it keeps only those that can still be a peak."""

    symbols: tuple[str, ...] = ()
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    until: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The last bar of trading time for which each was the latest. The last one's is now."""
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def followed_by(self, path: MarketPath) -> tuple["Window", Ints]:
        """With the bars of `path` too, and the trading time at each of those."""
        now, level = (self.until[-1], self.levels[-1]) if len(self.times) else (0, 0.0)
        clock, prices, levels = now + path.elapsed.cumsum(), self.prices, path.moves.copy()
        levels[0] += level
        if path.symbols != self.symbols:
            prices = spread(prices, positions(path.symbols, self.symbols), np.nan)
        until = np.concatenate([self.until[:-1], clock - 1, clock[-1:]])
        joined = Window(
            path.symbols,
            np.concatenate([self.times, path.times]),
            until[0 if len(self.times) else 1 :],
            np.concatenate([self.levels, levels.cumsum()]),
            np.concatenate([prices, path.prices]),
        )
        return joined, clock

    def peaks(self, length: int) -> "Window":
        """The bars of the last `length` of trading time that stand above every later one."""
        kept = self.until >= self.until[-1] - length
        kept[:-1] &= self.levels[:-1] > np.maximum.accumulate(self.levels[:0:-1])[::-1]
        columns = self.times[kept], self.until[kept], self.levels[kept], self.prices[kept]
        return Window(self.symbols, *columns)

    def deep(self, oldest: Ints, limits: Floats) -> Iterator[tuple[int, int, float]]:
        """Of the last bars, those whose drawdown since trading time `oldest` reaches their limit.

        Gives each one's number among them, where its window begins, and the drawdown.
        """
        levels, earlier = self.levels, len(self.levels) - len(limits)
        # Most bars are within their limit even of the highest level so far.
        most = -np.expm1(levels - np.maximum.accumulate(levels))[earlier:]
        if len(bars := (most >= limits).nonzero()[0]):
            firsts = self.until.searchsorted(oldest[bars])
            peaks = np.maximum.reduceat(levels, np.column_stack([firsts, earlier + bars]).ravel())
            falls = -np.expm1(levels[earlier + bars] - peaks[::2])
            deep = falls >= limits[bars]
            yield from zip(*(part[deep].tolist() for part in (bars, firsts, falls)), strict=True)


class DrawdownWatch:
    """Gives a notice when the drawdown reaches a limit, when a sell-off's reaches twice that, and
    when all is quiet again.
    """

    _level: str
    _fell: int
    """The latest bar of trading time at which the drawdown was at its limit."""
    _deepest: Notice | None

    def __init__(self, venue: str, kind: str, book_return: BookReturn | None) -> None:
        self._venue, self._kind, self._book_return = venue, kind, book_return
        self._level, self._fell, self._deepest = OVER, 0, None

    def push(
        self, path: MarketPath, window: Window, clock: Ints, length: int, limits: Floats
    ) -> list[Notice]:
        """Judge the bars of `path`, which end `window`, by the last `length` of trading time."""
        notices, earlier = [], len(window.times) - len(clock)
        for bar, first, fall in window.deep(clock - length, limits):
            notices += self._end_before(bar, path, clock)
            level = CRITICAL if self._kind == SELLOFF and fall >= 2 * limits[bar] else WARNING
            self._fell, fall = int(clock[bar]), round(fall, 5)
            is_news = self._level not in (level, CRITICAL)
            is_deepest = self._deepest is None or fall > self._deepest.fall
            if is_news or is_deepest:
                notice = self._describe(window, first, earlier + bar, level, fall, path.interval)
                self._deepest = notice if is_deepest else self._deepest
                if is_news:
                    self._level = level
                    notices.append(notice)
        return notices + self._end_before(len(clock), path, clock)

    def _end_before(self, bar: int, path: MarketPath, clock: Ints) -> list[Notice]:
        spell = max(QUIET_SPELL[self._kind] // path.interval, _MIN_QUIET_BARS)
        if not self._deepest or (calm := int(clock.searchsorted(self._fell + spell))) >= bar:
            return []
        deepest, time = self._deepest, int(path.times[calm])
        self._level, self._deepest = OVER, None
        date = date_of(time - path.interval, path.interval)
        return [replace(deepest, time=time, level=OVER, date=date)]

    def _describe(
        self, bars: Window, first: int, bar: int, level: str, fall: float, interval: int
    ) -> Notice:
        time, peak = int(bars.times[bar]), bar - int(bars.levels[first : bar + 1][::-1].argmax())
        returns = np.expm1(np.minimum(bars.prices[bar] - bars.prices[peak], 100)).tolist()
        moved = {s: r for s, r in zip(bars.symbols, returns, strict=True) if abs(r) > 0}
        fallen = sorted((value, symbol) for symbol, value in moved.items() if value < 0)
        return Notice(
            self._venue,
            time,
            level,
            fall,
            since=int(bars.times[peak]),
            breadth=round(len(fallen) / max(len(moved), 1), 3),
            worst={symbol: round(value, 5) for value, symbol in fallen[:WORST]},
            kind=self._kind,
            date=date_of(time - interval, interval),
            book_return=self._book_return(time, moved) if self._book_return else None,
        )
