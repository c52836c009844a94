"""A venue's market: the running sum of each bar's median log return, which no one asset moves."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream.arrays import Floats, Ints
from stream.market.bars import Bars
from stream.market.columns import positions, spread
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import HOUR

WINDOW = HOUR
QUORUM = 3
"""With fewer prices than this, one asset could be the median. Such a bar is not trading time."""


def window_bars(interval: int) -> int:
    return max(1, WINDOW // interval)


@dataclass(frozen=True, slots=True, eq=False)
class MarketPath:
    """The market over consecutive trading bars. The first `window` of them are earlier bars."""

    symbols: tuple[str, ...]
    window: int
    times: Ints  # each bar's close
    level: Floats
    prices: Floats  # each asset's last log price
    last_trade: Ints  # for each asset, the trading bars since it traded, at the path's end

    @property
    def drawdown(self) -> Floats:
        """For each new bar, the share of its value that the market has lost from its peak."""
        peak = sliding_window_view(self.level, self.window + 1).max(axis=1)
        return np.asarray(-np.expm1(self.level[self.window :] - peak))

    @property
    def moves(self) -> Floats:
        """For each new bar, the market's log return over the window."""
        return self.level[self.window :] - self.level[: -self.window]

    def since_peak(self, bar: int) -> tuple[int, dict[str, float]]:
        """When the peak before a new bar was, and the return since of each asset that moved."""
        here = bar + self.window
        peak = here - int(self.level[bar : here + 1][::-1].argmax())
        returns = np.expm1(np.minimum(self.prices[here] - self.prices[peak], 100)).tolist()
        moved = {s: r for s, r in zip(self.symbols, returns, strict=True) if abs(r) > 0}
        return int(self.times[peak]), moved


class MedianMarket:
    """Follows one venue. The numbers do not depend on how its bars are batched."""

    _tail: MarketPath | None

    def __init__(self) -> None:
        self._tail = None

    def push(self, bars: Bars) -> MarketPath | None:
        """The path through `bars`, if anything traded in them."""
        trading = np.isfinite(bars.close).sum(axis=1) >= QUORUM
        if not trading.any():
            return None
        times = bars.start + bars.interval * (1 + trading.nonzero()[0])
        tail = self._over(bars.symbols, window_bars(bars.interval), int(times[0]))
        close = np.log(bars.close[trading])
        if tail.symbols != bars.symbols:
            close = spread(close, positions(tail.symbols, bars.symbols), np.nan)

        number = np.arange(1, len(close) + 1)[:, None]
        last = np.vstack([-tail.last_trade, np.where(np.isnan(close), -(2**62), number)])
        last = np.maximum.accumulate(last, axis=0)
        prices = np.take_along_axis(np.vstack([tail.prices[-1], close]), last.clip(0), 0)
        # A return is shared between the bars it spans, or thin trading would count it many times.
        returns = (close - prices[:-1]) / (number - last[:-1])
        level = np.cumsum(np.append(tail.level[-1], _medians(returns)))

        symbols, w, quiet = tail.symbols, tail.window, len(close) - last[-1]
        times, level = np.append(tail.times, times), np.append(tail.level, level[1:])
        prices = np.vstack([tail.prices, prices[1:]])
        self._tail = MarketPath(symbols, w, times[-w:], level[-w:], prices[-w:].copy(), quiet)
        return MarketPath(symbols, w, times, level, prices, quiet)

    def _over(self, symbols: tuple[str, ...], window: int, first: int) -> MarketPath:
        """The last window, with a column for each of `symbols` too."""
        tail = self._tail
        if tail is None:
            times, prices = np.full(window, first), np.full((window, len(symbols)), np.nan)
            quiet = np.zeros(len(symbols), np.int64)
            return MarketPath(symbols, window, times, np.zeros(window), prices, quiet)
        everyone = {*tail.symbols, *symbols}
        if len(everyone) == len(tail.symbols):
            return tail
        merged = tuple(sorted(everyone if len(everyone) <= MAX_ASSETS else symbols))
        old = positions(merged, tail.symbols)
        prices, quiet = spread(tail.prices, old, np.nan), spread(tail.last_trade, old, 0)
        return MarketPath(merged, tail.window, tail.times, tail.level, prices, quiet)


def _medians(returns: Floats) -> Floats:
    """Each row's median over the assets that have a return, or 0 without a quorum of them."""
    count, rows = np.isfinite(returns).sum(axis=1), np.arange(len(returns))
    ordered = np.sort(returns, axis=1)
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return np.where(count >= QUORUM, middle, 0.0)
