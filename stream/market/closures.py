"""Nights, weekends and breaks within the day: the gaps in intraday bars that keep coming back."""

from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from stream.runtime.times import DAY, HOUR, MINUTE

WEEK = 7 * DAY
SHORTEST_NIGHT = 4 * HOUR
SHORTEST_BREAK = 10 * MINUTE
MOST_CLOSURES = 8

_SIGHTINGS = 3
"""A gap is a closure when it has come this often."""
_MEMORY = {DAY: 7, WEEK: 24}
"""For each period: the trading days within which it must have done so."""
_LAPSE = {DAY: 3, WEEK: 8}
"""For each period: the trading days without it after which a closure is forgotten."""
_LONGEST_CLOSURE = 12 * DAY
_PUNCTUAL = 5 * MINUTE


class Closure(NamedTuple):
    """A market last reopened at `opens`, and closes again a `period` after `closes`."""

    closes: int
    opens: int
    period: int

    @property
    def length(self) -> int:
        return self.opens - self.closes

    @property
    def is_night(self) -> bool:
        return self.length >= SHORTEST_NIGHT

    def next_after(self, time: int) -> "Closure":
        """Its first return that has not ended before `time`."""
        step = max(-((self.opens - time) // self.period), 1) * self.period
        return Closure(self.closes + step, self.opens + step, self.period)


class _Gap(NamedTuple):
    """Its times are on the venue's own clock, and `day` counts trading days."""

    closes: int
    opens: int
    day: int

    @property
    def is_night(self) -> bool:
        return self.opens - self.closes >= SHORTEST_NIGHT


@dataclass(slots=True)
class Closures:
    """Learns one venue's closures from its gaps. One outage, or two, teach it nothing."""

    shift: int = 0  # how far the clocks have changed
    days: int = 0  # days on which it has traded
    nights: list[_Gap] = field(default_factory=list)
    breaks: list[_Gap] = field(default_factory=list)
    known: tuple[Closure, ...] = ()

    def reopen(self, closes: int, opens: int, interval: int) -> bool:
        """Take a gap that has just ended, and say whether it was a closure."""
        gap = _Gap(closes - self.shift, opens - self.shift, self.days)
        if gap.is_night:
            self.shift += (change := self._change_of_clocks(gap, interval))
            self.nights.append(_Gap(gap.closes - change, gap.opens - change, gap.day))
        else:
            self.breaks.append(gap)
        self._revise(interval)
        return opens - closes <= _LONGEST_CLOSURE and any(c.opens == opens for c in self.known)

    def new_day(self, interval: int) -> None:
        self.days += 1
        if self.nights or self.breaks:
            self._revise(interval)

    def _change_of_clocks(self, night: _Gap, interval: int) -> int:
        """An opening that comes an hour off its usual time is taken for summer time."""
        drifts = [
            _drift(night.opens, earlier.opens, DAY)
            for earlier in self.nights
            if _alike(night, earlier, DAY, max(interval, HOUR + _PUNCTUAL))
        ]
        drift = median_low(drifts[-_SIGHTINGS:]) if drifts else 0
        return 0 if abs(abs(drift) - HOUR) > _PUNCTUAL else HOUR if drift > 0 else -HOUR

    def _revise(self, interval: int) -> None:
        most_breaks = MOST_CLOSURES * _MEMORY[DAY]
        self.nights = self._recent(self.nights, WEEK)
        self.breaks = self._recent(self.breaks, DAY)[-most_breaks:]
        # Among the many gaps of a thin market, some would be alike by chance.
        breaks = self.breaks if len(self.breaks) < most_breaks else []
        daily, others = self._regular(self.nights, DAY, interval)
        weekends = [gap for gap in others if gap.opens - gap.closes >= DAY]
        found = daily + self._regular(weekends, WEEK, interval)[0]
        found += self._regular(breaks, DAY, interval)[0]
        self.known = tuple(found[:MOST_CLOSURES])

    def _recent(self, gaps: list[_Gap], period: int) -> list[_Gap]:
        return [gap for gap in gaps if gap.day > self.days - _MEMORY[period]]

    def _regular(
        self, gaps: list[_Gap], period: int, interval: int
    ) -> tuple[list[Closure], list[_Gap]]:
        """The closures of this period among `gaps`, and the gaps that belong to none of them."""
        found, others = [], []
        while gaps:
            latest = gaps[-1]
            kin = [gap for gap in gaps if _alike(latest, gap, period, interval)]
            gaps, seen = [gap for gap in gaps if gap not in kin], self._recent(kin, period)
            if len(seen) < _SIGHTINGS or latest.day < self.days - _LAPSE[period]:
                others += kin
                continue
            # The median, so that a half day misleads no forecast.
            length = median_low((latest.opens - gap.closes) % period for gap in seen[-_SIGHTINGS:])
            opens = latest.opens + self.shift
            found.append(Closure(opens - length, opens, period))
        return found, sorted(others)


def _alike(gap: _Gap, other: _Gap, period: int, least_slack: int) -> bool:
    """Nights are alike if they end at about the same time, and breaks if they also begin so."""
    shorter = min(gap.opens - gap.closes, other.opens - other.closes)
    slack = max(min(shorter // 3, 4 * HOUR), least_slack if gap.is_night else 0)
    ends_alike = abs(_drift(gap.opens, other.opens, period)) <= slack
    return ends_alike and (gap.is_night or abs(_drift(gap.closes, other.closes, period)) <= slack)


def _drift(time: int, earlier: int, period: int) -> int:
    """How much later in its day or week `time` is than `earlier`, within half of it either way."""
    return (time - earlier + period // 2) % period - period // 2
