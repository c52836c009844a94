"""A venue's one calendar: what the time between two bars was, learnt from earlier bars alone.

A gap is a closure if it comes regularly, and otherwise a halt. `closures.py` tells them apart for
intraday bars, and `days.py` for daily and longer ones.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from stream.arrays import Flags, Ints
from stream.market.closures import SHORTEST_BREAK, SHORTEST_NIGHT, WEEK, Closure, Closures
from stream.market.days import Days
from stream.market.seasonality import AFTER_BREAK, NO_SLOT, OPENING, SLOT
from stream.runtime.times import DAY, HOUR, MINUTE

LULL = 30 * MINUTE
"""A halt this short is thin trading, and counts as trading time."""
_LONGEST_HOLIDAY = 5 * DAY
"""What closes overnight may stay closed for this long, as over Easter."""


@dataclass(frozen=True, slots=True, eq=False)
class Timing:
    """What the calendar says of each of some bars."""

    lengths: Ints
    """How many bars its return spans. One that ends a closure spans 1."""
    elapsed: Ints
    """The bars of trading time since the bar before."""
    spacing: Ints
    """The bars' own length, which is the interval unless they are longer than a day."""
    days_off: Flags
    slots: Ints
    sessions: Ints
    """With `slots`, as `Seasonality.adjust` takes them."""
    closures: list[tuple[int, tuple[Closure, ...]]]
    """The known closures, from each bar at which they changed."""


@dataclass(slots=True)
class Calendar:
    last: int | None = None  # when the latest bar opened
    opened: int | None = None  # the first bar after the latest long gap
    closures: Closures = field(default_factory=Closures)
    days: Days = field(default_factory=Days)

    def follow(self, times: Ints, counts: Ints, interval: int) -> Timing:
        """Take the open times of the next bars that count, and the prices in each."""
        steps = times - np.concatenate([[times[0] if self.last is None else self.last], times[:-1]])
        lengths, n = np.maximum(steps // interval, 1), len(times)
        slots, sessions = np.full((2, n), NO_SLOT)
        spacing, off, closures = np.full(n, interval), np.zeros(n, bool), []
        if interval >= DAY:
            bars = zip(times.tolist(), steps.tolist(), counts.tolist(), strict=True)
            days = np.array([self.days.follow(*bar, interval) for bar in bars])
            lengths[days[:, 0] > 0], off, spacing = 1, days[:, 1] > 0, days[:, 2]
        else:
            closures = self._follow_sessions(times, steps, interval, lengths, slots, sessions)
        self.last = int(times[-1])
        elapsed = np.where((lengths - 1) * interval <= max(LULL, interval), lengths, 1)
        return Timing(lengths, elapsed, spacing, off, slots, sessions, closures)

    def due(self, interval: int, round_length: int) -> int | None:
        """By when the round under way will have ended with a bar, if a closure may delay that."""
        if self.last is None:
            return None
        closed = self.last + interval
        end = closed - closed % round_length + round_length
        if self.days.closes:
            return end + self.days.spacing(interval) + _LONGEST_HOLIDAY - DAY
        delays = []
        for closure in (known.next_after(closed) for known in self.closures.known):
            slack = min(closure.length // 4, HOUR)
            if closure.closes - slack < end:
                holiday = _LONGEST_HOLIDAY if closure.is_night else 0
                away = max(closure.length + slack, holiday)
                delays.append(max(closure.closes, end - round_length) + away + round_length)
        return max(delays, default=None)

    def _follow_sessions(
        self, times: Ints, steps: Ints, interval: int, lengths: Ints, slots: Ints, sessions: Ints
    ) -> list[tuple[int, tuple[Closure, ...]]]:
        """Fill in the last three arrays, from each gap or midnight to the next."""
        closures, changes = self.closures, []
        new_day = times // DAY != (times - steps) // DAY
        edges = (new_day | (steps - interval >= SHORTEST_BREAK)).nonzero()[0].tolist()
        for first, last in pairwise(sorted({0, *edges, len(times)})):
            time, gap, known = int(times[first]), int(steps[first]) - interval, closures.known
            if new_day[first]:
                closures.new_day(interval)
            ends_closure = gap >= SHORTEST_BREAK and closures.reopen(time - gap, time, interval)
            if gap >= SHORTEST_NIGHT:
                self.opened = time
            if closures.known != known:
                changes.append((time, closures.known))
            if self.opened is not None:
                part, closes = times[first:last], any(c.is_night for c in closures.known)
                slot = (part - closures.shift) % DAY // SLOT
                slots[first:last] = np.where(part - self.opened < WEEK, slot, NO_SLOT)
                sessions[first:last] = abs(self.opened) if closes else -1 - abs(self.opened)
            if ends_closure:
                lengths[first] = 1
                slots[first] = OPENING if gap >= SHORTEST_NIGHT else AFTER_BREAK
            elif gap > LULL:
                slots[first] = NO_SLOT
        return changes
