"""Watching a venue's drawdown at every bar. Sell-offs and slides differ in window and limit."""

from collections import deque
from collections.abc import Callable, Mapping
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
class Peaks:
    """The bars of the window that stand above every later one. Only those can be its peak."""

    symbols: tuple[str, ...] = ()
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    until: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The last bar of trading time for which each was the latest. The last one's is now."""
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def followed_by(self, path: MarketPath) -> "Peaks":
        now, level = (self.until[-1], self.levels[-1]) if len(self.times) else (0, 0.0)
        clock, prices = now + path.elapsed.cumsum(), self.prices
        if path.symbols != self.symbols:
            prices = spread(prices, positions(path.symbols, self.symbols), np.nan)
        until = np.concatenate([self.until[:-1], clock - 1, clock[-1:]])
        return Peaks(
            path.symbols,
            np.append(self.times, path.times),
            until[0 if len(self.times) else 1 :],
            np.append(self.levels, np.append(level, path.moves).cumsum()[1:]),
            np.vstack([prices, path.prices]),
        )

    def __getitem__(self, bars: list[int]) -> "Peaks":
        columns = self.times[bars], self.until[bars], self.levels[bars], self.prices[bars]
        return Peaks(self.symbols, *columns)


class DrawdownWatch:
    """Gives a notice when the drawdown reaches a limit, when a sell-off's reaches twice that, and
    when all is quiet again.
    """

    _peaks: Peaks
    _level: str
    _fell: int
    """The latest bar of trading time at which the drawdown was at its limit."""
    _deepest: Notice | None

    def __init__(self, venue: str, kind: str, book_return: BookReturn | None) -> None:
        self._venue, self._kind, self._book_return = venue, kind, book_return
        self._peaks, self._level, self._fell, self._deepest = Peaks(), OVER, 0, None

    def push(self, path: MarketPath, window: int, limits: Floats) -> list[Notice]:
        """`window` is in bars of trading time, and `limits` has one for each bar."""
        bars, earlier = self._peaks.followed_by(path), len(self._peaks.times)
        clock = bars.until[-1] - path.elapsed.sum() + path.elapsed.cumsum()
        peaks, kept = _running_peaks(bars, (clock - window).tolist())
        self._peaks = bars[kept]
        falls = -np.expm1(bars.levels[earlier:] - bars.levels[peaks])

        notices = []
        for bar in np.flatnonzero(falls >= limits).tolist():
            notices += self._end_before(bar, path, clock)
            self._fell, fall = int(clock[bar]), round(float(falls[bar]), 5)
            level = CRITICAL if self._kind == SELLOFF and falls[bar] >= 2 * limits[bar] else WARNING
            is_news = self._level not in (level, CRITICAL)
            is_deepest = self._deepest is None or fall > self._deepest.fall
            if is_news or is_deepest:
                notice = self._describe(bars, peaks[bar], earlier + bar, level, fall, path.interval)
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
        self, bars: Peaks, peak: int, bar: int, level: str, fall: float, interval: int
    ) -> Notice:
        time = int(bars.times[bar])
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


def _running_peaks(bars: Peaks, oldest: list[int]) -> tuple[list[int], list[int]]:
    """For each of the last bars, the highest from its `oldest` on; and those that may yet be so."""
    levels, until, peaks = bars.levels.tolist(), bars.until.tolist(), []
    candidates = deque(range(earlier := len(levels) - len(oldest)))
    for bar, start in enumerate(oldest, earlier):
        while candidates and levels[candidates[-1]] <= levels[bar]:
            candidates.pop()
        candidates.append(bar)
        while until[candidates[0]] < start:
            candidates.popleft()
        peaks.append(candidates[0])
    return peaks, list(candidates)
