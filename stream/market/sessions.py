"""Markets that close: telling a night or a weekend from a halt, by earlier bars alone."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.runtime.times import DAY, HOUR, MINUTE

_WEEK = 7 * DAY
_NIGHT = 4 * HOUR
"""The shortest gap that may be a closure."""
_LULL = 30 * MINUTE
"""On a market that closes, a gap this short is thin trading."""
_LONGEST_CLOSURE = 10 * DAY
_LONGEST_DAILY_CLOSURE = 35 * DAY
_HABIT = 3
"""A market closes once it has reopened this many times in step."""
_LATE = 15 * MINUTE
"""How far an opening may be from its usual time of day."""
_BREAKS_KEPT = 8

_SLOT = 5 * MINUTE
OPENING, AFTER_BREAK = DAY // _SLOT, DAY // _SLOT + 1
"""The slots of returns that span a night, and a daily break. Those below are times of day."""
_DECAY = 0.5 ** (1 / 20)
_LOUDEST_SESSION = 9
"""One session counts for at most this many usual ones, so that a crash does not hide the next."""


@dataclass(slots=True)
class Calendar:
    """When a venue trades."""

    last: int | None = None  # the latest bar with a trade
    opened: int | None = None  # the first bar after the latest long gap
    habit: int = 0  # rises with each opening in step, and falls with each that is not
    shift: int = 0  # how far the clocks have changed
    breaks: list[int] = field(default_factory=list)  # when the latest gaps within a day ended
    counts: list[int] = field(default_factory=list)  # assets in each of the latest daily bars
    day: int | None = None  # the latest of those bars
    rests: list[int] = field(default_factory=list)  # last week's days with assets closed
    weekend: int | None = None  # the latest such day that came a week after another

    @property
    def closes(self) -> bool:
        """Whether the market is known to close."""
        return self.habit >= _HABIT

    def days_off(self, times: Ints, counts: Ints) -> Flags:
        """The daily bars on which some assets are closed, like shares beside a coin on Sunday.

        `counts` holds the assets that traded in each. No day is off until days of rest have come
        a week apart.
        """
        off = np.zeros(len(times), bool)
        for bar in counts.nonzero()[0].tolist():
            time, count = int(times[bar]), int(counts[bar])
            if self.day is not None and time - self.day > DAY:
                self._rest(time - DAY)
            if _partly_closed(count, self.counts):
                self._rest(time)
                off[bar] = self.weekend is not None and time - self.weekend <= _WEEK
            self.day, self.counts = time, [*self.counts[-6:], count]
        return off

    def follow(self, times: Ints, interval: int) -> tuple[Flags, Ints, Ints]:
        """Take the open times of the next bars with a trade.

        Returns for each whether a halt came before it, its slot, and when its session opened.
        The slot is -1 unless the bars are intraday and the venue had a long gap in the last week.
        The opening is negative until the market is known to close.
        """
        halts = np.zeros(len(times), bool)
        slots, sessions = np.full(len(times), -1), np.full(len(times), -1)
        if not len(times):
            return halts, slots, sessions
        gaps = np.diff(times, prepend=times[0] if self.last is None else self.last) - interval
        self.last = int(times[-1])
        longest = _LONGEST_DAILY_CLOSURE if interval >= DAY else _LONGEST_CLOSURE
        edges = sorted({0, *(gaps > 0).nonzero()[0].tolist(), len(times)})
        for first, last in pairwise(edges):
            gap = int(gaps[first])
            if gap >= _NIGHT:
                self._reopen(int(times[first]), gap, interval)
            closes = self.closes
            is_break = _LULL < gap < _NIGHT and self._resume(int(times[first])) and closes
            usual = is_break or (closes and (gap <= _LULL or _NIGHT <= gap <= longest))
            halts[first] = gap > 0 and not usual
            if interval > _WEEK and gap == interval:  # a month is longer than its bar
                halts[first] = False
            if self.opened is not None and interval < DAY:
                part = times[first:last]
                slot = (part - self.shift) % DAY // _SLOT
                slot[part == self.opened] = OPENING
                if is_break:
                    slot[0] = AFTER_BREAK
                slots[first:last] = np.where(part - self.opened < _WEEK, slot, -1)
                sessions[first:last] = abs(self.opened) if closes else -1 - abs(self.opened)
        return halts, slots, sessions

    def _rest(self, day: int) -> None:
        if day - _WEEK in self.rests:
            self.weekend = day
        self.rests = [*(rest for rest in self.rests if rest > day - _WEEK), day]

    def _resume(self, time: int) -> bool:
        """Note the end of a gap within a day. Whether two recent ones ended then, as lunch does."""
        time -= self.shift
        alike = sum(abs(_drift(time, earlier)) <= _LATE for earlier in self.breaks)
        self.breaks = [*self.breaks, time][-_BREAKS_KEPT:]
        return alike >= 2

    def _reopen(self, time: int, gap: int, interval: int) -> None:
        before, self.opened = self.opened, time
        if before is None:
            self.habit = 1
            return
        in_step = time - gap - before <= _WEEK
        if interval < DAY:
            drift = _drift(time, before)
            if abs(abs(drift) - HOUR) <= _LATE:
                self.shift += HOUR if drift > 0 else -HOUR
            elif abs(drift) > _LATE:
                in_step = False
        self.habit = min(self.habit + 1, 4 * _HABIT) if in_step else max(self.habit - 1, 1)


def _partly_closed(count: int, recent: list[int]) -> bool:
    """Whether most assets are missing from a day, or a fifth of a list that is usually whole."""
    most = max(recent, default=0)
    whole = sum(earlier >= 0.95 * most for earlier in recent)
    # On a thinly traded venue the counts take every value in between.
    between = sum(0.8 * most < earlier < 0.95 * most for earlier in recent)
    usually_whole = 2 * whole > len(recent) and not between
    return 2 * count < most or (usually_whole and most - count >= max(most / 5, 2))


def _drift(time: int, earlier: int) -> int:
    """How much later in its day `time` is than `earlier`, within half a day either way."""
    return (time - earlier + DAY // 2) % DAY - DAY // 2


class Seasonality:
    """How large rows usually are at the opening and at each time of day, in earlier sessions."""

    _session: int
    _earlier: Floats  # by slot: the sum of rows' mean squares, and their count
    _today: Floats

    def __init__(self) -> None:
        self._session = 0
        self._earlier, self._today = np.zeros((2, 2, AFTER_BREAK + 1))

    def adjust(self, values: Floats, slots: Ints, sessions: Ints) -> None:
        """Shrink, in place, the rows of a slot that is usually large. None is enlarged."""
        rows = (slots >= 0).nonzero()[0]
        if not len(rows):
            return
        for part in np.split(rows, np.diff(sessions[rows]).nonzero()[0] + 1):
            if (session := int(sessions[part[0]])) != self._session:
                self._begin(session)
            slot, squares = slots[part], np.square(values[part]).mean(axis=1)
            np.add.at(self._today[0], slot, squares)
            np.add.at(self._today[1], slot, 1.0)
            if session >= 0:
                # The first opening has none to be compared with, and is taken for an ordinary one.
                first = (slot >= OPENING) & (self._earlier[1, slot] == 0)
                usual = np.where(first, np.maximum(squares, 1), self._usual()[slot])
                values[part] /= np.sqrt(usual[:, None])

    def _usual(self) -> Floats:
        squares, count = self._earlier
        return np.asarray(np.maximum(squares / np.where(count > 0, count, 1), 1))

    def _begin(self, session: int) -> None:
        squares, count = self._today
        most = np.where(self._earlier[1] > 0, _LOUDEST_SESSION * self._usual() * count, np.inf)
        self._earlier = _DECAY * self._earlier + np.array([np.minimum(squares, most), count])
        self._session, self._today = session, np.zeros_like(self._today)
