"""Sell-offs and slides: falls of the market within an hour, and within a day.

See docs/selloffs.md.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.bars import Bars
from stream.market.reader import MarketPath, MarketReader
from stream.runtime.times import DAY, HOUR
from stream.signals.drawdown import CRITICAL as CRITICAL
from stream.signals.drawdown import LEVELS as LEVELS
from stream.signals.drawdown import OVER as OVER
from stream.signals.drawdown import SELLOFF, SLIDE, BookReturn, DrawdownWatch
from stream.signals.drawdown import WARNING as WARNING
from stream.signals.drawdown import WORST as WORST
from stream.signals.drawdown import Notice as Notice

if TYPE_CHECKING:
    from stream.runtime.settings import Model

_LEAST_SLIDE_BARS = 5
_HALF_LIFE, _MIN_HALF_LIFE_BARS = 30 * DAY, 168
_WARMUP_WINDOWS = 100
_LARGEST_MOVE = 6
"""One move counts for at most this many usual ones, so that a crash does not hide the next."""


def selloff_window(interval: int) -> int:
    """In bars of trading time."""
    return max(HOUR // interval, 1)


def slide_window(interval: int) -> int:
    """In bars of trading time."""
    return max(DAY // interval, _LEAST_SLIDE_BARS)


class UsualMove:
    """The exponentially weighted root mean square of the market's move over a sell-off's window."""

    squares: float
    weight: float
    count: int
    recent: deque[float]
    levels: Floats
    """The market at each bar of the last window."""

    def __init__(self) -> None:
        self.squares, self.weight, self.count = 0.0, 0.0, 0
        self.recent, self.levels = deque(), np.zeros(0)

    def push(self, path: MarketPath) -> Floats:
        """For each bar, the usual move as known before its window; infinite until it is known."""
        window, bars = selloff_window(path.interval), path.elapsed.cumsum() - 1
        steps = np.zeros(bars[-1] + 1)
        steps[bars] = path.moves
        earlier = self.levels if len(self.levels) else np.zeros(window)
        levels = np.append(earlier[:-1], np.append(earlier[-1], steps).cumsum())
        self.levels, moves = levels[-window:], abs(levels[window:] - levels[:-window]).tolist()

        decay = 0.5 ** (1 / max(_HALF_LIFE / path.interval, _MIN_HALF_LIFE_BARS))
        squares, weight, recent, before = self.squares, self.weight, self.recent, []
        for count, move in enumerate(moves, self.count):
            known = count >= _WARMUP_WINDOWS * window and squares > 0
            usual = math.sqrt(squares / weight) if known else math.inf
            recent.append(usual)
            before.append(recent.popleft() if len(recent) >= window else math.inf)
            squares = decay * squares + min(move, _LARGEST_MOVE * usual) ** 2
            weight = decay * weight + 1
        self.squares, self.weight, self.count = squares, weight, self.count + len(moves)
        return np.asarray(np.array(before)[bars])


class FallDetector:
    """The market's path in; a notice out whenever a sell-off's or a slide's level changes."""

    _usual: UsualMove
    _selloff: DrawdownWatch
    _slide: DrawdownWatch

    def __init__(self, venue: str, model: "Model", book_return: BookReturn | None = None) -> None:
        self._model, self._usual = model, UsualMove()
        self._selloff = DrawdownWatch(venue, SELLOFF, book_return)
        self._slide = DrawdownWatch(venue, SLIDE, book_return)

    def push(self, path: MarketPath | None) -> list[Notice]:
        if path is None:
            return []
        fall, deviations, slide = self._limits(path.times)
        limits = np.minimum(fall, deviations * self._usual.push(path))
        notices = self._selloff.push(path, selloff_window(path.interval), limits)
        notices += self._slide.push(path, slide_window(path.interval), slide)
        return sorted(notices, key=lambda notice: notice.time)

    def _limits(self, times: Ints) -> Floats:
        """`--fall`, `--fall-deviations` and `--slide`, as they held at each of these times."""
        earlier = self._model.earlier
        models = [*(model for _, model in earlier), self._model]
        limits = np.array([(model.fall, model.fall_deviations, model.slide) for model in models])
        return np.asarray(limits[np.searchsorted([until for until, _ in earlier], times)].T)


@dataclass(frozen=True, slots=True)
class SelloffRules:
    fall: float = 0.04
    deviations: float = 6.0
    values: str = "prices"
    earlier: Any = ()


class SelloffDetector:
    def __init__(self, venue: str, rules: SelloffRules) -> None:
        from stream.runtime.settings import Model

        model = Model(fall=rules.fall, fall_deviations=rules.deviations, values=rules.values)
        self._reader, self._falls = MarketReader(model.rules), FallDetector(venue, model)

    def push(self, bars: Bars) -> list[Notice]:
        return self._falls.push(self._reader.read(bars).path)
