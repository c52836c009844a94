"""The falls that the alarms are scored against, found by code that the detectors do not share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.reader import MarketPath
from stream.runtime.times import DAY, HOUR


class Yardstick(NamedTuple):
    """A drawdown of `depth` in log terms within `span` of trading, or `bars` if that is longer."""

    name: str
    depth: float
    span: int
    bars: int
    apart: int
    """Breaches, or alarms, that are closer together than this count as one."""


FALLS = Yardstick("falls", 0.05, HOUR, 1, apart=6 * HOUR)
DEEP_SLIDES = Yardstick("deep slides", 0.10, DAY, 5, apart=DAY)


@dataclass(frozen=True, slots=True)
class Fall:
    """The times of a fall's peak and breach, and the share of value lost at its deepest."""

    peak: int
    breach: int
    depth: float


def clusters(times: Ints, apart: int) -> list[Ints]:
    """The positions in `times`, cut wherever two neighbours are `apart` or more."""
    cuts = np.flatnonzero(np.diff(times) >= apart) + 1
    return np.split(np.arange(len(times)), cuts) if len(times) else []


def steps_of(path: MarketPath) -> tuple[Ints, Floats]:
    """The close and the move of each bar of trading time. In one that is missing, nothing moves."""
    ends = path.elapsed.cumsum()
    moves = np.zeros(ends[-1])
    moves[ends - 1] = path.moves
    to_go = np.repeat(ends - 1, path.elapsed) - np.arange(len(moves))
    return np.repeat(path.times, path.elapsed) - to_go * path.interval, moves


class Market:
    """The running sum of median log returns, at the close of each bar of trading time.

    Its drawdowns, losses and gains are log returns too, over the yardstick's window.
    """

    def __init__(
        self, times: Ints, level: Floats, interval: int, yardstick: Yardstick = FALLS
    ) -> None:
        self.times, self.level, self.interval, self.yardstick = times, level, interval, yardstick
        self._window = max(yardstick.span // interval, yardstick.bars)
        # A window of several long bars holds the same fall for as many bars.
        self.apart = max(yardstick.apart, yardstick.bars * interval * (yardstick.bars > 1))

    @property
    def drawdown(self) -> Floats:
        """It is not kept, so that a long history costs two numbers a bar."""
        highest, reach = self.level.copy(), 0
        while lag := min(reach + 1, self._window - reach):  # each pass doubles the bars it covers
            highest[lag:], reach = np.maximum(highest[lag:], highest[:-lag]), reach + lag
        return np.subtract(highest, self.level, out=highest)

    def falls(self) -> list[Fall]:
        drawdown, found = self.drawdown, []
        deep = np.flatnonzero(drawdown >= self.yardstick.depth)
        for cluster in clusters(self.times[deep], self.apart):
            breach = int(deep[cluster[0]])
            first = max(0, breach - self._window)
            peak = first + int(self.level[first:breach].argmax())
            depth = float(-np.expm1(-drawdown[deep[cluster]].max()))
            found.append(Fall(int(self.times[peak]), int(self.times[breach]), depth))
        return found

    def loss_around(self, time: int) -> float:
        """The largest loss from a high to a later low, within a window either side of `time`."""
        at = self._at(time)
        level = self.level[max(0, at - self._window) : at + self._window + 1]
        return float((np.maximum.accumulate(level) - level).max())

    def gain_before(self, time: int) -> float:
        """The return over the window up to `time`."""
        at = self._at(time)
        return float(self.level[at] - self.level[max(0, at - self._window)])

    def _at(self, time: int) -> int:
        return max(0, int(np.searchsorted(self.times, time, side="right")) - 1)
