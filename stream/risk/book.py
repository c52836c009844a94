"""A venue's part of a book: positions in one currency, and the times from which they hold."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream.arrays import Floats, Ints
from stream.runtime.times import FIRST_TIME


@dataclass(frozen=True, slots=True)
class Holdings:
    """All that the venue holds from `time` on, by the symbols as the user wrote them."""

    time: int = FIRST_TIME
    values: dict[str, float] = field(default_factory=dict)
    whole: float = 0.0
    """The gross value at all venues, so that the part of one that is never heard from is missed."""


class Placed(NamedTuple):
    """The holdings that were found among some assets: their names, columns and values."""

    names: list[str]
    columns: Ints
    values: Floats

    def by_asset(self, count: int) -> Floats:
        return np.bincount(self.columns, self.values, count).astype(np.float64)


@dataclass(frozen=True, slots=True)
class Book:
    history: tuple[Holdings, ...]
    """In order of time."""
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """What else the venue may call a symbol, the likeliest first."""

    def at(self, time: int) -> Holdings:
        count = bisect_right(self.history, time, key=lambda holdings: holdings.time)
        return self.history[count - 1] if count else _NOTHING

    def place(self, holdings: Holdings, symbols: tuple[str, ...]) -> Placed:
        known = {symbol: column for column, symbol in enumerate(symbols)}
        found = {}
        for name in holdings.values:
            if spelt := [s for s in (name, *self.spellings.get(name, ())) if s in known]:
                found[name] = known[spelt[0]]
        values = np.array([holdings.values[name] for name in found], np.float64)
        return Placed(list(found), np.array(list(found.values()), np.int64), values)


_NOTHING = Holdings()
