"""A venue's part of a book: positions in one currency, and the times from which they hold."""

from bisect import bisect_right
from collections.abc import Iterable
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
    """Holdings among some assets. Two spellings of one asset are netted, under the first."""

    names: list[str]
    columns: Ints
    values: Floats
    missing: dict[str, float]

    def by_asset(self, count: int) -> Floats:
        values = np.zeros(count)
        values[self.columns] = self.values
        return values


@dataclass(frozen=True, slots=True)
class Book:
    history: tuple[Holdings, ...]
    """In order of time."""
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """What else the venue may call a symbol, the likeliest first."""

    def at(self, time: int) -> Holdings:
        count = bisect_right(self.history, time, key=lambda holdings: holdings.time)
        return self.history[count - 1] if count else _NOTHING

    def find(self, names: Iterable[str], symbols: tuple[str, ...]) -> dict[str, int]:
        """The column among `symbols` of each name that has one."""
        known = {symbol: column for column, symbol in enumerate(symbols)}
        return {
            name: known[spelt[0]]
            for name in names
            if (spelt := [s for s in (name, *self.spellings.get(name, ())) if s in known])
        }

    def place(self, holdings: Holdings, symbols: tuple[str, ...]) -> Placed:
        found, net = self.find(holdings.values, symbols), dict[int, tuple[str, float]]()
        for name, column in found.items():
            first, value = net.get(column, (name, 0.0))
            net[column] = first, value + holdings.values[name]
        return Placed(
            [name for name, _ in net.values()],
            np.array(list(net), np.int64),
            np.array([value for _, value in net.values()], np.float64),
            {name: value for name, value in holdings.values.items() if name not in found},
        )


_NOTHING = Holdings()
