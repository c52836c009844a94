"""The calendar of daily and longer bars: weekends, holidays, and days off for some assets."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stream.market.closures import WEEK
from stream.runtime.times import DAY

_REGULAR = 3
"""A market closes once it has had this many gaps, with at most a week of trading between them."""
_LONGEST_CLOSURE = 35 * DAY
_STEPS_KEPT = 5


class Day(NamedTuple):
    after_closure: bool
    off: bool
    """Some assets are closed, like shares beside coins on a Sunday."""
    spacing: int
    """The bars' own length. Months and weeks lie on a daily grid, with empty days between."""


@dataclass(slots=True)
class Days:
    opened: int | None = None  # the first bar after the latest gap
    regular_gaps: int = 0  # rises with each gap that comes in step, and falls with each other
    steps: list[int] = field(default_factory=list)  # between the latest bars
    counts: list[int] = field(default_factory=list)  # prices in each of the latest bars
    rests: list[int] = field(default_factory=list)  # last week's days with assets closed
    weekend: int | None = None  # the latest such day that came a week after another

    @property
    def closes(self) -> bool:
        return self.regular_gaps >= _REGULAR

    def spacing(self, interval: int) -> int:
        return min(self.steps) if len(self.steps) >= _REGULAR else interval

    def follow(self, time: int, step: int, count: int, interval: int) -> Day:
        """Take a bar with `count` prices, that opens `step` after the one before it."""
        if step:
            self.steps = [*self.steps, step][-_STEPS_KEPT:]
        spacing, after_closure = self.spacing(interval), False
        if step > interval:
            in_step = self.opened is None or time - step + interval - self.opened <= WEEK
            more = min(self.regular_gaps + 1, 4 * _REGULAR)
            self.regular_gaps = more if in_step else max(self.regular_gaps - 1, 1)
            self.opened = time
            longest = max(_LONGEST_CLOSURE + interval, 2 * spacing)
            after_closure = self.closes and step <= longest
            after_closure |= interval > WEEK and step == 2 * interval  # months on a 4-week grid
            self._rest(time - DAY)
        off = False
        if spacing == DAY and _partly_closed(count, self.counts):
            self._rest(time)
            off = self.weekend is not None and time - self.weekend <= WEEK
        self.counts = [*self.counts[-6:], count]
        return Day(after_closure, off, spacing)

    def _rest(self, day: int) -> None:
        if day - WEEK in self.rests:
            self.weekend = day
        self.rests = [*(rest for rest in self.rests if rest > day - WEEK), day]


def _partly_closed(count: int, recent: list[int]) -> bool:
    """Whether most assets are missing from a day, or a fifth of a list that is usually whole."""
    most = max(recent, default=0)
    if most - count < most / 5:
        return False
    whole = sum(earlier >= 0.95 * most for earlier in recent)
    # On a thinly traded venue the counts take every value in between.
    between = sum(0.8 * most < earlier < 0.95 * most for earlier in recent)
    usually_whole = 2 * whole > len(recent) and not between
    return 2 * count < most or (usually_whole and most - count >= 2)
