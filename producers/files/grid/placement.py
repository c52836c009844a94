"""Which bar of the grid a time goes to, so that no close is known before it happens.

The grid's bars open at multiples of their length since 1970, and a file's may not. Nor has a
month a fixed length, so all bars longer than a day go on the daily grid, on their last day.
A moved time stays inside its new bar, in the order it had, so the latest close there still wins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from producers.files.grid.intervals import Length
from stream.arrays import Flags, Ints
from stream.runtime.times import DAY, HOUR, MINUTE, WEEK

_MONDAY, _FRIDAY, _SUNDAY = 0, 4, 6
_EVENING = 11 * HOUR
"""From this time in UTC, the next day has begun somewhere."""


@dataclass(frozen=True, slots=True)
class Placement:
    """How a venue's times are moved, and that in words."""

    move: Callable[[Ints], Ints]
    words: str


def placement(length: Length, times: Ints, has_open: bool) -> Placement | None:
    """Judge by a venue's first times. None if each belongs to the bar that it falls in.

    `has_open` says that the tables have opening prices, and so are bars and not just closes.
    """
    if length.value > DAY:
        return _on_last_day(length, times, has_open)
    slack = min(length.value // 50, MINUTE)
    lead = length.value - slack - 1
    off_grid = times[(times + slack) % length.value > 2 * slack]
    if 10 * len(off_grid) <= len(times):
        return None
    if length.value == DAY and not _open_the_day_before(off_grid):
        return None
    # Where a session's first bar is short, it closes on the grid and has a bar to itself.
    if len(np.unique((times + lead) // length.value)) < len(np.unique(times // length.value)) - 1:
        return None
    unit = "day" if length.value == DAY else "bar of the UTC grid"
    return Placement(lambda time: time + lead, f"each on the {unit} in which it closes")


def _open_the_day_before(times: Ints) -> bool:
    """A session from Monday to Friday ends on its own date, whatever hour it is stamped with."""
    days = np.bincount(_weekday(times), minlength=7)
    if 2 * days[_SUNDAY] <= days[_FRIDAY]:
        return False
    # Some exchanges trade from Sunday to Thursday, by day.
    return bool(2 * days[_FRIDAY] > days[_SUNDAY] or np.median(times % DAY) >= _EVENING)


def _on_last_day(length: Length, times: Ints, has_open: bool) -> Placement:
    # A currency's week opens on Sunday evening, and Tokyo's month on the day before the first.
    is_evening = (times % DAY >= _EVENING) & (times % DAY < DAY - MINUTE)
    eve = _day_of_month(times + DAY) == 1 if length.months else _weekday(times) == _SUNDAY
    opens_on_eve = 10 * is_evening.sum() > len(times) and eve[is_evening].mean() > 0.9
    lead = DAY - _EVENING if opens_on_eve else 0
    if length.months:
        opens = _mostly(_day_of_month(times + lead) <= 10)
    elif length.value % WEEK:
        opens = True
    else:
        weekday = _weekday(times + lead)
        opens = _mostly(weekday == _MONDAY) or (has_open and not _mostly(weekday == _FRIDAY))
    commonest = int(np.bincount(_weekday(times + lead), minlength=7).argmax())

    def move(time: Ints) -> Ints:
        time = time + lead
        if length.months:
            month = time.astype("M8[ms]").astype("M8[M]")
            following = month + (length.months if opens else 1)
            first, end = (m.astype("M8[ms]").astype(np.int64) for m in (month, following))
        elif not opens:
            return time
        else:
            # After a holiday, a week may be stamped with its second day.
            late = 0 if length.value % WEEK else (_weekday(time) - commonest) % 7
            first = (time // DAY - late) * DAY
            end = first + length.value
        moved: Ints = end - DAY + (time - first) // 31
        return moved

    return Placement(move, "each on its last day" if opens or length.months else "each on its date")


def _weekday(times: Ints) -> Ints:
    return (times // DAY + 3) % 7


def _day_of_month(times: Ints) -> Ints:
    days = times.astype("M8[ms]").astype("M8[D]")
    return np.array(days - days.astype("M8[M]"), np.int64) + 1


def _mostly(flags: Flags) -> bool:
    return bool(flags.mean() > 2 / 3)
