"""Rows: a venue's returns, each divided by a slow scale that was known before its round."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.closures import Closure

_BY_ROW = "times", "market", "values", "returns", "lengths", "moves"


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """All the rows that a venue has from `start` to `end`, over one set of assets.

    The fields that may be None are those that an earlier release's producer does not send.
    """

    symbols: tuple[str, ...]
    start: int
    end: int
    times: Ints
    """When each row's bar opened."""
    market: Floats
    """The mean of its returns as they were given."""
    values: Floats
    returns: Floats | None = None
    """`values` before scaling, with outliers replaced. A move across a gap is there in full."""
    interval: int | None = None
    _: KW_ONLY
    lengths: Ints | None = None
    """How many bars each row spans: more than 1 after a halt, though not after a closure."""
    closures: tuple[Closure, ...] = ()
    """When the market closes, as known at the end of each of these rounds."""
    moves: Floats | None = None
    """`returns` with no outlier replaced. They are not sent."""

    @classmethod
    def idle(cls, start: int, end: int) -> Self:
        return cls((), start, end, np.empty(0, np.int64), np.empty(0), np.empty((0, 0)))

    def between(self, start: int, end: int) -> Self:
        start, end = max(start, self.start), min(end, self.end)
        part = slice(*self.times.searchsorted([start, end]))
        return self._cut(part, start, end)

    def select(self, part: slice | Flags) -> Self:
        return self._cut(part, self.start, self.end)

    def _cut(self, part: slice | Flags, start: int, end: int) -> Self:
        return type(self)(
            self.symbols,
            start,
            end,
            self.times[part],
            self.market[part],
            self.values[part],
            None if self.returns is None else self.returns[part],
            self.interval,
            lengths=None if self.lengths is None else self.lengths[part],
            closures=self.closures,
            moves=None if self.moves is None else self.moves[part],
        )

    def followed_by(self, later: Self) -> Self:
        """These rows and later ones of the same assets."""
        joined: dict[str, Any] = {}
        for name in _BY_ROW:
            ours, theirs = getattr(self, name), getattr(later, name)
            joined[name] = (
                None if ours is None or theirs is None else np.concatenate([ours, theirs])
            )
        return replace(later, start=self.start, **joined)

    def by_round(self, length: int) -> Iterator[Self]:
        """The rows of each round that has any, spanning that whole round."""
        starts = self.times - self.times % length
        cuts = (np.flatnonzero(np.diff(starts)) + 1).tolist()
        for first, last in pairwise([0, *cuts, len(starts)] if len(starts) else []):
            start = int(starts[first])
            yield self._cut(slice(first, last), start, start + length)
