"""From a table's columns of dates and times of day to times in UTC."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np

from producers.files.parse import cells, column_as
from producers.files.parse.zones import LocalClock
from stream.arrays import Floats, Ints
from stream.runtime.times import DAY

NO_TIME = np.iinfo(np.int64).min

Fault = Callable[[int], tuple[str, str]]
"""For a row that has no time: its text, and what is wrong with that."""


class TimeReader:
    """Reads the times of one file, a batch at a time."""

    def __init__(self, order: str | None, zone: tzinfo | None, notes: Counter[str]) -> None:
        self.order = order
        self.clock_digits = 6
        """Whether 930 is 00:09:30, or with 4 digits 09:30."""
        self.zone = "UTC"
        """How the times were taken, in words."""
        self._zone, self._clock = zone, LocalClock(zone, notes) if zone else None
        self._are_dates: bool | None = None

    def read(self, columns: list[Any], whose: Callable[[int], object]) -> tuple[Ints, Fault | None]:
        """The times, with `NO_TIME` where there is none. `whose` gives a row's asset."""
        numbers = column_as.numbers(columns[0]) if len(columns) == 1 else None
        if numbers is not None and (time := cells.from_epochs(numbers)) is not None:
            return time, None
        local, offset = self._stamps(columns)
        there = local != NO_TIME
        naive = there & np.isnan(offset)
        if self._are_dates is None and there.any():
            self._judge(local[there], bool(naive.any()))
        # A daily bar stays on its own date.
        ahead = np.where(naive | ~there | bool(self._are_dates), 0, offset).astype(np.int64)
        if self._clock and not self._are_dates and len(rows := np.flatnonzero(naive)):
            ahead[rows], skipped = self._clock.offsets(local[rows], lambda n: whose(rows[n]))
            there[rows[skipped]] = False
        if there.all():
            return local - ahead, None

        def fault(row: int) -> tuple[str, str]:
            texts, which = column_as.joined(columns, " ".join)
            skipped = f"was skipped when the clocks of --timezone {self._zone} went forward"
            return texts[which[row]], cells.NOT_A_TIME if local[row] == NO_TIME else skipped

        return np.where(there, local - ahead, NO_TIME), fault

    def _judge(self, local: Ints, is_naive: bool) -> None:
        midnights = local[local % DAY == 0]
        is_enough = is_naive or len(np.unique(midnights)) > 2
        self._are_dates = is_enough and len(midnights) >= 0.9 * len(local)
        zone = str(self._zone or "UTC assumed") if is_naive else "offsets as written"
        self.zone = "dates as written" if self._are_dates else zone

    def _stamps(self, columns: list[Any]) -> tuple[Ints, Floats]:
        """What the local clock showed, and its offset from UTC, or NaN where none is given."""
        date, *rest = columns
        if typed := column_as.stamps(date):
            local, offset = typed
        else:
            texts, which = column_as.distinct(date)
            if cells.is_year(next(filter(None, texts), "")):
                (texts, which), rest = column_as.joined(columns[:3], _from_parts), columns[3:]
            local, offset = self._parse(texts, which)
        if rest:
            texts, which = column_as.distinct(rest[0])
            clock, own = self._parse([f"1970-01-01 {self._as_clock(t)}" for t in texts], which)
            there = (local != NO_TIME) & (clock != NO_TIME)
            local = np.where(there, local - local % DAY + clock, NO_TIME)
            offset = np.where(np.isnan(own), offset, own)
        return local, offset

    def _parse(self, texts: list[str], which: Ints) -> tuple[Ints, Floats]:
        stamps: list[tuple[int, int | None]] = []
        for text in texts:
            try:
                stamps.append(cells.parse_stamp(text, self.order))
            except ValueError:
                stamps.append((NO_TIME, None))
        local = np.array([stamp[0] for stamp in stamps], np.int64)
        return local[which], np.array([stamp[1] for stamp in stamps], np.float64)[which]

    def _as_clock(self, text: str) -> str:
        if not (text := text.strip()).isdecimal():
            return text or "none"
        return ":".join(re.findall("..?", text.zfill(self.clock_digits)))


def _from_parts(parts: Sequence[str]) -> str:
    """A year, or a year and a month, stands for its last day."""
    return "-".join(part.strip().zfill(2) for part in (*parts, "12")[: max(2, len(parts))])
