"""Bars: a venue's closing prices on the UTC grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.arrays import Floats
from stream.runtime.times import DAY, format_time


@dataclass(frozen=True, slots=True, eq=False)
class Bars:
    """Consecutive bars of one venue.

    `close[i, j]` is the last price of `symbols[j]` in the bar that opens at
    `start + i * interval`, or NaN if it did not trade there. `start` is a multiple of
    `interval`; both are milliseconds.
    """

    symbols: tuple[str, ...]
    start: int
    interval: int
    close: Floats

    @classmethod
    def idle(cls, start: int, end: int, interval: int) -> Self:
        """A stretch in which nothing traded. It takes no memory, however long it is."""
        return cls((), start, interval, np.empty(((end - start) // interval, 0)))

    @property
    def end(self) -> int:
        """When the last bar closes."""
        return self.start + len(self.close) * self.interval

    def between(self, start: int, end: int) -> Self:
        """The bars that open at or after `start` and before `end`, as a view."""
        first = max(0, -((self.start - start) // self.interval))
        last = max(first, -((self.start - end) // self.interval))
        opens = self.start + first * self.interval
        return type(self)(self.symbols, opens, self.interval, self.close[first:last])


def date_of(opens: int, interval: int) -> str | None:
    """The date by which people know a daily or longer bar. A shorter one has none."""
    return format_time(opens)[:10] if interval >= DAY else None
