"""Sell-offs and slides: falls of the market within an hour, and within a day.

See docs/selloffs.md.
"""

import math

import numpy as np

from stream.arrays import Floats
from stream.market.reader import MarketPath
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR
from stream.signals.drawdown import SELLOFF, SLIDE, BookReturn, DrawdownWatch, Notice, Window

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
    recent: list[float]
    """The usual move as it stood at each bar of the last window but its first."""
    levels: Floats
    """The market at each bar of the last window."""

    def __init__(self) -> None:
        self.squares, self.weight, self.count = 0.0, 0.0, 0
        self.recent, self.levels = [], np.zeros(0)

    def push(self, path: MarketPath) -> Floats:
        """For each bar, the usual move as known before its window; infinite until it is known."""
        window, bars = selloff_window(path.interval), path.elapsed.cumsum() - 1
        levels = np.zeros(window + bars[-1] + 1)
        levels[: len(self.levels)], levels[window + bars] = self.levels, path.moves
        levels[window - 1 :] = levels[window - 1 :].cumsum()
        self.levels, moves = levels[-window:], abs(levels[window:] - levels[:-window]).tolist()

        decay = 0.5 ** (1 / max(_HALF_LIFE / path.interval, _MIN_HALF_LIFE_BARS))
        squares, weight = self.squares, self.weight
        known = [math.inf] * (window - 1 - len(self.recent)) + self.recent
        for count, move in enumerate(moves, self.count - _WARMUP_WINDOWS * window):
            usual = math.sqrt(squares / weight) if count >= 0 and squares > 0 else math.inf
            known.append(usual)
            most = _LARGEST_MOVE * usual
            squares = decay * squares + (move * move if move < most else most * most)
            weight = decay * weight + 1
        self.squares, self.weight, self.count = squares, weight, self.count + len(moves)
        self.recent = known[len(moves) :]
        return np.asarray(np.array(known[: len(moves)])[bars])


class FallDetector:
    """The market's path in; a notice out whenever a sell-off's or a slide's level changes."""

    _usual: UsualMove
    _window: Window
    _selloff: DrawdownWatch
    _slide: DrawdownWatch

    def __init__(self, venue: str, model: Model, book_return: BookReturn | None = None) -> None:
        self._usual, self._window = UsualMove(), Window()
        models = [*(earlier for _, earlier in model.earlier), model]
        self._changes = np.array([until for until, _ in model.earlier], np.int64)
        self._limits = np.array([(one.fall, one.fall_deviations, one.slide) for one in models]).T
        self._selloff = DrawdownWatch(venue, SELLOFF, book_return)
        self._slide = DrawdownWatch(venue, SLIDE, book_return)

    def push(self, path: MarketPath | None) -> list[Notice]:
        if path is None:
            return []
        fall, deviations, slide = self._limits[:, self._changes.searchsorted(path.times)]
        selloff = np.minimum(fall, deviations * self._usual.push(path))
        window, clock = self._window.followed_by(path)
        hour, day = selloff_window(path.interval), slide_window(path.interval)
        self._window = window.peaks(day)
        notices = self._selloff.push(path, window, clock, hour, selloff)
        notices += self._slide.push(path, window, clock, day, slide)
        return sorted(notices, key=lambda notice: notice.time)
