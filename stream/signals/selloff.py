"""Judging one venue at every bar: is its market selling off? See docs/selloffs.md."""

import math
from collections import deque
from dataclasses import dataclass, replace

from stream.market.bars import Bars
from stream.market.values import PriceIndex
from stream.runtime.times import DAY, HOUR
from stream.signals.market import MarketPath, MedianMarket

WARNING, CRITICAL, OVER = LEVELS = "warning", "critical", "over"
QUIET_SPELL = 3 * HOUR
WORST = 5
"""How many assets a notice names."""

_MIN_QUIET_BARS = 3
_HALF_LIFE, _MIN_HALF_LIFE_BARS = 30 * DAY, 168
_WARMUP_WINDOWS = 100
_LARGEST_MOVE = 6
"""One move counts for at most this many usual ones, so that a crash does not hide the next."""


@dataclass(frozen=True, slots=True)
class SelloffRules:
    """A warning is a drawdown of `fall`, or of `deviations` usual moves. Twice is critical."""

    fall: float = 0.04
    deviations: float = 6.0
    values: str = "prices"
    """What the bars hold. Levels cannot sell off."""
    earlier: tuple[tuple[int, "SelloffRules"], ...] = ()
    """The rules before each change, oldest first, with the time up to which they held."""

    def at(self, time: int) -> "SelloffRules":
        return next((rules for until, rules in self.earlier if time <= until), self)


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


class UsualMove:
    """The exponentially weighted root mean square of the market's move over one window."""

    squares: float
    weight: float
    count: int
    recent: deque[float]

    def __init__(self) -> None:
        self.squares, self.weight, self.count = 0.0, 0.0, 0
        self.recent = deque()

    def push(self, moves: list[float], window: int, interval: int) -> list[float]:
        """For each move, the usual one as known before its window; infinite until it is known."""
        decay = 0.5 ** (1 / max(_HALF_LIFE / interval, _MIN_HALF_LIFE_BARS))
        squares, weight, recent, before = self.squares, self.weight, self.recent, []
        for count, move in enumerate(moves, self.count):
            known = count >= _WARMUP_WINDOWS * window and squares > 0
            usual = math.sqrt(squares / weight) if known else math.inf
            recent.append(usual)
            before.append(recent.popleft() if len(recent) >= window else math.inf)
            squares = decay * squares + min(abs(move), _LARGEST_MOVE * usual) ** 2
            weight = decay * weight + 1
        self.squares, self.weight, self.count = squares, weight, self.count + len(moves)
        return before


class SelloffDetector:
    """Bars in; a notice out whenever the venue's level changes."""

    _market: MedianMarket
    _usual: UsualMove
    _index: PriceIndex
    _level: str
    _quiet: int
    _deepest: Notice | None

    def __init__(self, venue: str, rules: SelloffRules) -> None:
        self._venue, self._rules = venue, rules
        self._market, self._usual = MedianMarket(), UsualMove()
        self._index = PriceIndex()
        self._level = OVER
        self._quiet = 0
        self._deepest = None

    def push(self, bars: Bars) -> list[Notice]:
        bars = self._index.prices(bars, self._rules.values)
        if self._rules.values == "levels" or (path := self._market.push(bars)) is None:
            return []
        usual = self._usual.push(path.moves.tolist(), path.window, bars.interval)
        spell = max(QUIET_SPELL // bars.interval, _MIN_QUIET_BARS)
        rules, notices = self._rules, []
        for bar, fall in enumerate(path.drawdown.tolist()):
            if self._rules.earlier:
                rules = self._rules.at(int(path.times[bar + path.window]))
            limit = min(rules.fall, rules.deviations * usual[bar])
            if fall >= limit:
                notices += self._falling(
                    path, bar, fall, CRITICAL if fall >= 2 * limit else WARNING
                )
            elif self._deepest:
                self._quiet += 1
                if self._quiet >= spell:
                    time = int(path.times[bar + path.window])
                    notices.append(replace(self._deepest, time=time, level=OVER))
                    self._level, self._deepest = OVER, None
        return notices

    def _falling(self, path: MarketPath, bar: int, fall: float, level: str) -> list[Notice]:
        self._quiet = 0
        is_news = self._level not in (level, CRITICAL)
        is_deepest = self._deepest is None or round(fall, 5) > self._deepest.fall
        if not (is_news or is_deepest):
            return []
        since, returns = path.since_peak(bar)
        fallen = sorted((value, symbol) for symbol, value in returns.items() if value < 0)
        notice = Notice(
            self._venue,
            time=int(path.times[bar + path.window]),
            level=level,
            fall=round(fall, 5),
            since=since,
            breadth=round(len(fallen) / max(len(returns), 1), 3),
            worst={symbol: round(value, 5) for value, symbol in fallen[:WORST]},
        )
        if is_deepest:
            self._deepest = notice
        if not is_news:
            return []
        self._level = level
        return [notice]
