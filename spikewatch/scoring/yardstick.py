"""The market and its falls. It shares no code with the detector that it judges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream.arrays import Floats
from stream.market.bars import Bars
from stream.runtime.times import HOUR

FALL = 0.05
APART = 6 * HOUR
"""Breaches, or alarms, that are closer together than this count as one."""


@dataclass(frozen=True, slots=True)
class Fall:
    """The times of a fall's peak and breach, and the share of value lost at its deepest."""

    peak: int
    breach: int
    depth: float


def clusters(times: NDArray[np.int64]) -> list[NDArray[np.intp]]:
    """The positions in `times`, cut wherever two neighbours are `APART` or more."""
    cuts = np.flatnonzero(np.diff(times) >= APART) + 1
    return np.split(np.arange(len(times)), cuts) if len(times) else []


class Market:
    """The running sum of median log returns, at the close of each bar in which assets traded.

    Its drawdowns, losses and gains are log returns too.
    """

    def __init__(self, times: NDArray[np.int64], level: Floats, interval: int) -> None:
        self.times, self.level, self.interval = times, level, interval
        self._hour = max(1, HOUR // interval)
        highest = level.copy()
        for lag in range(1, min(self._hour + 1, len(level))):
            np.maximum(highest[lag:], level[:-lag], out=highest[lag:])
        self.drawdown: Floats = highest - level

    def falls(self) -> list[Fall]:
        deep = np.flatnonzero(self.drawdown >= FALL)
        found = []
        for cluster in clusters(self.times[deep]):
            breach = int(deep[cluster[0]])
            first = max(0, breach - self._hour)
            peak = first + int(self.level[first:breach].argmax())
            depth = float(-np.expm1(-self.drawdown[deep[cluster]].max()))
            found.append(Fall(int(self.times[peak]), int(self.times[breach]), depth))
        return found

    def loss_around(self, time: int) -> float:
        """The largest loss from a high to a later low, within an hour's trading of `time`."""
        at = self._at(time)
        level = self.level[max(0, at - self._hour) : at + self._hour + 1]
        return float((np.maximum.accumulate(level) - level).max())

    def gain_before(self, time: int) -> float:
        """The return over the hour's trading up to `time`."""
        at = self._at(time)
        return float(self.level[at] - self.level[max(0, at - self._hour)])

    def _at(self, time: int) -> int:
        return max(0, int(np.searchsorted(self.times, time, side="right")) - 1)


class MarketMaker:
    """Gathers a `Market` from blocks of bars, keeping two numbers a bar."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._last: dict[str, float] = {}
        self._times: list[NDArray[np.int64]] = [np.empty(0, np.int64)]
        self._moves: list[Floats] = [np.empty(0)]

    def push(self, bars: Bars) -> None:
        before = [self._last.get(symbol, np.nan) for symbol in bars.symbols]
        logs = np.vstack([before, np.log(bars.close)])
        rows = np.where(np.isnan(logs), 0, np.arange(len(logs))[:, None])
        carried = np.take_along_axis(logs, np.maximum.accumulate(rows), axis=0)
        self._last.update(zip(bars.symbols, carried[-1].tolist(), strict=True))
        traded = np.flatnonzero(~np.isnan(bars.close).all(axis=1))
        returns = (logs[1:] - carried[:-1])[traded]
        returns[np.isnan(returns).all(axis=1)] = 0  # first prices have nothing to move from
        if len(traded):
            self._times.append(bars.start + (traded + 1) * bars.interval)
            self._moves.append(np.nanmedian(returns, axis=1))

    def market(self) -> Market:
        level = np.concatenate(self._moves).cumsum()
        return Market(np.concatenate(self._times), level, self._interval)
